"""Boundary errors by what lies on each side of the boundary."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmmhmm.formats.intervals import Labelled
from gmmhmm.lexicon.phone_classes import PAUSE, phone_classes

_WORD = "word"
_SHORTEST_PAUSE_SECONDS = 0.015  # a shorter gap comes from rounding
_MOST_ROWS = 50


class Boundary(NamedTuple):
    """One of the reference's. Its labels are None where there is a pause."""

    before: str | None
    after: str | None
    offset_ms: float  # above 0 where the hypothesis is late


@dataclass(frozen=True)
class TransitionErrors:
    """Of the boundaries between two classes of sound."""

    before: str
    after: str
    boundaries: int
    median_offset_ms: float  # above 0 where the hypothesis is late
    mean_offset_ms: float
    spread_ms: float  # the standard deviation of the offsets
    mean_error_ms: float  # without their signs


def boundaries_of(spoken: Sequence[Labelled], partners: Mapping[int, Labelled]) -> Iterator[Boundary]:
    """The edges of those labels of the reference that have a partner, by their places in `spoken`.

    Where one label ends and the next starts at the same time on both sides, that is one boundary.
    """
    previous_end = None
    for place, partner in partners.items():
        own = spoken[place]
        follows = place > 0 and _adjoin(spoken[place - 1], own)
        is_followed = place + 1 < len(spoken) and _adjoin(own, spoken[place + 1])
        start = Boundary(spoken[place - 1].label if follows else None, own.label, offset_ms(own.start, partner.start))
        if start != previous_end or place - 1 not in partners:
            yield start
        previous_end = Boundary(
            own.label, spoken[place + 1].label if is_followed else None, offset_ms(own.end, partner.end)
        )
        yield previous_end


def offset_ms(expected: float, found: float) -> float:
    return round(1000 * (found - expected), 3)


def transition_errors(boundaries: Iterable[Boundary], phones: set[str] | None) -> list[TransitionErrors]:
    """The commonest first. `phones` are all the reference's labels, or None if those are words.

    A phone goes by its class if that is known, and otherwise by itself.
    """
    classes = phone_classes(phones or ())

    def kind(label: str | None) -> str:
        if label is None:
            return PAUSE
        return classes.get(label, label) if phones else _WORD

    offsets = defaultdict(list)
    for boundary in boundaries:
        offsets[kind(boundary.before), kind(boundary.after)].append(boundary.offset_ms)
    rows = [
        TransitionErrors(
            before=before,
            after=after,
            boundaries=len(values),
            median_offset_ms=round(float(np.median(values)), 2),
            mean_offset_ms=round(float(np.mean(values)), 2),
            spread_ms=round(float(np.std(values)), 2),
            mean_error_ms=round(float(np.abs(values).mean()), 2),
        )
        for (before, after), values in offsets.items()
    ]
    return sorted(rows, key=lambda row: (-row.boundaries, row.before, row.after))


def transition_table(rows: Sequence[TransitionErrors]) -> str:
    """The first of `rows`, as text."""
    shown = rows[:_MOST_ROWS]
    width = max(len(name) for row in shown for name in (row.before, row.after, "From"))
    lines = [
        "Offsets in ms, above 0 where the hypothesis is late:",
        f"{'From':{width}}  {'To':{width}}  {'Count':>7} {'Median':>8} {'Mean':>8} {'Spread':>8} {'Unsigned':>9}",
    ]
    lines += [
        f"{row.before:{width}}  {row.after:{width}}  {row.boundaries:7} {row.median_offset_ms:+8.1f} "
        f"{row.mean_offset_ms:+8.1f} {row.spread_ms:8.1f} {row.mean_error_ms:9.1f}"
        for row in shown
    ]
    if len(rows) > len(shown):
        lines.append(f"{len(rows) - len(shown)} rarer transitions are not shown. out=FILE writes them all.")
    return "\n".join(lines)


def _adjoin(first: Labelled, second: Labelled) -> bool:
    return second.start - first.end < _SHORTEST_PAUSE_SECONDS
