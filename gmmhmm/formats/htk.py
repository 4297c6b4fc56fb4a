"""HTK's label files, and its master label files (MLF), which hold the labels of many utterances."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.label_lines import checked_interval, parse_times
from gmmhmm.paths import split_suffix
from gmmhmm.text.files import numbered_lines

_UNITS_PER_SECOND = 10_000_000
_MLF_HEADER = "#!MLF!#"
_END_OF_UTTERANCE = "."
_START_OF_ALTERNATIVE = "///"
_PAUSES = ("sp", "sil")


def read_htk_labels(path: Path, encoding: str | None, tier: str) -> list[Interval]:
    """The labels of one `.lab` file. With the tier `words`, its words if it names any."""
    return parse_label_lines(numbered_lines(path, encoding), path, tier, units_per_second=_UNITS_PER_SECOND)


def has_mlf_header(lines: Sequence[tuple[int, str]]) -> bool:
    """Whether a file's numbered lines start as an MLF does."""
    if not lines:
        return False
    _, first_line = lines[0]
    return first_line == _MLF_HEADER


def read_mlf(lines: Iterable[tuple[int, str]], path: Path, tier: str) -> dict[str, list[Interval]]:
    """Each utterance's labels, from the numbered lines of `path`.

    An utterance is a file name in quotes, the lines of that label file, and a line that holds a full stop.
    """
    labels: dict[str, list[Interval]] = {}
    utterance_id: str | None = None  # None between utterances
    label_lines: list[tuple[int, str]] = []
    for number, line in lines:
        if line == _MLF_HEADER:
            continue
        if utterance_id is None:
            utterance_id = _utterance_id(line)
            if not line.startswith('"') or utterance_id in labels:
                raise UserError(f'{path}, line {number}: expected a new file name in quotes, such as "*/a.lab".')
        elif line == _END_OF_UTTERANCE:
            labels[utterance_id] = parse_label_lines(label_lines, path, tier, units_per_second=_UNITS_PER_SECOND)
            utterance_id = None
            label_lines = []
        else:
            label_lines.append((number, line))
    if utterance_id is not None:
        raise UserError(
            f"{path} is cut short: the labels of {utterance_id} do not end with a line holding a full stop."
        )
    return labels


def parse_label_lines(
    lines: Iterable[tuple[int, str]], path: Path, tier: str, *, units_per_second: int
) -> list[Interval]:
    """The labels of numbered lines of `start end label [score] [word]`, or their words if `tier` is `words`.

    HVite names a word on the line of its first phone. Here the word `at` runs from 0 to 20, leaving out the pause:

        0  10 ae -3.5 at
        10 20 t  -2.0
        20 30 sp -1.0
    """
    labels: list[Interval] = []
    words: list[Interval] = []
    for number, line in lines:
        if line == _START_OF_ALTERNATIVE:
            break
        where = f"{path}, line {number}"
        fields = line.split()
        start, end = parse_times(fields, where, expected="start end label")
        label = _unquote(fields[2])
        interval = checked_interval(label, start / units_per_second, end / units_per_second, where)
        labels.append(interval)

        if tier != "words":
            continue
        word = next((field for field in fields[3:] if not _is_score(field)), None)
        if word:
            words.append(Interval(_unquote(word), interval.start, interval.end))
        elif words and label not in _PAUSES:
            words[-1] = checked_interval(words[-1].label, words[-1].start, interval.end, where)
    return words or labels


def _utterance_id(pattern: str) -> str:
    """`"*/s/a.lab"` gives `s/a`, and `"/data/s/a.lab"` gives `a`."""
    stem, _ = split_suffix(_unquote(pattern).replace("\\", "/"))
    return os.path.basename(stem) if os.path.isabs(stem) else stem.removeprefix("*/")


def _is_score(field: str) -> bool:
    mantissa, _, _ = field.lstrip("-+").partition("e")
    return mantissa.replace(".", "", 1).isdigit()


def _unquote(field: str) -> str:
    is_quoted = len(field) > 2 and field[0] == '"' and field[-1] == '"'
    return field[1:-1] if is_quoted else field
