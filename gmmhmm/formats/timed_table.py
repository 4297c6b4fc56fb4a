"""Transcripts with a row for each stretch of speech.

    start  end  text                     Audacity's labels
    code  name  start  end  text         FAVE's table
    tier  participant  start  end  text  ELAN's export, which may give each time in several forms, and the duration

Cells are separated by tabs. Other separators will do where the times have decimals, which tell them from the numbers
of a sentence.
"""

import csv
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from gmmhmm.errors import UserError, UtteranceError
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.label_lines import checked_interval
from gmmhmm.formats.tiers import Annotation, Tier
from gmmhmm.formats.times import parse_seconds

UNNAMED_TIER = "labels"

_SEPARATORS = "\t;|, "
_TWO_NUMBERS = re.compile(r'\d["\s;|,]+-?\d')
_DECIMAL = r"(?:\d{1,3}:){0,2}\d{1,12}[.,]\d{1,20}"
_SPACED_ROW = re.compile(
    r"(?:(?P<code>\S+)\s+(?:(?P<name>\S.{0,60}?)\s+)??)??"
    rf"(?P<start>{_DECIMAL}|0)\s+(?P<end>{_DECIMAL})(?:\s+(?P<text>.*))?"
)
_HEADINGS = re.compile(r"(?<![a-z])(?:start|beg|onset|tmin).*(?<![a-z])(?:end|stop|offset|tmax)", re.IGNORECASE)
_FREQUENCIES = re.compile(r"\\\s")  # Audacity may put a label's on the next line
_MOST_TITLE_LINES = 4
_SAME_TIME_SECONDS = 0.0006


class _Row(NamedTuple):
    code: str
    name: str
    start: str
    end: str
    text: str


def parse_timed_table(text: str, path: Path) -> Annotation | None:
    """A tier for each code, or None if `text` is no such table. Labels of no length get point tiers of their own."""
    if not _TWO_NUMBERS.search(text):
        return None
    numbered = enumerate(text.split("\n"), start=1)
    lines = {number: line for number, line in numbered if line.strip(_SEPARATORS) and not _FREQUENCIES.match(line)}
    for separator in _SEPARATORS:
        rows = {number: _row(line, separator) for number, line in lines.items()}
        for number in _title_lines(lines, rows):
            del rows[number]
        if _is_table([row for row in rows.values() if row], len(rows), separator):
            return Annotation(path, "table", _tiers(rows, path))
    return None


def _title_lines(lines: dict[int, str], rows: dict[int, _Row | None]) -> list[int]:
    """The lines above the first row, if they are few and either end with headings or look like no faulty row."""
    above = list(itertools.takewhile(lambda number: rows[number] is None, lines))
    if not 0 < len(above) <= _MOST_TITLE_LINES:
        return []
    has_times = any(re.search(_DECIMAL, lines[number]) or "\t" in lines[number].strip() for number in above)
    is_title = not has_times and 2 * len(above) < len(lines)
    return above if is_title or _HEADINGS.search(lines[above[-1]]) else []


def _is_table(rows: Collection[_Row], line_count: int, separator: str) -> bool:
    """Half of the lines or more must be rows, and not sentences or lists with two numbers in them."""
    if not rows or 2 * len(rows) < line_count:
        return False
    times = [time for row in rows for time in (row.start, row.end)]
    has_decimals = any(re.search(_DECIMAL, time) for time in times)
    has_clocks = any(":" in time for time in times)
    if has_clocks and not (has_decimals and all(":" in time for time in times)):
        return False  # they are stamps to the second, which are too rough to cut at, or a line's number and its stamp
    if separator == "\t":
        return True
    has_words = any(character.isalpha() for row in rows for character in row.text)
    are_precise = all(re.search(r"\.\d{3}", time) for time in times)
    # A number such as `1,500` is no time, but `1.5` and `2.5` on each of several lines are.
    are_regular = len(rows) == line_count > 1 or len(rows) > _MOST_TITLE_LINES
    return has_words and (are_precise or (are_regular and has_decimals))


def _tiers(rows: dict[int, _Row | None], path: Path) -> tuple[Tier, ...]:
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
    return tuple(tiers)


def _row(line: str, separator: str) -> _Row | None:
    if separator == " ":
        match = _SPACED_ROW.fullmatch(line.strip())
        return _Row(**match.groupdict(default="")) if match else None
    cells = _cells(line, separator)
    first = _first_time_column(cells)
    if first is None:
        return None
    code, name, *_ = [*cells[:first], "", ""]
    start, second, *rest = cells[first:]
    rest = list(filter(None, rest))
    more_times = list(itertools.takewhile(_is_time, rest[:-1]))  # the last cell is text, though it be a number
    end = next((time for time in (second, *more_times) if not _is_same_time(start, time)), second)
    return _Row(code, name, start, end, text=f"{separator.strip()} ".join(rest[len(more_times) :]))


def _cells(line: str, separator: str) -> list[str]:
    """Without a spreadsheet's quotes. Those of a transcriber, as in `"Go," she said`, stay."""
    try:
        (cells,) = csv.reader([line], delimiter=separator, strict=True)
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _first_time_column(cells: list[str]) -> int | None:
    """A whole number before two more times and the text is a speaker's or the row's number."""

    is_time = [_is_time(cell) for cell in cells[:4]]
    for column in range(3):
        is_numbering = column < 2 and any(cells[column + 3 :]) and cells[column].isdecimal() and is_time[column + 2]
        if is_time[column : column + 2] == [True, True] and not is_numbering:
            return column
    return None


def _is_time(cell: str) -> bool:
    try:
        parse_seconds(cell)
    except UtteranceError:
        return False
    return True


def _is_same_time(first: str, other: str) -> bool:
    """Whether `other` is `first` in another form, perhaps in milliseconds."""
    seconds = parse_seconds(other)
    forms = [seconds, seconds / 1000] if other.isdecimal() else [seconds]
    return any(math.isclose(parse_seconds(first), form, abs_tol=_SAME_TIME_SECONDS) for form in forms)
