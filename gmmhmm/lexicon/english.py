"""Telling an English lexicon, and one that was built on the CMU dictionary."""

import itertools

from gmmhmm.lexicon.lexicon import Lexicon, english_lexicon

_FEWEST_CMU_WORDS = 100_000  # a smaller lexicon is not worth reading the dictionary for

# A small lexicon is English if it has some of the first words. A large one of any language has those, as loans and in
# titles, so it must have most of the second.
_SMALL_LEXICON = 5000
_COMMONEST = "one two three four five seven eight nine the and that with this have you".split()  # noqa: SIM905
_ENOUGH_COMMONEST = 5
_SELDOM_BORROWED = "which should would their although whose against thirteen fifteen eighty thousand been".split()  # noqa: SIM905
_ENOUGH_SELDOM_BORROWED = 9


def is_english(lexicon: Lexicon) -> bool:
    """By its words and not its phones, since another language may be aligned with an English model."""
    if len(lexicon.entries) < _SMALL_LEXICON:
        probes, enough = _COMMONEST, _ENOUGH_COMMONEST
    else:
        probes, enough = _SELDOM_BORROWED, _ENOUGH_SELDOM_BORROWED
    return sum(lexicon.lookup(word) is not None for word in probes) >= enough


def extends_english(lexicon: Lexicon) -> bool:
    """Whether its words begin with those of `lexicon=english`, whatever their pronunciations."""
    if len(lexicon.entries) < _FEWEST_CMU_WORDS or "AARDVARK" not in lexicon.entries:
        return False
    english = english_lexicon().entries
    return lexicon.entries is english or list(itertools.islice(lexicon.entries, len(english))) == list(english)
