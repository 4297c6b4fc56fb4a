"""Alignments as a table for spreadsheets, with a row for each word or phone."""

import csv
import io
from collections.abc import Iterable
from functools import lru_cache

from gmmhmm.formats.intervals import Segment

CSV_HEADER = "id,speaker,tier,label,start,end,confidence\r\n"

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_lines(utterance_id: str, speaker: str, tier: str, segments: Iterable[Segment]) -> str:
    """The rows of one tier of one utterance."""
    shared = f"{_cell(utterance_id)},{_cell(speaker)},{tier}"
    return "".join(
        f"{shared},{_cell(item.label)},{_written(item.start)},{_written(item.end)},{_written(item.confidence)}\r\n"
        for item in segments
    )


@lru_cache(maxsize=1 << 15)
def _cell(text: str) -> str:
    """Quoted if need be. Cached, since a corpus repeats its labels."""
    if not text:
        return ""  # alone in its row, it would be quoted
    row = io.StringIO()
    csv.writer(row).writerow([_as_text(text)])
    return row.getvalue().removesuffix("\r\n")


@lru_cache(maxsize=1 << 15, typed=True)
def _written(number: float) -> str:
    """Cached, since writing a number takes most of the time, and a corpus has few that differ."""
    return str(number)


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return "'" + cell if cell.startswith(_FORMULA_STARTS) else cell
