"""NIST's time-marked conversation (CTM) files: a line of `ID channel start duration label confidence` for each."""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from gmmhmm.formats.fields import field_id
from gmmhmm.formats.intervals import Interval, Segment
from gmmhmm.formats.label_lines import checked_interval, parse_times
from gmmhmm.formats.times import whole_milliseconds

_COMMENT = ";;"
_END_DECIMALS = 9  # so that a start of 0.1 and a duration of 0.2 end where a label that starts at 0.3 begins


def read_ctm(lines: Iterable[tuple[int, str]], path: Path) -> dict[str, list[Interval]]:
    """Each utterance's labels in the file's order, from the numbered lines of `path`.

    A line is `ID channel start duration label`, in seconds. The channel and any further fields are ignored.
    """
    labels = defaultdict(list)
    for number, line in lines:
        if line.startswith(_COMMENT):
            continue
        where = f"{path}, line {number}"
        fields = line.split()
        start, duration = parse_times(fields[2:], where, expected="ID channel start duration label")
        utterance_id, _channel, _start, _duration, label = fields[:5]
        end = round(start + duration, _END_DECIMALS)
        labels[utterance_id].append(checked_interval(label, start, end, where))
    return labels


def ctm_lines(utterance_id: str, segments: Iterable[Segment], *, channel: int = 1) -> str:
    """The lines of one utterance, or of one channel of a recording. Channels count from 1."""
    name = field_id(utterance_id)
    lines = []
    for segment in segments:
        start = whole_milliseconds(segment.start)
        duration = whole_milliseconds(segment.end) - start
        label = segment.label if segment.label.isalnum() else field_id(segment.label)
        lines.append(f"{name} {channel} {_seconds(start)} {_seconds(duration)} {label} {segment.confidence:.3f}\n")
    return "".join(lines)


@lru_cache(maxsize=1 << 15)
def _seconds(milliseconds: int) -> str:
    """Cached, since writing a number takes most of the time, and a corpus has few that differ."""
    return f"{milliseconds / 1000:.3f}"
