"""Praat TextGrids.

Praat reads a text file as a flat sequence of numbers, quoted strings and flags, and ignores the rest.
Doing the same covers the long and the short form, and labels that look like the format's own keywords.
"""

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval, Labelled
from gmmhmm.text.files import read_text

_VALUES = re.compile(r'"(?P<text>[^"]*(?:""[^"]*)*)"|![^\n]*|(?<![^\s=])(?P<number>[-+.]?\d[^\s"!]*)')
_DECIMALS = 6


def read_textgrid(path: str | Path, encoding: str | None = None) -> dict[str, list[Interval]]:
    """The labelled intervals of each interval tier. A repeated tier name gets ` (2)`, ` (3)` and so on."""
    text = read_text(path, encoding)
    if not re.search(r'"ooTextFile[^"]*"[^"]*"TextGrid', text[:1000]):
        raise UserError(f"{path} is not a TextGrid in text form. In Praat, use Save as text file.")
    values = _Values(text, path)
    values.text(), values.text(), values.number(), values.number()
    tiers: dict[str, list[Interval]] = {}
    for _ in range(0 if "<absent>" in text[:300] else values.count()):
        kind, name = values.text(), values.text().strip()
        if kind not in ("IntervalTier", "TextTier"):
            raise values.damaged(f"{kind!r} is not a kind of tier")
        values.number(), values.number()
        if kind == "TextTier":
            for _ in range(values.count()):
                values.number(), values.text()
            continue
        intervals = [values.interval() for _ in range(values.count())]
        unique, repeat = name, 1
        while unique in tiers:
            repeat += 1
            unique = f"{name} ({repeat})"
        tiers[unique] = sorted((i for i in intervals if i.label), key=lambda interval: interval.start)
    values.expect_end()
    return tiers


def textgrid_text(tiers: Mapping[str, Iterable[Labelled]], duration: float) -> str:
    """A TextGrid in the long form. Gaps become empty intervals, and nothing ends after `duration`.

    A tier cannot hold overlaps or intervals of no length, so an interval starts no earlier than the
    last one ended, and one that has no room left adds its label to its neighbour's.
    """
    duration = float(duration)
    parts = [
        f'File type = "ooTextFile"\nObject class = "TextGrid"\n\nxmin = 0\nxmax = {duration}\n'
        f"tiers? <exists>\nsize = {len(tiers)}\nitem []:\n"
    ]
    for number, (name, intervals) in enumerate(tiers.items(), 1):
        ends, labels = _tile(intervals, duration)
        times = ["0", *map(repr, ends)]
        parts.append(
            f'    item [{number}]:\n        class = "IntervalTier"\n        name = "{_escape(name)}"\n'
            f"        xmin = 0\n        xmax = {duration}\n        intervals: size = {len(ends)}\n"
        )
        parts += [
            f"        intervals [{index}]:\n            xmin = {times[index - 1]}\n"
            f'            xmax = {times[index]}\n            text = "{label}"\n'
            for index, label in enumerate(labels, 1)
        ]
    return "".join(parts)


def _escape(label: str) -> str:
    return label.replace('"', '""')


def _tile(intervals: Iterable[Labelled], duration: float) -> tuple[list[float], list[str]]:
    """The ends and escaped labels of intervals that cover 0 to `duration`."""
    scale = 10.0**_DECIMALS
    ends: list[float] = []
    labels: list[str] = []
    time, homeless = 0.0, ""
    for interval in sorted(intervals, key=lambda interval: interval.start):
        start, end = int(interval.start * scale + 0.5) / scale, int(interval.end * scale + 0.5) / scale
        label = _escape(interval.label)
        if end > duration - 1 / scale:
            end = duration
        if end <= start or end <= time:
            if labels:
                labels[-1] = f"{labels[-1]} {label}".strip()
            else:
                homeless += f"{label} "
            continue
        if start > time:
            ends.append(start)
            labels.append("")
        ends.append(end)
        labels.append(homeless + label)
        time, homeless = end, ""
    if time < duration or not ends:
        ends.append(duration)
        labels.append(homeless.strip())
    return ends, labels


class _Values:
    def __init__(self, text: str, path: str | Path) -> None:
        self._text, self._path, self._position = text, path, 0
        self._matches = (match for match in _VALUES.finditer(text) if match.lastgroup)

    def text(self) -> str:
        return self._next("text").replace('""', '"')

    def number(self) -> float:
        written = self._next("number")
        try:
            value = float(written.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.damaged(f"{written!r} is not a number")
        return value

    def count(self) -> int:
        value = self.number()
        if value < 0 or not value.is_integer():
            raise self.damaged(f"{value} is not a count")
        return int(value)

    def interval(self) -> Interval:
        start, end, label = self.number(), self.number(), self.text().strip()
        if end < start:
            raise self.damaged(f"an interval ends at {end}, before its start at {start}")
        return Interval(label, start, end)

    def expect_end(self) -> None:
        if (match := next(self._matches, None)) is not None:
            self._position = match.start()
            raise self.damaged("there are more tiers or intervals than its sizes say")

    def damaged(self, problem: str) -> UserError:
        line = self._text.count("\n", 0, self._position) + 1
        return UserError(f"{self._path}, line {line}: {problem}. Mend the TextGrid, or save it again from Praat.")

    def _next(self, kind: str) -> str:
        match = next(self._matches, None)
        if match is None:
            raise self.damaged("the file is cut short")
        self._position = match.start()
        if match.lastgroup != kind:
            raise self.damaged(f"expected a {kind}, found {match[0][:40]!r}")
        return match[kind]
