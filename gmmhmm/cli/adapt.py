"""`gmmhmm adapt`"""

from pathlib import Path

from omegaconf import DictConfig

from gmmhmm.cache import cache_folder
from gmmhmm.cli import inputs, values
from gmmhmm.cli.per_rank import run_job, run_on_devices
from gmmhmm.cli.summary import done_line, print_summary
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.search.settings import SearchSettings


def run(cfg: DictConfig) -> None:
    run_on_devices(adapt_rank, cfg, "adapt")


def adapt_rank(cfg: DictConfig, out: Path, trainer: TrainerSettings) -> None:
    from gmmhmm.jobs.adapt import AdaptJob
    from gmmhmm.jobs.run_folder import RunFolder
    from gmmhmm.recognise.language import Language
    from gmmhmm.speakers.model_adaptation import AdaptSettings

    adaptation = values.record(cfg, AdaptSettings, "method", "transforms", "min_frames", "prior_frames")
    search = values.group(cfg, "search", SearchSettings)
    lm = values.text(cfg, "lm")
    grammar = values.text(cfg, "grammar")
    language = Language(lm=lm, grammar=grammar, encoding=values.text(cfg, "encoding")) if lm or grammar else None
    model = inputs.model(cfg)
    corpus = inputs.corpus(cfg)
    folder = RunFolder(out, "adapt", inputs.files(cfg, "model", "lexicon", "lm", "grammar", data=corpus))
    job = AdaptJob(
        model,
        corpus,
        folder,
        adaptation=adaptation,
        language=language,
        search=search,
        cache=cache_folder(cfg.cache),
    )
    job.claim_folder(language=language.digest() if language else "")
    report = run_job(job, trainer)
    if report is None:
        return
    findings = report.findings
    lines = [
        done_line(report, job.done),
        f"Log-likelihood a frame {findings.likelihood_before:.2f} before, {findings.likelihood_after:.2f} after.",
        f"Model: {out / 'model'}",
    ]
    print_summary(report, out, lines, findings.unknown_words)
