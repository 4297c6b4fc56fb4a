"""`gmmhmm rescore`"""

import math
from collections.abc import Sequence
from pathlib import Path

from omegaconf import DictConfig

from gmmhmm import cache
from gmmhmm.cli import values
from gmmhmm.cli.summary import print_summary
from gmmhmm.corpus.references import read_transcripts
from gmmhmm.errors import UserError
from gmmhmm.jobs.input_files import InputFiles
from gmmhmm.jobs.lock import locked
from gmmhmm.jobs.rescore import SweepPoint, lattice_paths, rescore
from gmmhmm.jobs.run_folder import RunFolder
from gmmhmm.lm.load import load_language_model
from gmmhmm.recognise.language import Language


def run(cfg: DictConfig) -> None:
    weights = _numbers(cfg, "lm_weight", above=0)
    penalties = _numbers(cfg, "insertion_penalty")
    encoding = values.text(cfg, "encoding")
    lm = values.text(cfg, "lm")
    paths = lattice_paths(Path(str(cfg.lattices)))
    references = None
    if cfg.ref is not None:
        references = read_transcripts(
            str(cfg.ref), encoding, tiers=values.names(cfg, "tiers"), columns=values.columns(cfg)
        )
    model = None if lm is None else load_language_model(lm, encoding=encoding, order=cfg.lm_order)
    out = values.out_folder(cfg, "rescore")
    identity = {
        "lattices": cache.digest([str(path.resolve()) for path in paths]),
        "lm": Language(lm, lm_order=cfg.lm_order, encoding=encoding).digest(),
        "ref": cache.digest(references),
        "lm_weight": weights,
        "insertion_penalty": penalties,
    }
    read = InputFiles(values.named_files(cfg, "lm", "ref") | {"lattices": paths})
    with locked(out):
        folder = RunFolder(out, "rescore", read, overwrite=cfg.overwrite)
        folder.claim(identity, [out / "hyp.txt", out / "words.ctm"])
        report = rescore(
            paths, folder, model=model, references=references, weights=weights, penalties=penalties, encoding=encoding
        )

    findings = report.findings
    lines = _table(findings.sweep) if findings.sweep and len(findings.sweep) > 1 else []
    lines.append(
        f"Rescored {report.counts['rescored']} of {len(paths)} lattices with "
        f"lm_weight={findings.lm_weight:g} insertion_penalty={findings.insertion_penalty:g}."
    )
    if findings.errors:
        lines.append(str(findings.errors))
    lines.append(f"Transcripts: {out / 'hyp.txt'}")
    print_summary(report, out, lines)


def _numbers(cfg: DictConfig, key: str, above: float = -math.inf) -> tuple[float, ...] | None:
    """A setting that is one number, a list of them to sweep over, or null."""
    given = values.typed(cfg, key, float | tuple[float, ...] | None)
    if given is None:
        return None
    numbers = (given,) if isinstance(given, float) else given
    if not numbers or not all(above < number < math.inf for number in numbers):
        kind = "finite" if above == -math.inf else f"above {above:g}"
        raise UserError(f"{key}={cfg[key]} is not valid: it needs one or more numbers, each {kind}.")
    if len(numbers) > 1 and cfg.ref is None:
        raise UserError(f"A sweep over {key} needs ref=, the corpus or transcripts by which to choose.")
    return numbers


def _table(sweep: Sequence[SweepPoint]) -> list[str]:
    """A row for each weight, and a column for each penalty."""
    penalties = dict.fromkeys(point.insertion_penalty for point in sweep)
    lines = ["WER %      insertion_penalty", "lm_weight" + "".join(f"{penalty:>8g}" for penalty in penalties)]
    for weight in dict.fromkeys(point.lm_weight for point in sweep):
        lines.append(f"{weight:>9g}" + "".join(f"{point.wer:>8.2f}" for point in sweep if point.lm_weight == weight))
    return lines
