"""The G2P model that goes with a lexicon: the one that ships for English, or else one learnt from the lexicon."""

import functools
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
from filelock import FileLock

from gmmhmm import cache
from gmmhmm.lexicon.g2p.model import G2P
from gmmhmm.lexicon.g2p.storage import FORMAT_VERSION, parse_parts, read_parts, reading, serialise_parts
from gmmhmm.lexicon.g2p.training import REVISION, require_words, train_g2p
from gmmhmm.lexicon.lexicon import ENGLISH_PHONES, Lexicon, english_lexicon
from gmmhmm.lexicon.pronunciations import without_stress
from gmmhmm.progress import say

ENGLISH_FILE = Path(__file__).with_name("english.g2p")  # learnt with stress, which makes the phones better too

_FEWEST_ENGLISH_WORDS = 100_000  # a smaller lexicon is not worth reading the dictionary for
_SAMPLE_EVERY = 10  # which still has every phone
_MIN_SHARE_RENAMED = 0.95  # of the words; a user may have corrected the rest


def g2p_for(lexicon: Lexicon, cache_folder: str | Path | None = None) -> G2P:
    """A model that guesses in the lexicon's phones.

    A lexicon with all of the English one in it, under any names for the phones, gets the model that ships. For
    another, one is learnt when first needed and kept in the cache. Raises TooFewWords.
    """
    if len(lexicon.entries) >= _FEWEST_ENGLISH_WORDS:
        if lexicon.entries is english_lexicon().entries:
            return english_g2p(keep_stress=False)
        if names := _names_of_english_phones(lexicon):
            return _english_with(names)
    return _learnt(lexicon, cache.cache_folder(cache_folder) / "g2p")


@functools.cache
def english_g2p(keep_stress: bool) -> G2P:
    """The model that ships."""
    stressed = [phone + digit for phone in ENGLISH_PHONES for digit in "012"]
    return _english_with({} if keep_stress else {phone: without_stress(phone) for phone in stressed})


def _english_with(names: Mapping[str, str]) -> G2P:
    with reading(ENGLISH_FILE):
        return G2P(read_parts(ENGLISH_FILE).renamed(names))


def _names_of_english_phones(lexicon: Lexicon) -> dict[str, str] | None:
    """What a lexicon calls each phone of the English one, such as `ah` for `AH0`. None if it is not that lexicon."""
    english = english_lexicon(keep_stress=True)
    if any(lexicon.lookup(word) is None for word in english.entries):
        return None
    sample = {word: english.entries[word] for word in list(english.entries)[::_SAMPLE_EVERY]}
    # A word's several variants may have been merged or reordered.
    pairs = [
        (ours[0].phones, lexicon.pronunciations(word)[0].phones) for word, ours in sample.items() if len(ours) == 1
    ]
    votes = Counter(vote for ours, theirs in pairs if len(ours) == len(theirs) for vote in zip(ours, theirs))
    names = {phone: name for (phone, name), _ in reversed(votes.most_common())}  # the commonest stays
    renamed = sum(tuple(map(names.get, ours)) == theirs for ours, theirs in pairs)
    return names if renamed >= _MIN_SHARE_RENAMED * len(pairs) and names.keys() == set(english.phones) else None


def _learnt(lexicon: Lexicon, folder: Path) -> G2P:
    require_words(len(lexicon.entries))  # before there is any talk of learning
    path = folder / cache.digest(FORMAT_VERSION, REVISION, lexicon.to_text())

    def learn() -> cache.Entry:
        say(f"Learning from {lexicon.source[0]} how to pronounce the words that it lacks. This is done only once.")
        return {"file": np.frombuffer(serialise_parts(train_g2p(lexicon.entries).parts), np.uint8)}, None

    with _one_at_a_time(path):
        arrays, _ = cache.fetch(path, learn)
    with reading(path):
        return G2P(parse_parts(arrays["file"].tobytes(), path))


@contextmanager
def _one_at_a_time(path: Path) -> Iterator[None]:
    """So that ranks wait for the one that learns. Where there can be no lock, each learns the same model."""
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            stack.enter_context(FileLock(path.with_suffix(".lock"), fallback_to_soft=False))
        yield
