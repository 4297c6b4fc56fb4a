"""Transcripts with a row for each stretch of speech.

    start  end  text                     Audacity's labels
    code  name  start  end  text         FAVE's table
    tier  participant  start  end  text  ELAN's export, which may give each time in several forms, and the duration

Cells are separated by tabs. Spaces will do where the times have decimals, which tell them from numbers in a sentence.
"""

import itertools
import math
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.label_lines import checked_interval
from gmmhmm.formats.tiers import Annotation, Tier
from gmmhmm.formats.times import parse_seconds

UNNAMED_TIER = "labels"

_WHOLE = r"-?(?:\d{1,3}:){0,2}\d{1,12}"
_TIME = re.compile(rf"{_WHOLE}(?:[.,]\d{{1,20}})?")
_SPACED_ROW = re.compile(
    rf"(?:(?P<code>\S+)\s+(?:(?P<name>\S.{{0,60}}?)\s+)??)??"
    rf"(?P<start>{_WHOLE}[.,]\d{{1,20}})\s+(?P<end>{_WHOLE}[.,]\d{{1,20}})(?:\s+(?P<text>.*))?"
)
_PRECISE = re.compile(r"\.\d{3}")
_HEADINGS = re.compile(r"\b(?:start|begin|beg|onset|tmin).*\b(?:end|stop|offset|tmax)", re.IGNORECASE)
_NO_ROW = re.compile(r'\\\s|#|"?file:')  # a label's frequencies in Audacity, a comment, and ELAN's name of its file
_MOST_TITLE_LINES = 3
_SAME_TIME_SECONDS = 0.0006


class _Row(NamedTuple):
    code: str
    name: str
    start: str
    end: str
    text: str


def parse_timed_table(text: str, path: Path) -> Annotation | None:
    """A tier for each code, or None if `text` is no such table. Labels of no length get point tiers of their own."""
    if not re.search(r"\d\s+-?\d|\d\"\t", text):
        return None
    lines = {number: line for number, line in enumerate(text.split("\n"), 1) if line.strip()}
    rows = {number: _row(line) for number, line in _body(lines).items()}
    found = {number: row for number, row in rows.items() if row}
    if not _is_table(found, lines, len(rows)):
        return None

    intervals: dict[tuple[str, str, bool], list[Interval]] = defaultdict(list)
    for number, row in rows.items():
        where = f"{path}, line {number}"
        if row is None:
            raise UserError(f"{where}: expected a start, an end and the text, as on the other lines. Mend the row.")
        span = checked_interval("the row", parse_seconds(row.start), parse_seconds(row.end), where)
        intervals[row.code, row.name, span.start == span.end].append(Interval(row.text, span.start, span.end))
    tiers = []
    for (code, name, has_points), own in intervals.items():
        tier_name = (code or name or UNNAMED_TIER) + (" (points)" if has_points else "")
        tiers.append(Tier(tier_name, tuple(own), has_points=has_points, speaker=name or None))
    return Annotation(path, "table", tuple(tiers))


def _body(lines: dict[int, str]) -> dict[int, str]:
    """Without comments, and without the row of headings and any title above it."""
    numbers = [number for number, line in lines.items() if not _NO_ROW.match(line)]
    for index, number in enumerate(numbers[: _MOST_TITLE_LINES + 1]):
        if _row(lines[number]):
            break
        if _HEADINGS.search(lines[number]):
            return {later: lines[later] for later in numbers[index + 1 :]}
    return {number: lines[number] for number in numbers}


def _is_table(found: dict[int, _Row], lines: dict[int, str], line_count: int) -> bool:
    """Most lines must be rows. One row alone may be a sentence with two numbers in it."""
    if 2 * len(found) < line_count or not found:
        return False
    times = [time for row in found.values() for time in (row.start, row.end)]
    if all(":" in time and time.replace(":", "").isdecimal() for time in times):
        return False  # stamps to the second are too rough to cut at
    (number, row), *others = found.items()
    return bool(others) or "\t" in lines[number] or bool(_PRECISE.search(row.start) and _PRECISE.search(row.end))


def _row(line: str) -> _Row | None:
    if row := _tabbed_row([_unquoted(cell.strip()) for cell in line.split("\t")]):
        return row
    match = _SPACED_ROW.fullmatch(line.strip())
    return _Row(**match.groupdict(default="")) if match else None


def _tabbed_row(cells: list[str]) -> _Row | None:
    first = _first_time_column(cells)
    if first is None:
        return None
    code, name, *_ = [*cells[:first], "", ""]
    start, second, *rest = cells[first:]
    while rest and not rest[-1]:
        rest.pop()
    more_times = list(itertools.takewhile(_TIME.fullmatch, rest[:-1]))  # the last cell is text, though it be a number
    end = next((time for time in (second, *more_times) if not _is_same_time(start, time)), second)
    return _Row(code, name, start, end, text=" ".join(filter(None, rest[len(more_times) :])))


def _first_time_column(cells: list[str]) -> int | None:
    has_numbered_speaker = len(cells) > 4 and cells[1].isdecimal()
    for column in (2, 0, 1) if has_numbered_speaker else (0, 1, 2):
        pair = cells[column : column + 2]
        if len(pair) == 2 and all(map(_TIME.fullmatch, pair)):
            return column
    return None


def _is_same_time(first: str, other: str) -> bool:
    """Whether `other` is `first` in another form, perhaps in milliseconds."""
    forms = [parse_seconds(other), int(other) / 1000] if other.isdecimal() else [parse_seconds(other)]
    return any(math.isclose(parse_seconds(first), form, abs_tol=_SAME_TIME_SECONDS) for form in forms)


def _unquoted(cell: str) -> str:
    """As a spreadsheet quotes it."""
    is_quoted = len(cell) > 1 and cell[0] == cell[-1] == '"' and '"' not in cell[1:-1].replace('""', "")
    return cell[1:-1].replace('""', '"') if is_quoted else cell
