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
    shared = (_as_text(utterance_id), _as_text(speaker), tier)
    text = io.StringIO()
    csv.writer(text).writerows(
        (*shared, _as_text(segment.label), _written(segment.start), _written(segment.end), _written(segment.confidence))
        for segment in segments
    )
    return text.getvalue()


@lru_cache(maxsize=1 << 15, typed=True)
def _written(number: float) -> str:
    """Cached, since writing a number takes most of the time, and a corpus has few that differ."""
    return str(number)


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return "'" + cell if cell.startswith(_FORMULA_STARTS) else cell
