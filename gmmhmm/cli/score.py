"""`gmmhmm score`"""

import re
from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path
from typing import Literal

from omegaconf import DictConfig

from gmmhmm.cli import values
from gmmhmm.corpus.references import read_transcripts
from gmmhmm.errors import UserError
from gmmhmm.formats.fields import field_id
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.labels import read_labels
from gmmhmm.jobs.input_files import InputFiles
from gmmhmm.jobs.single_file import Kind, SingleFile, json_with
from gmmhmm.paths import list_files
from gmmhmm.report.boundaries import boundary_errors
from gmmhmm.report.scoring import corpus_errors
from gmmhmm.report.transitions import transition_table
from gmmhmm.serialising import json_text

_TIMED_SUFFIXES = (".ctm", ".textgrid", ".mlf", ".phn", ".wrd")
_PHONES = re.compile(r"(?<![a-z])phone(me)?s(?![a-z])|^phone$", re.IGNORECASE)
_FIGURES = Kind("a result of `gmmhmm score`", json_with("missing", "extra"))


def run(cfg: DictConfig) -> None:
    reference = Path(str(cfg.ref))
    hypothesis = Path(str(cfg.hyp))
    out = None if cfg.out is None else values.out_path(cfg, "score.json")
    read = InputFiles(values.named_files(cfg, "ref", "hyp"))
    result = None if out is None else SingleFile(out, _FIGURES, read, overwrite=cfg.overwrite)
    measure = values.typed(cfg, "measure", Literal["auto", "wer", "boundaries"])
    if measure == "auto":
        both_have_times = _holds_times(hypothesis) and (reference.is_dir() or _holds_times(reference))
        measure = "boundaries" if both_have_times else "wer"
    score = _score_boundaries if measure == "boundaries" else _score_words
    figures = score(cfg, reference, hypothesis)
    if result is not None:
        result.write_text(json_text(figures))


def _score_words(cfg: DictConfig, reference: Path, hypothesis: Path) -> dict[str, object]:
    references = _texts(cfg, reference)
    hypotheses = _texts(cfg, hypothesis)
    _require_common_ids(cfg, references, hypotheses)
    errors = corpus_errors(references, hypotheses)
    print(errors)
    return {"wer": round(errors.wer, 2), **asdict(errors), **_unmatched(references, hypotheses, "count as deleted")}


def _score_boundaries(cfg: DictConfig, reference: Path, hypothesis: Path) -> dict[str, object]:
    references = _labels(cfg, reference)
    hypotheses = _labels(cfg, hypothesis)
    if len(references) == len(hypotheses) == 1:  # two single files are of one recording, whatever their names
        hypotheses = dict(zip(references, hypotheses.values()))
    _require_common_ids(cfg, references, hypotheses)
    errors = boundary_errors(references, hypotheses, of_phones=_are_called_phones(str(cfg.tier), reference, hypothesis))
    if errors is None:
        raise UserError(f"{cfg.ref} and {cfg.hyp} have no labels in common. tier=words or tier=phones picks the tier.")
    print(errors)
    if errors.unpaired_labels:
        print(f"{errors.unpaired_labels} labels of the reference have no partner and were not compared.")
    unmatched = _unmatched(references, hypotheses, "were not compared")
    print(f"\n{transition_table(errors.transitions)}")
    return {**errors.figures(), **unmatched}


def _are_called_phones(tier: str, *paths: Path) -> bool:
    """A CTM file has no tiers, so only its name can tell, as that of `phones.ctm` does."""
    names = [tier, *(path.stem for path in paths if path.is_file())]
    return any(_PHONES.search(name) for name in names)


def _holds_times(path: Path) -> bool:
    if path.is_dir():
        return any(name.endswith(".TextGrid") for name in list_files(path))
    return any(suffix.lower() in _TIMED_SUFFIXES for suffix in path.suffixes[-2:])


def _labels(cfg: DictConfig, path: Path) -> dict[str, list[Interval]]:
    labels = read_labels(path, values.text(cfg, "encoding"), tier=str(cfg.tier))
    return {field_id(name): intervals for name, intervals in labels.items()}


def _texts(cfg: DictConfig, path: Path) -> dict[str, str]:
    """From an alignment, a decoding run, a corpus or a list."""
    if path.is_file() and _holds_times(path):
        return {name: " ".join(item.label for item in intervals) for name, intervals in _labels(cfg, path).items()}
    if (path / "hyp.txt").exists():
        path = path / "hyp.txt"
    return read_transcripts(
        path, values.text(cfg, "encoding"), tiers=values.names(cfg, "tiers"), columns=values.columns(cfg)
    )


def _require_common_ids(cfg: DictConfig, references: Collection[str], hypotheses: Collection[str]) -> None:
    if set(references).isdisjoint(hypotheses):
        raise UserError(f"{cfg.ref} and {cfg.hyp} have no utterance ID in common. Each line is an ID, then its words.")


def _unmatched(references: Collection[str], hypotheses: Collection[str], consequence: str) -> dict[str, list[str]]:
    """Print and return the IDs that one side lacks. `consequence` says what became of those with no hypothesis."""
    missing = sorted(set(references) - set(hypotheses))
    extra = sorted(set(hypotheses) - set(references))
    if missing:
        print(f"{len(missing)} utterances, such as {missing[0]}, have no hypothesis and {consequence}.")
    if extra:
        print(f"{len(extra)} utterances, such as {extra[0]}, have no reference and were ignored.")
    return {"missing": missing, "extra": extra}
