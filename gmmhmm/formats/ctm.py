"""NIST's time-marked conversation (CTM) files."""

from collections.abc import Iterable

from gmmhmm.formats.csv_table import Row
from gmmhmm.formats.fields import field_id


def ctm_lines(utterance_id: str, rows: Iterable[Row]) -> str:
    """Times are cut to milliseconds, never rounded up, so the last cannot pass the end of the audio."""
    name, lines = field_id(utterance_id), []
    for label, start, end, confidence in rows:
        first, last = int(start * 1000 + 1e-6), int(end * 1000 + 1e-6)
        word = label if label.isalnum() else field_id(label)
        lines.append(f"{name} 1 {first / 1000:.3f} {(last - first) / 1000:.3f} {word} {confidence:.3f}\n")
    return "".join(lines)
