"""What the rules of every language have in common."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

from gmmhmm.text.tokens import Lookup

MAX_READINGS = 16  # of one token
MAX_WORDS = 40  # in one reading

# Alternatives, likeliest first, each with spaces between its words: ["nineteen oh five", "one nine zero five"].
Phrases = list[str]


class Surroundings(NamedTuple):
    """What the reading of a token may depend on, besides its spelling."""

    lookup: Lookup
    previous: str  # the written word before it, or ""
    following: str
    is_known: bool  # the lexicon lists it
    has_full_stop: bool
    case_matters: bool  # its transcript is not all in capitals


class Reader(Protocol):
    """The rules of one language."""

    spaces_thousands: bool  # whether `250 000` is one number
    # Matches what is to stay one token although it holds punctuation or symbols, such as `-$3.50`.
    expression: re.Pattern[str]

    def is_whole(self, expression: str) -> bool:
        """Whether these rules read a match of `expression`, which is otherwise taken apart as any word is."""

    def phrases(self, written: str, context: Surroundings) -> Phrases:
        """What a token may stand for. Most words stand only for themselves, and have none."""


def in_turn(*parts: Sequence[str]) -> Phrases:
    """The likeliest ways to say one phrase of each part after another, by the sum of their ranks.

    ["a", "b"] and ["x", ""] give ["a x", "a", "b x", "b"].
    """
    ranked = [(0, "")]
    for part in parts:
        longer = [(total + rank, f"{start} {phrase}") for total, start in ranked for rank, phrase in enumerate(part)]
        ranked = sorted(longer, key=lambda item: item[0])[:MAX_READINGS]
    return distinct(" ".join(phrase.split()) for _, phrase in ranked)


def interleaved(*lists: Sequence[str]) -> Phrases:
    """The first of each list, then the second of each, and so on, so that every kind of reading keeps a place."""
    ranked = [(rank, phrase) for phrases in lists for rank, phrase in enumerate(phrases)]
    return distinct(phrase for _, phrase in sorted(ranked, key=lambda item: item[0]))


def distinct(phrases: Iterable[str]) -> Phrases:
    return list(dict.fromkeys(phrases))


def with_ascii_digits(text: str) -> str:
    """`٤٢` and `４２` as `42`."""
    if text.isascii():
        return text
    return "".join(str(unicodedata.decimal(mark)) if mark.isdecimal() else mark for mark in text)
