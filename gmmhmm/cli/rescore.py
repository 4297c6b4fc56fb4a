"""`gmmhmm rescore`"""

import math
from pathlib import Path

from omegaconf import DictConfig

from gmmhmm import cache
from gmmhmm.cli import inputs
from gmmhmm.cli.summary import print_summary
from gmmhmm.corpus.references import read_transcripts
from gmmhmm.errors import UserError
from gmmhmm.jobs.rescore import lattice_paths, rescore
from gmmhmm.jobs.run_folder import claim
from gmmhmm.lm.load import load_language_model
from gmmhmm.recognise.language import Language
from gmmhmm.report.scoring import WordErrors


def _values(cfg: DictConfig, key: str, above: float = -math.inf) -> tuple[float, ...] | None:
    given = inputs.group(cfg, key, float | tuple[float, ...] | None)
    values = (given,) if isinstance(given, float) else given
    if values is not None and not (values and all(above < value < math.inf for value in values)):
        kind = "finite" if above == -math.inf else f"above {above:g}"
        raise UserError(f"{key}={cfg[key]} is not valid: it needs one or more numbers, each {kind}.")
    if values and len(values) > 1 and cfg.ref is None:
        raise UserError(f"A sweep over {key} needs ref=, the corpus or transcripts by which to choose.")
    return values


def _table(rows: list[dict[str, float]]) -> str:
    weights, penalties = (list(dict.fromkeys(row[key] for row in rows)) for key in ("lm_weight", "insertion_penalty"))
    lines = ["WER %      insertion_penalty", "lm_weight" + "".join(f"{penalty:>8g}" for penalty in penalties)]
    lines += [f"{w:>9g}" + "".join(f"{row['wer']:>8.2f}" for row in rows if row["lm_weight"] == w) for w in weights]
    return "\n".join(lines)


def run(cfg: DictConfig) -> None:
    weights, penalties = _values(cfg, "lm_weight", above=0), _values(cfg, "insertion_penalty")
    lm, ref, encoding = (inputs.optional(cfg[key]) for key in ("lm", "ref", "encoding"))
    paths = lattice_paths(Path(str(cfg.lattices)))
    references = None if ref is None else read_transcripts(ref, encoding)
    model = None if lm is None else load_language_model(lm, encoding=encoding, order=cfg.lm_order)
    out = inputs.out_folder(cfg, "rescore")
    identity = {
        "lattices": cache.digest([str(path.resolve()) for path in paths]),
        "lm": Language(lm, lm_order=cfg.lm_order, encoding=encoding).digest(),
        "ref": cache.digest(references),
        "lm_weight": weights,
        "insertion_penalty": penalties,
    }
    claim(out, "rescore", identity, [out / "hyp.txt", out / "words.ctm"])
    report = rescore(paths, model, references, weights, penalties, out, encoding)
    print_summary(
        report,
        out,
        _table(report["sweep"]) if len(report.get("sweep", ())) > 1 else "",
        f"Rescored {report['counts']['rescored']} of {len(paths)} lattices with "
        f"lm_weight={report['lm_weight']:g} insertion_penalty={report['insertion_penalty']:g}.",
        str(WordErrors(**report["errors"])) if "errors" in report else "",
        f"Transcripts: {out / 'hyp.txt'}",
    )
