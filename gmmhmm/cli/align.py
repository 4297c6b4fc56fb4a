"""`gmmhmm align`"""

from pathlib import Path
from typing import Literal

from omegaconf import DictConfig

from gmmhmm.cli import inputs
from gmmhmm.cli.per_rank import run_on_devices
from gmmhmm.cli.summary import done_line, print_summary
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.search.settings import AlignmentSettings


def run(cfg: DictConfig) -> None:
    run_on_devices(align_rank, cfg, "align")


def align_rank(cfg: DictConfig, out: Path, trainer: TrainerSettings) -> None:
    from gmmhmm.cli.jobs import run_job
    from gmmhmm.jobs.align import AlignJob

    formats = inputs.group(cfg, "formats", tuple[Literal["textgrid", "ctm", "csv", "json"], ...])
    job = AlignJob(
        inputs.model(cfg), inputs.corpus(cfg), out, inputs.group(cfg, "alignment", AlignmentSettings), formats
    )
    job.claim_folder()
    if report := run_job(job, trainer):
        worst, flags = report["most_doubtful_first"][0], len(report["flags"])
        print_summary(
            report,
            out,
            done_line(report, "aligned"),
            f"Alignments: {out}",
            f"Most doubtful: {worst['id']} (confidence {worst['confidence']:.2f})",
            f"{flags} places where audio and transcript disagree are under `flags` in the report." if flags else "",
        )
