"""Result files: CTM, CSV and JSON lines. A row is (label, start, end, confidence)."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

Row = Sequence[Any]


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return "'" + cell if cell[:1] in ("=", "+", "-", "@", "\t", "\r") else cell


CSV_HEADER = "id,speaker,tier,label,start,end,confidence\r\n"


def csv_lines(utterance_id: str, speaker: str, tier: str, rows: Iterable[Row]) -> str:
    text, leading = io.StringIO(), (_as_text(utterance_id), _as_text(speaker), tier)
    csv.writer(text).writerows((*leading, _as_text(label), *numbers) for label, *numbers in rows)
    return text.getvalue()
