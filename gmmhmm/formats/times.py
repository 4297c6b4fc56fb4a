"""Times as lists and spreadsheets write them."""

import math
import unicodedata

from gmmhmm.errors import UtteranceError


def parse_seconds(written: str) -> float:
    """Seconds from `1.5`, `1,5`, `1,234.5` or `0:01:30.5`."""
    text = "".join(unicodedata.normalize("NFKC", written).split())
    if "," in text and "." in text:
        text = text.replace("," if text.rfind(",") < text.rfind(".") else ".", "")
    try:
        parts = [float(part) for part in text.replace(",", ".").split(":")]
    except ValueError:
        parts = []
    seconds = sum(part * unit for part, unit in zip(reversed(parts), (1, 60, 3600)))
    if not 1 <= len(parts) <= 3 or not math.isfinite(seconds):
        raise UtteranceError(f"{written!r} is not a time; write seconds, such as 1.25")
    return seconds


def parse_span(start: str, end: str) -> tuple[float, float | None]:
    """A segment's start and end. An end that is empty or -1, as in Kaldi, is the end of the audio."""
    first = parse_seconds(start) if start else 0.0
    last = parse_seconds(end) if end else -1
    if first < 0 or (last != -1 and last <= first):
        raise UtteranceError(f"the segment from {start or 0} to {end} s is empty or starts before 0; mend its times")
    return first, None if last == -1 else last
