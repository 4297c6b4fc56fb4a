"""`gmmhmm export`"""

from pathlib import Path

from omegaconf import DictConfig

from gmmhmm.cli import inputs, values
from gmmhmm.cli.per_rank import run_job, run_on_devices
from gmmhmm.cli.summary import done_line, print_summary
from gmmhmm.errors import UserError
from gmmhmm.runtime.settings import TrainerSettings


def run(cfg: DictConfig) -> None:
    run_on_devices(export_rank, cfg, "export")


def export_rank(cfg: DictConfig, out: Path, trainer: TrainerSettings) -> None:
    from gmmhmm.jobs.export import ExportFormat, ExportJob
    from gmmhmm.jobs.run_folder import RunFolder

    formats = values.typed(cfg, "formats", tuple[ExportFormat, ...])
    if not formats:
        raise UserError("formats=[] would write nothing. List safetensors, kaldi or both.")
    model = inputs.model(cfg)
    corpus = inputs.corpus(cfg)
    folder = RunFolder(out, "export", inputs.files(cfg, "model", "lexicon", data=corpus), overwrite=cfg.overwrite)
    job = ExportJob(model, corpus, folder, formats)
    job.claim_folder()
    report = run_job(job, trainer)
    if report is None:
        return
    findings = report.findings
    sizes = f"{findings.frames} frames of {findings.dimension} features, and {findings.pdfs} pdfs: {out}"
    print_summary(report, out, [done_line(report, job.done), sizes], findings.unknown_words)
