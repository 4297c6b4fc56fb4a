"""Time-stamped labels from CTM, HTK, TIMIT and TextGrid files."""

import os
from collections import defaultdict
from pathlib import Path

from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.textgrid import read_textgrid
from gmmhmm.formats.times import parse_seconds
from gmmhmm.paths import list_files, split_suffix
from gmmhmm.text.files import numbered_lines

_HTK_UNITS_PER_SECOND = 10_000_000

Lines = list[tuple[int, str]]


def read_labels(
    path: str | Path, encoding: str | None = None, tier: str = "phones", rate: int = 16000
) -> dict[str, list[Interval]]:
    """Each utterance's labels in time order. `rate` is the sample rate that TIMIT's files count in."""
    path = Path(path)
    if path.is_dir():
        labels = _read_tree(path, encoding, tier, rate)
    elif (suffix := split_suffix(path.name)[1]) in (".textgrid", ".lab", ".phn", ".wrd"):
        labels = {split_suffix(path.name)[0]: _read_file(path, encoding, tier, rate)}
    else:
        lines = numbered_lines(path, encoding)
        is_mlf = suffix == ".mlf" or (lines and lines[0][1] == "#!MLF!#")
        labels = _read_mlf(lines, path, tier) if is_mlf else _read_ctm(lines, path)
    if not labels:
        raise UserError(f"{path} holds no labels. Give a CTM file, an HTK MLF, or TextGrid, HTK .lab or TIMIT files.")
    return {key: sorted(labels[key], key=lambda interval: interval.start) for key in sorted(labels)}


def _read_tree(root: Path, encoding: str | None, tier: str, rate: int) -> dict[str, list[Interval]]:
    files = [(name, *split_suffix(name)) for name in list_files(root)]
    labels = {}
    for wanted in (".textgrid", ".wrd" if tier == "words" else ".phn", ".lab"):
        for name, key, suffix in files:
            if suffix == wanted and key not in labels:
                labels[key] = _read_file(root / name, encoding, tier, rate)
    return labels


def _read_file(path: Path, encoding: str | None, tier: str, rate: int) -> list[Interval]:
    suffix = split_suffix(path.name)[1]
    if suffix != ".textgrid":
        units = _HTK_UNITS_PER_SECOND if suffix == ".lab" else rate
        return _timed_lines(numbered_lines(path, encoding), path, units, tier)
    tiers = read_textgrid(path, encoding)
    if tier in tiers:
        return tiers[tier]
    # An alignment of several speakers has tiers such as `Mary - words`.
    wanted = tier.lower().removesuffix("s")
    names = [name for name in tiers if name.lower().rpartition(" - ")[2].removesuffix("s") == wanted]
    if not names:
        raise UserError(f"{path} has no interval tier named {tier}. Its tiers are: {', '.join(tiers) or 'none'}.")
    return [interval for name in names for interval in tiers[name]]


def _interval(label: str, start: float, end: float, where: str) -> Interval:
    if not 0 <= start <= end:
        raise UserError(f"{where}: {label} runs from {start:g} to {end:g} s. Mend its times.")
    return Interval(label, start, end)


def _times(fields: list[str], where: str, form: str) -> tuple[float, float]:
    """The two numbers before a label."""
    try:
        first, second, _, *_ = fields
        return parse_seconds(first), parse_seconds(second)
    except ValueError:
        raise UserError(f"{where}: expected `{form}`. Labels without times cannot be used here.") from None


def _timed_lines(lines: Lines, path: Path, units: int, tier: str) -> list[Interval]:
    """Lines of `start end label [score] [word]`. HVite names a word on the line of its first phone."""
    labels: list[Interval] = []
    words: list[Interval] = []
    for number, line in lines:
        if line == "///":  # alternative transcriptions follow
            break
        fields, where = line.split(), f"{path}, line {number}"
        start, end = _times(fields, where, "start end label")
        labels.append(label := _interval(_unquote(fields[2]), start / units, end / units, where))
        if word := next((field for field in fields[3:] if not _is_score(field)), None):
            words.append(Interval(_unquote(word), label.start, label.end))
        elif words and label.label not in ("sp", "sil"):
            words[-1] = Interval(words[-1].label, words[-1].start, label.end)
    return words if words and tier == "words" else labels


def _is_score(field: str) -> bool:
    return field.lstrip("-+").replace(".", "", 1).partition("e")[0].isdigit()


def _unquote(field: str) -> str:
    return field[1:-1] if len(field) > 2 and field[0] == field[-1] == '"' else field


def _read_mlf(lines: Lines, path: Path, tier: str) -> dict[str, list[Interval]]:
    labels: dict[str, list[Interval]] = {}
    key: str | None = None
    body: Lines = []
    for number, line in lines:
        if line == "#!MLF!#":
            continue
        if key is None:
            key = split_suffix(_unquote(line).replace("\\", "/"))[0]
            key = os.path.basename(key) if os.path.isabs(key) else key.removeprefix("*/")
            if not line.startswith('"') or key in labels:
                raise UserError(f'{path}, line {number}: expected a new file name in quotes, such as "*/a.lab".')
        elif line == ".":
            labels[key] = _timed_lines(body, path, _HTK_UNITS_PER_SECOND, tier)
            key, body = None, []
        else:
            body.append((number, line))
    if key is not None:
        raise UserError(f"{path} is cut short: the labels of {key} do not end with a line holding a full stop.")
    return labels


def _read_ctm(lines: Lines, path: Path) -> dict[str, list[Interval]]:
    labels = defaultdict(list)
    for number, line in lines:
        if not line.startswith(";;"):
            fields, where = line.split(), f"{path}, line {number}"
            start, duration = _times(fields[2:], where, "ID channel start duration label")
            labels[fields[0]].append(_interval(fields[4], start, round(start + duration, 9), where))
    return labels
