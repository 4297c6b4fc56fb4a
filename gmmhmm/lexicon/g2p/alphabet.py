"""A word as the letters that a model knows."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from gmmhmm.lazy import cached_property
from gmmhmm.text.folding import composed, lower, plain

# In "turkic", I is the capital of ı. Case is "kept" for transliterations in which T and t are two letters.
Casing = Literal["ignored", "turkic", "kept"]

MAX_LETTERS = 100  # a longer string is no word

_JOINERS = frozenset("'-._·")  # they join the parts of a word, and need not be spoken
_HANGUL_BLOCKS = re.compile("[가-힣]+")
# Accents, and the optional points of Hebrew and Arabic. An abugida's vowel signs are marks too, but are letters here.
_ACCENT = re.compile("[\u0300-\u036f\u0591-\u05bd\u05bf\u05c1\u05c2\u05c7\u0640\u064b-\u0652\u0670]")
_RESPELLINGS = {"æ": "ae", "œ": "oe", "ð": "th", "þ": "th", "ʻ": "'", "ʾ": "'", "ʿ": "'"}
# Each of these matches once in a line at most.
_CAPITAL_INSIDE = re.compile("[a-z][A-Z].*")
_TURKIC_I = re.compile("[ıİ].*")

# The shares of a lexicon's words above which a thing belongs to its spelling, and not to a few names.
_MIN_SHARE_WITH_SYMBOL = 0.02
_MIN_SHARE_TURKIC = 0.02
_MIN_SHARE_WITH_CAPITAL_INSIDE = 0.1


@dataclass(frozen=True)
class Alphabet:
    """The letters of a lexicon. Each is one character, and its ID is its place in `letters`."""

    letters: str
    casing: Casing

    def encode(self, word: str) -> list[int]:
        """The IDs of a word's letters, or none at all if any part of it cannot be read."""
        ids = []
        for character in spelling(word, self.casing):
            known = character if character in self.ids else self._stand_in(character)
            if known is None:
                return []
            ids += [self.ids[letter] for letter in known]
            if len(ids) > MAX_LETTERS:
                return []
        return ids if any(self.letters[index].isalpha() for index in ids) else []

    def unknown_in(self, word: str) -> str:
        """The characters that keep a word from being read, each once."""
        characters = dict.fromkeys(spelling(word, self.casing))
        return "".join(character for character in characters if self._stand_in(character) is None)

    @cached_property
    def ids(self) -> dict[str, int]:
        """The ID of each letter."""
        return {letter: index for index, letter in enumerate(self.letters)}

    def _stand_in(self, character: str) -> str | None:
        """The known letters nearest to a character. Accents and joiners can be done without."""
        for form in _simpler_forms(character):
            needed = [part for part in form if part in self.ids or not (part in _JOINERS or _ACCENT.match(part))]
            if all(part in self.ids for part in needed):
                return "".join(needed)
        return None


def spelling(word: str, casing: Casing) -> str:
    """A word with a character for each letter. A Hangul block is two or three letters."""
    if casing == "turkic":
        word = plain(word).replace("I", "ı")
    word = plain(word) if casing == "kept" else lower(word).replace("ς", "σ")
    if word.isascii():
        return word
    return _HANGUL_BLOCKS.sub(lambda blocks: unicodedata.normalize("NFD", blocks[0]), word)


def detect_casing(words: Collection[str]) -> Casing:
    """What capitals mean in a lexicon of these words."""
    lines = "\n".join(words)
    if len(_CAPITAL_INSIDE.findall(lines)) > _MIN_SHARE_WITH_CAPITAL_INSIDE * len(words):
        return "kept"
    if len(_TURKIC_I.findall(lines)) > _MIN_SHARE_TURKIC * len(words):
        return "turkic"
    return "ignored"


def stray_symbols(spellings: Sequence[str]) -> set[str]:
    """The digits and symbols that are no part of the spelling: the 3 of `3D` in English, but not of `ma3` in pinyin."""
    words_with = Counter(character for word in spellings if not word.isalpha() for character in set(word))
    return {
        character
        for character, count in words_with.items()
        if unicodedata.category(character)[0] not in "LM"
        and character not in _JOINERS
        and count < _MIN_SHARE_WITH_SYMBOL * len(spellings)
    }


def _simpler_forms(character: str) -> Iterator[str]:
    """The character and then ever plainer ways to write it: ệ gives ê and ẹ before e, ø gives o, and ß gives ss."""
    yield character
    parts = unicodedata.normalize("NFD", character)
    base = parts[0]
    for mark in parts[1:]:
        yield composed(base + mark) + parts[1:].replace(mark, "")
    yield parts
    marks = parts[1:]
    with suppress(KeyError):  # a stroke or a hook is no combining mark, but the letter's name tells of it
        yield unicodedata.lookup(unicodedata.name(base, "").partition(" WITH ")[0]) + marks
    yield _RESPELLINGS.get(base, base.upper().lower()) + marks
