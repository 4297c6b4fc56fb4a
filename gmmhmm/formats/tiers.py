"""What the annotation formats have in common: named tiers of labels on one recording's clock."""

from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeVar

from gmmhmm.formats.intervals import Interval, Labelled

Kind = Literal["textgrid", "elan", "subtitles", "table"]
Item = TypeVar("Item", bound=Labelled)

_ROUNDING_SECONDS = 1e-6  # by which two labels may overlap and still count as neighbours


@dataclass(frozen=True)
class Tier:
    """A tier as its file has it."""

    name: str
    intervals: tuple[Interval, ...]  # with any empty ones, and with their labels' own white space
    has_points: bool = False  # each of `intervals` is then an instant
    speaker: str | None = None  # if the file names one apart from the tier
    parent: str | None = None  # the name of the tier that it annotates

    def labelled(self) -> list[Interval]:
        """The intervals that have a label, trimmed and in time order."""
        trimmed = (Interval(interval.label.strip(), interval.start, interval.end) for interval in self.intervals)
        return sorted((interval for interval in trimmed if interval.label), key=lambda interval: interval.start)


@dataclass(frozen=True)
class Annotation:
    """All the tiers of one file, in its order."""

    path: Path
    kind: Kind
    tiers: tuple[Tier, ...]
    document: str = field(default="", repr=False)  # an ELAN file's XML, which holds much besides its tiers

    def interval_tiers(self) -> dict[str, Tier]:
        """By name, without the space around it. A repeated name gets ` (2)`, ` (3)` and so on."""
        by_name: dict[str, Tier] = {}
        for tier in self.tiers:
            if not tier.has_points:
                by_name[unused_name(tier.name.strip(), by_name)] = tier
        return by_name


def unused_name(name: str, used: Container[str]) -> str:
    """`name`, or else the first of `name (2)`, `name (3)` and so on that is free."""
    candidate = name
    repeat = 1
    while candidate in used:
        repeat += 1
        candidate = f"{name} ({repeat})"
    return candidate


def without_overlaps(items: Iterable[Item]) -> list[list[Item]]:
    """The items in time order, dealt into as few rows as can hold them with no overlap. There is always one."""
    rows: list[list[Item]] = [[]]
    for item in sorted(items, key=lambda item: (item.start, item.end)):
        free = (row for row in rows if not row or row[-1].end <= item.start + _ROUNDING_SECONDS)
        row = next(free, None)
        if row is None:
            rows.append([item])
        else:
            row.append(item)
    return rows
