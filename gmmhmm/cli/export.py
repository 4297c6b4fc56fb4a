"""`gmmhmm export`"""

from pathlib import Path
from typing import Literal

from omegaconf import DictConfig

from gmmhmm.cli import inputs
from gmmhmm.cli.per_rank import run_on_devices
from gmmhmm.cli.summary import done_line, print_summary
from gmmhmm.errors import UserError
from gmmhmm.runtime.settings import TrainerSettings


def run(cfg: DictConfig) -> None:
    run_on_devices(export_rank, cfg, "export")


def export_rank(cfg: DictConfig, out: Path, trainer: TrainerSettings) -> None:
    from gmmhmm.cli.jobs import run_job
    from gmmhmm.jobs.export import ExportJob

    formats = inputs.group(cfg, "formats", tuple[Literal["safetensors", "kaldi"], ...])
    if not formats:
        raise UserError("formats=[] would write nothing. List safetensors, kaldi or both.")
    job = ExportJob(inputs.model(cfg), inputs.corpus(cfg), out, formats)
    job.claim_folder()
    if report := run_job(job, trainer):
        sizes = f"{report['frames']} frames of {report['dimension']} features, and {report['pdfs']} pdfs"
        print_summary(report, out, done_line(report, "exported"), f"{sizes}: {out}")
