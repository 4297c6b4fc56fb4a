import random

import pytest

from gmmhmm.lexicon.pronunciations import Pronunciation


@pytest.fixture(scope="session")
def made_up():
    def made_up(syllables, count, *, seed=0, rule=lambda phones: phones):
        """Entries of two to four `syllables`, which map a spelling to its phones. `rule` then changes the phones."""
        draw = random.Random(seed)
        entries = {}
        while len(entries) < count:
            parts = draw.choices(list(syllables), k=draw.randint(2, 4))
            phones = rule(" ".join(syllables[part] for part in parts))
            entries["".join(parts)] = (Pronunciation(tuple(phones.split())),)
        return entries

    return made_up


@pytest.fixture(scope="session")
def latin():
    """Syllables with a letter of two phones, a digraph, and a letter that depends on the next."""
    onsets = {"b": "B", "c": "K", "x": "K S", "ph": "F", "p": "P", "s": "S", "t": "T"}
    vowels = {"a": "AA", "e": "EH", "o": "OW", "ê": "EY"}
    syllables = {onset + vowel: f"{onsets[onset]} {vowels[vowel]}" for onset in onsets for vowel in vowels}
    return syllables | {"ce": "S EH"}
