"""TIMIT's label files: phones in `.phn` and words in `.wrd`."""

from pathlib import Path

from gmmhmm.formats.htk import parse_label_lines
from gmmhmm.formats.intervals import Interval
from gmmhmm.text.files import numbered_lines

TIMIT_RATE = 16000


def timit_suffix(tier: str) -> str:
    """The suffix of the files that hold a tier."""
    return ".wrd" if tier == "words" else ".phn"


def read_timit_labels(path: Path, encoding: str | None, tier: str, rate: int) -> list[Interval]:
    """The labels of one file. Its lines are like HTK's, but their times count samples at `rate`."""
    return parse_label_lines(numbered_lines(path, encoding), path, tier, units_per_second=rate)
