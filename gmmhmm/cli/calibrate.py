"""`gmmhmm calibrate`"""

from pathlib import Path

from omegaconf import DictConfig

from gmmhmm.cli import inputs
from gmmhmm.cli.per_rank import run_job, run_on_devices
from gmmhmm.cli.summary import done_line, print_summary
from gmmhmm.runtime.settings import TrainerSettings


def run(cfg: DictConfig) -> None:
    run_on_devices(calibrate_rank, cfg, "calibrate")


def calibrate_rank(cfg: DictConfig, out: Path, trainer: TrainerSettings) -> None:
    from gmmhmm.jobs.calibrate import CalibrateJob
    from gmmhmm.jobs.run_folder import RunFolder

    model = inputs.model(cfg)
    corpus = inputs.corpus(cfg)
    labels = inputs.labels(cfg, corpus, tier=str(cfg.tier))
    folder = RunFolder(out, "calibrate", inputs.files(cfg, "model", "lexicon", "labels", data=corpus))
    job = CalibrateJob(model, corpus, labels, folder)
    job.claim_folder()
    report = run_job(job, trainer)
    if report is None:
        return
    test = report.findings
    lines = [
        done_line(report, job.done),
        f"Mean error at {test.boundaries} boundaries of {test.level}, leaving out {test.left_out_in_turn} in turn: "
        f"{test.error_before_ms:.1f} ms before, {test.error_after_ms:.1f} ms after.",
    ]
    if not test.is_calibrated:
        lines.append("No clear gain could be shown, so the new model places boundaries as the old one does.")
    print_summary(report, out, [*lines, f"Model: {out / 'model'}"])
