"""The forms of time stamps, as pieces of regular expressions."""

import re

# 0:05, 01:02:03, 00:00:01,500, and 00:01:23-4 with tenths or 00:01:23:12 with frames
CLOCK = r"\d{1,3}:\d\d(?::\d\d(?:[-:]\d\d?(?![\d:]))?)?(?:[.,]\d{1,3})?"
_CUE_CLOCK = r"\d{1,3}:\d\d?(?::\d\d?)?(?:[.,]\d{1,3})?"  # Teams pads nothing: 0:0:5.32
CUE_TIMES = rf"{_CUE_CLOCK} *--?> *{_CUE_CLOCK}"
TIMES = rf"(?:{CUE_TIMES}|{CLOCK}(?: ?[-–,] ?{CLOCK})?)"
STAMP = rf"(?:[\[({{<#] ?{TIMES} ?[\])}}>#]|{TIMES})"

# Nobody says "0:05", "00:12:30" or "1:02:03.500" as the time of day.
_ELAPSED = re.compile(r"\D*(?:00?:|\d+:\d+:\d+[-.,:]\d|0\d:\d\d:\d\d)|.*->")


def is_surely_stamp(stamp: str) -> bool:
    """Whether a match of STAMP cannot be a time that is spoken, as `10:30` and `(10:30)` can."""
    return stamp[0] in "[{<#" or _ELAPSED.match(stamp) is not None
