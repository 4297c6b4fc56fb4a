"""`gmmhmm adapt`"""

from pathlib import Path

from omegaconf import DictConfig

from gmmhmm.cache import cache_folder
from gmmhmm.cli import inputs
from gmmhmm.cli.per_rank import run_on_devices
from gmmhmm.cli.summary import done_line, print_summary
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.search.settings import SearchSettings


def run(cfg: DictConfig) -> None:
    run_on_devices(adapt_rank, cfg, "adapt")


def adapt_rank(cfg: DictConfig, out: Path, trainer: TrainerSettings) -> None:
    from gmmhmm.cli.jobs import run_job
    from gmmhmm.jobs.adapt import AdaptJob
    from gmmhmm.recognise.language import Language
    from gmmhmm.speakers.model_adaptation import AdaptSettings

    settings = inputs.settings(cfg, AdaptSettings, "method", "transforms", "min_frames", "prior_frames")
    lm, grammar, encoding = (inputs.optional(cfg[key]) for key in ("lm", "grammar", "encoding"))
    language = Language(lm, grammar, encoding=encoding) if lm or grammar else None
    search = inputs.group(cfg, "search", SearchSettings)
    job = AdaptJob(inputs.model(cfg), inputs.corpus(cfg), out, settings, language, search, cache_folder(cfg.cache))
    job.claim_folder(language=language.digest() if language else "")
    if report := run_job(job, trainer):
        print_summary(
            report,
            out,
            done_line(report, "used"),
            f"Log-likelihood a frame {report['likelihood_before']:.2f} before, {report['likelihood_after']:.2f} after.",
            f"Model: {out / 'model'}",
        )
