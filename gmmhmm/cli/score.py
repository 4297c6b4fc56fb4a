"""`gmmhmm score`"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

from omegaconf import DictConfig

from gmmhmm import atomic
from gmmhmm.cli import inputs
from gmmhmm.corpus.references import read_transcripts
from gmmhmm.errors import UserError
from gmmhmm.formats.fields import field_id
from gmmhmm.formats.labels import read_labels
from gmmhmm.report.scoring import boundary_errors, corpus_errors, describe_boundaries


def _holds_times(path: Path) -> bool:
    if path.is_dir():
        return next(path.rglob("*.TextGrid"), None) is not None
    return any(suffix.lower() in (".ctm", ".textgrid", ".mlf", ".phn", ".wrd") for suffix in path.suffixes[-2:])


def _read(path: Path, times: bool, cfg: DictConfig) -> dict[str, Any]:
    encoding = inputs.optional(cfg.encoding)
    if not times and not (path.is_file() and _holds_times(path)):
        return read_transcripts(path / "hyp.txt" if (path / "hyp.txt").exists() else path, encoding)
    labels = {field_id(name): own for name, own in read_labels(path, encoding, str(cfg.tier)).items()}
    return labels if times else {name: " ".join(item.label for item in own) for name, own in labels.items()}


def run(cfg: DictConfig) -> None:
    paths = Path(str(cfg.ref)), Path(str(cfg.hyp))
    measure = inputs.group(cfg, "measure", Literal["auto", "wer", "boundaries"])
    times = measure == "boundaries" or (measure == "auto" and _holds_times(paths[1]))
    times = times and (measure != "auto" or paths[0].is_dir() or _holds_times(paths[0]))
    references, hypotheses = (_read(path, times, cfg) for path in paths)
    if times and len(references) == len(hypotheses) == 1:
        hypotheses = dict(zip(references, hypotheses.values()))
    if not references.keys() & hypotheses.keys():
        raise UserError(f"{cfg.ref} and {cfg.hyp} have no utterance ID in common. Each line is an ID, then its words.")
    if times:
        result = boundary_errors(references, hypotheses)
        if not result["boundaries"]:
            raise UserError(
                f"{cfg.ref} and {cfg.hyp} have no labels in common. tier=words or tier=phones picks the tier."
            )
        print(describe_boundaries(result))
        if result["unpaired_labels"]:
            print(f"{result['unpaired_labels']} labels of the reference have no partner and were not compared.")
    else:
        errors = corpus_errors(references, hypotheses)
        result = {"wer": round(errors.wer, 2)} | asdict(errors)
        print(errors)
    missing, extra = (sorted(references.keys() - hypotheses.keys()), sorted(hypotheses.keys() - references.keys()))
    if missing:
        outcome = "were not compared" if times else "count as deleted"
        print(f"{len(missing)} utterances, such as {missing[0]}, have no hypothesis and {outcome}.")
    if extra:
        print(f"{len(extra)} utterances, such as {extra[0]}, have no reference and were ignored.")
    if cfg.out is not None:
        atomic.write_text(
            Path(str(cfg.out)), json.dumps(result | {"missing": missing, "extra": extra}, indent=1) + "\n"
        )
