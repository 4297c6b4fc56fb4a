"""Praat TextGrids.

Praat reads a text file as a flat sequence of numbers, quoted strings and flags, and ignores the rest.
Doing the same covers the long and the short form, and labels that look like the format's own keywords.
"""

import math
import re
from collections.abc import Container, Iterable, Mapping
from pathlib import Path

from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval, Labelled
from gmmhmm.formats.times import MAX_SECONDS
from gmmhmm.text.files import read_text

_VALUE_OR_COMMENT = re.compile(
    r"""
      "(?P<text>[^"]*(?:""[^"]*)*)"               # a string, in which a quote is doubled
    | ![^\n]*                                     # a comment
    | (?<![^\s=])(?P<number>[-+.]?\d[^\s"!]*)     # a number, but not the index in `item [1]:`
    """,
    re.VERBOSE,
)
_HEADER = re.compile(r'"ooTextFile[^"]*"[^"]*"TextGrid')
_NO_TIERS_FLAG = "<absent>"
# How many characters into the file each of those is looked for.
_HEADER_REACH = 1000
_FLAG_REACH = 300
_QUOTED_CHARACTERS = 40  # of a faulty value, in a message

_TICKS_PER_SECOND = 1e6  # times are written to the microsecond


def read_textgrid(path: str | Path, encoding: str | None = None) -> dict[str, list[Interval]]:
    """The labelled intervals of each interval tier. A repeated tier name gets ` (2)`, ` (3)` and so on."""
    text = read_text(path, encoding)
    if not _HEADER.search(text[:_HEADER_REACH]):
        raise UserError(f"{path} is not a TextGrid in text form. In Praat, use Save as text file.")
    values = _ValueReader(text, path)
    values.text()  # the file type
    values.text()  # the object class
    values.skip_time_range()
    tier_count = 0 if _NO_TIERS_FLAG in text[:_FLAG_REACH] else values.count()

    tiers: dict[str, list[Interval]] = {}
    for _ in range(tier_count):
        kind = values.text()
        name = values.text().strip()
        if kind not in ("IntervalTier", "TextTier"):
            raise values.error(f"{kind!r} is not a kind of tier")
        values.skip_time_range()
        if kind == "TextTier":
            values.skip_points()
        else:
            tiers[_unused_name(name, tiers)] = values.labelled_intervals()
    values.expect_end()
    return tiers


def read_textgrid_tier(path: Path, encoding: str | None, tier: str) -> list[Interval]:
    """The labelled intervals of the tier of that name, or else of all the tiers with a name like it.

    `words` also finds `Word`, and `Mary - words` in an alignment of several speakers.
    """
    tiers = read_textgrid(path, encoding)
    if tier in tiers:
        return tiers[tier]
    wanted_level = tier.lower().removesuffix("s")
    names = [name for name in tiers if _level(name) == wanted_level]
    if not names:
        raise UserError(f"{path} has no interval tier named {tier}. Its tiers are: {', '.join(tiers) or 'none'}.")
    return [interval for name in names for interval in tiers[name]]


def textgrid_text(tiers: Mapping[str, Iterable[Labelled]], duration: float) -> str:
    """A TextGrid in the long form. Gaps become empty intervals, and nothing ends after `duration`.

    A tier cannot hold overlaps or intervals of no length, so an interval starts no earlier than the
    last one ended, and one that has no room left adds its label to its neighbour's.
    """
    duration = float(duration)
    parts = [
        'File type = "ooTextFile"\n'
        'Object class = "TextGrid"\n'
        "\n"
        "xmin = 0\n"
        f"xmax = {duration}\n"
        "tiers? <exists>\n"
        f"size = {len(tiers)}\n"
        "item []:\n"
    ]
    for number, (name, intervals) in enumerate(tiers.items(), start=1):
        ends, labels = _fill_tier(intervals, duration)
        boundaries = ["0", *map(repr, ends)]
        parts.append(
            f"    item [{number}]:\n"
            '        class = "IntervalTier"\n'
            f'        name = "{_escape(name)}"\n'
            "        xmin = 0\n"
            f"        xmax = {duration}\n"
            f"        intervals: size = {len(ends)}\n"
        )
        parts += [
            f"        intervals [{index}]:\n"
            f"            xmin = {boundaries[index - 1]}\n"
            f"            xmax = {boundaries[index]}\n"
            f'            text = "{label}"\n'
            for index, label in enumerate(labels, start=1)
        ]
    return "".join(parts)


def _unused_name(name: str, used: Container[str]) -> str:
    candidate = name
    repeat = 1
    while candidate in used:
        repeat += 1
        candidate = f"{name} ({repeat})"
    return candidate


def _level(tier_name: str) -> str:
    """`Mary - Words` gives `word`."""
    _speaker, _, level = tier_name.lower().rpartition(" - ")
    return level.removesuffix("s")


def _escape(label: str) -> str:
    return label.replace('"', '""')


def _fill_tier(intervals: Iterable[Labelled], duration: float) -> tuple[list[float], list[str]]:
    """The ends and escaped labels of intervals that cover 0 to `duration`, each starting where the last ended.

    In a tier of 3 s, `a` from 1 to 2 and `b` from 1.5 to 2 give the ends [1, 2, 3] and the labels ["", "a b", ""].
    """
    ends: list[float] = []
    labels: list[str] = []
    covered_until = 0.0
    carried_labels = ""  # of intervals with no room that come before any other, so must join the next
    for interval in sorted(intervals, key=lambda interval: interval.start):
        start = int(interval.start * _TICKS_PER_SECOND + 0.5) / _TICKS_PER_SECOND
        end = int(interval.end * _TICKS_PER_SECOND + 0.5) / _TICKS_PER_SECOND
        if end > duration - 1 / _TICKS_PER_SECOND:
            end = duration
        label = _escape(interval.label)

        has_no_room = end <= start or end <= covered_until
        if has_no_room:
            if labels:
                labels[-1] = f"{labels[-1]} {label}".strip()
            else:
                carried_labels += f"{label} "
            continue
        if start > covered_until:
            ends.append(start)
            labels.append("")
        ends.append(end)
        labels.append(carried_labels + label)
        covered_until = end
        carried_labels = ""
    if covered_until < duration or not ends:
        ends.append(duration)
        labels.append(carried_labels.strip())
    return ends, labels


class _ValueReader:
    """Hands out the strings and numbers of a TextGrid in turn. Its errors name the line of the last one."""

    def __init__(self, text: str, path: str | Path) -> None:
        self._text = text
        self._path = path
        self._position = 0
        # A comment matches no named group.
        self._matches = (match for match in _VALUE_OR_COMMENT.finditer(text) if match.lastgroup)

    def text(self) -> str:
        return self._next("text").replace('""', '"')

    def number(self) -> float:
        written = self._next("number")
        try:
            value = float(written.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{written!r} is not a number")
        if abs(value) > MAX_SECONDS:
            raise self.error(f"{written} is out of range")
        return value

    def count(self) -> int:
        value = self.number()
        if value < 0 or not value.is_integer():
            raise self.error(f"{value} is not a count")
        return int(value)

    def skip_time_range(self) -> None:
        self.number()
        self.number()

    def skip_points(self) -> None:
        """Pass over the contents of a point tier: a count, then a time and a mark for each point."""
        for _ in range(self.count()):
            self.number()
            self.text()

    def labelled_intervals(self) -> list[Interval]:
        """The contents of an interval tier in time order, without the empty intervals."""
        intervals = []
        for _ in range(self.count()):
            start = self.number()
            end = self.number()
            label = self.text().strip()
            if end < start:
                raise self.error(f"an interval ends at {end}, before its start at {start}")
            if label:
                intervals.append(Interval(label, start, end))
        return sorted(intervals, key=lambda interval: interval.start)

    def expect_end(self) -> None:
        surplus = next(self._matches, None)
        if surplus is not None:
            self._position = surplus.start()
            raise self.error("there are more tiers or intervals than its sizes say")

    def error(self, problem: str) -> UserError:
        line = self._text.count("\n", 0, self._position) + 1
        return UserError(f"{self._path}, line {line}: {problem}. Mend the TextGrid, or save it again from Praat.")

    def _next(self, kind: str) -> str:
        match = next(self._matches, None)
        if match is None:
            raise self.error("the file is cut short")
        self._position = match.start()
        if match.lastgroup != kind:
            raise self.error(f"expected a {kind}, found {match[0][:_QUOTED_CHARACTERS]!r}")
        return match[kind]
