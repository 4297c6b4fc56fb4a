"""What the formats with a label on each line share: CTM, HTK and TIMIT.

`where` is the file and line, for messages.
"""

from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.times import MAX_SECONDS, parse_seconds


def parse_times(fields: list[str], where: str, *, expected: str) -> tuple[float, float]:
    """The first two fields as numbers. A label must follow them. `expected` is the form that a line should have."""
    try:
        first, second, _label = fields[:3]
        return parse_seconds(first), parse_seconds(second)
    except ValueError:  # too few fields, or one that is not a time
        raise UserError(f"{where}: expected `{expected}`. Labels without times cannot be used here.") from None


def checked_interval(label: str, start: float, end: float, where: str) -> Interval:
    """An interval in seconds, which must not start before 0 or end before its start."""
    if not 0 <= start <= end <= MAX_SECONDS:
        raise UserError(f"{where}: {label} runs from {start:g} to {end:g} s. Mend its times.")
    return Interval(label, start, end)
