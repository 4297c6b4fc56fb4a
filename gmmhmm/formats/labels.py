"""Time-stamped labels in any format: the choice of a reader for a path."""

from pathlib import Path

from gmmhmm.errors import UserError
from gmmhmm.formats.ctm import read_ctm
from gmmhmm.formats.htk import has_mlf_header, read_htk_labels, read_mlf
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.textgrid import read_textgrid_tier
from gmmhmm.formats.timit import TIMIT_RATE, read_timit_labels, timit_suffix
from gmmhmm.paths import list_files, split_suffix
from gmmhmm.text.files import numbered_lines

_ONE_UTTERANCE_SUFFIXES = (".textgrid", ".lab", ".phn", ".wrd")


def read_labels(
    path: str | Path, encoding: str | None = None, tier: str = "phones", rate: int = TIMIT_RATE
) -> dict[str, list[Interval]]:
    """Each utterance's labels in time order, by its ID.

    `path` is a CTM file, an HTK MLF, or one TextGrid, HTK or TIMIT file or a tree of them. `tier` chooses where a
    format has both words and phones. `rate` is the sample rate that TIMIT's files count in.
    """
    path = Path(path)
    stem, suffix = split_suffix(path.name)
    if path.is_dir():
        labels = _read_tree(path, encoding, tier, rate)
    elif suffix in _ONE_UTTERANCE_SUFFIXES:
        labels = {stem: _read_one_utterance(path, encoding, tier, rate)}
    else:
        labels = _read_many_utterances(path, encoding, tier)
    if not labels:
        raise UserError(f"{path} holds no labels. Give a CTM file, an HTK MLF, or TextGrid, HTK .lab or TIMIT files.")
    return {
        utterance_id: sorted(labels[utterance_id], key=lambda interval: interval.start)
        for utterance_id in sorted(labels)
    }


def _read_tree(root: Path, encoding: str | None, tier: str, rate: int) -> dict[str, list[Interval]]:
    """An utterance's ID is its file's relative path without the suffix."""
    stems_and_suffixes = {name: split_suffix(name) for name in list_files(root)}
    labels = {}
    for wanted_suffix in (".textgrid", timit_suffix(tier), ".lab"):  # in order of preference
        for name, (stem, suffix) in stems_and_suffixes.items():
            if suffix == wanted_suffix and stem not in labels:
                labels[stem] = _read_one_utterance(root / name, encoding, tier, rate)
    return labels


def _read_one_utterance(path: Path, encoding: str | None, tier: str, rate: int) -> list[Interval]:
    _, suffix = split_suffix(path.name)
    if suffix == ".textgrid":
        return read_textgrid_tier(path, encoding, tier)
    if suffix == ".lab":
        return read_htk_labels(path, encoding, tier)
    return read_timit_labels(path, encoding, tier, rate)


def _read_many_utterances(path: Path, encoding: str | None, tier: str) -> dict[str, list[Interval]]:
    _, suffix = split_suffix(path.name)
    lines = numbered_lines(path, encoding)  # read once, since the path may be a pipe
    if suffix == ".mlf" or has_mlf_header(lines):
        return read_mlf(lines, path, tier)
    return read_ctm(lines, path)
