"""Telling a word from the punctuation in and around it."""

import re
import unicodedata
from itertools import groupby
from typing import NamedTuple

from gmmhmm.text.folding import APOSTROPHES, INVISIBLE
from gmmhmm.text.writing_systems import UNSPACED

_TAG = re.compile(r"<[^<>]+>|\[[^\[\]]+\]")
# The modifier letter ʼ is left alone: it is a letter, and may begin or end a word.
_STRAIGHT_APOSTROPHES = {ord(mark): "'" for mark in APOSTROPHES if not mark.isalpha()}
# With no space before it, only its neighbours show that an opening quote is no apostrophe.
_UNSPACED_OPENING_QUOTE = re.compile(f"(?<=[{UNSPACED}])‘|‘(?=[{UNSPACED}])")
_MARKS_IN_NUMBERS = ".,:"


class Trimmed(NamedTuple):
    """A word and the punctuation on either side of it."""

    before: str
    word: str
    after: str


def trim(text: str) -> Trimmed:
    """Part `(don't!)` into `(`, `don't` and `!)`. The word is empty if `text` has no letter or digit."""
    start, end = 0, len(text)
    while start < end and not text[start].isalnum():
        start += 1
    while start < end and not _is_word_character(text[end - 1]):
        end -= 1
    return Trimmed(text[:start], text[start:end], text[end:])


def split_at_punctuation(text: str, joiners: str) -> list[str]:
    """Split at punctuation and symbols other than `joiners`. A number such as 3,000.5 or 12:30 stays whole."""

    def joins(index: int) -> bool:
        character = text[index]
        if _is_word_character(character) or character in joiners or character in INVISIBLE:
            return True
        if character not in _MARKS_IN_NUMBERS:
            return False
        return text[index - 1 : index].isdigit() and text[index + 1 : index + 2].isdigit()

    runs = groupby(range(len(text)), joins)
    return ["".join(text[index] for index in run) for joined, run in runs if joined]


def without_punctuation(token: str) -> list[str]:
    """The words that a language model counts in a token: `“Well-known,”` gives `Well` and `known`.

    An apostrophe inside a word stays, as `'`. So does a whole tag, such as `<unk>` or `[noise]`. Unlike
    `split_at_punctuation`, this keeps symbols, as in `C++`, and parts a number such as 3.5.
    """
    if token.isalnum() or _TAG.fullmatch(token):
        return [token]
    if "‘" in token:
        token = _UNSPACED_OPENING_QUOTE.sub("“", token)
    runs = groupby(token.translate(_STRAIGHT_APOSTROPHES), _parts_words)
    words = ("".join(run).strip("'") for parting, run in runs if not parting)
    return [word for word in words if word.strip(INVISIBLE)]


def _is_word_character(character: str) -> bool:
    """A letter, a digit or a combining mark."""
    return character.isalnum() or unicodedata.category(character)[0] == "M"


def _parts_words(character: str) -> bool:
    return character != "'" and unicodedata.category(character)[0] == "P"
