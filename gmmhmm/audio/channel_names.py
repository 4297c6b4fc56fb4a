"""Channels as lists and tiers name them."""

import re
from collections.abc import Iterable

_SIDES = {"left": 0, "l": 0, "a": 0, "right": 1, "r": 1, "b": 1}
_NAME = re.compile(r"(?:ch(?:an(?:nel)?)?[ _-]?)?(?:(?P<side>left|right|[lrab])|(?P<number>[0-9]{1,2})(?:\.0)?)")


def channel_named(name: str, first_number: int = 0) -> int | None:
    """Counted from 0, or None if `name` is no channel's.

    >>> [channel_named(name, first_number=1) for name in ("Left", "B", "2", "channel 1", "Ann")]
    [0, 1, 1, 0, None]
    """
    match = _NAME.fullmatch(name.lower())
    if match is None:
        return None
    return _SIDES[match["side"]] if match["side"] else int(match["number"]) - first_number


def numbers_among(names: Iterable[str]) -> set[int]:
    """The numbers in those names that have one, as they are written."""
    matches = (_NAME.fullmatch(name.lower()) for name in names)
    return {int(match["number"]) for match in matches if match and match["number"]}


def first_number_of(names: Iterable[str]) -> int:
    """Whether a list counts its channels from 0 or from 1. Only a higher number, with no 0, shows the second."""
    numbers = numbers_among(names)
    return int(0 not in numbers and max(numbers, default=0) > 1)
