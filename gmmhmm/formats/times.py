"""Times as lists and spreadsheets write them."""

import math
import unicodedata

from gmmhmm.errors import UtteranceError

MAX_SECONDS = 1e12  # past any recording or clock, and short of where a count of samples overflows

_CLOCK_UNITS = (1, 60, 3600)  # the seconds in each part of `h:m:s`, from the right
_END_OF_AUDIO = -1  # as in Kaldi's `segments`


def parse_seconds(written: str) -> float:
    """Seconds from `1.5`, `1,5`, `1,234.5` or `0:01:30.5`."""
    text = "".join(unicodedata.normalize("NFKC", written).split())
    if "," in text and "." in text:
        decimal_mark_is_point = text.rfind(".") > text.rfind(",")
        thousands_separator = "," if decimal_mark_is_point else "."
        text = text.replace(thousands_separator, "")
    try:
        parts = [float(part) for part in text.replace(",", ".").split(":")]
    except ValueError:
        parts = []
    seconds = sum(part * unit for part, unit in zip(reversed(parts), _CLOCK_UNITS))
    if not parts or len(parts) > len(_CLOCK_UNITS) or not math.isfinite(seconds):
        raise UtteranceError(f"{written!r} is not a time; write seconds, such as 1.25")
    return seconds


def parse_span(start: str, end: str) -> tuple[float, float | None]:
    """A segment's start and end in seconds. An end that is empty or -1 gives None, the end of the audio."""
    start_seconds = parse_seconds(start) if start else 0.0
    end_seconds = parse_seconds(end) if end else _END_OF_AUDIO
    has_end = end_seconds != _END_OF_AUDIO
    is_empty = has_end and end_seconds <= start_seconds
    if is_empty or start_seconds < 0:
        raise UtteranceError(f"the segment from {start or 0} to {end} s is empty or starts before 0; mend its times")
    if max(start_seconds, end_seconds) > MAX_SECONDS:
        raise UtteranceError(f"the segment from {start or 0} to {end or 'the end'} is out of range; mend its times")
    return start_seconds, (end_seconds if has_end else None)


def whole_milliseconds(seconds: float) -> int:
    """Cut, and never rounded up, so that the last time cannot pass the end of the audio."""
    return int(seconds * 1000 + 1e-6)
