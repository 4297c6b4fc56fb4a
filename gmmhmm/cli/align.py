"""`gmmhmm align`"""

from pathlib import Path

from omegaconf import DictConfig

from gmmhmm.cli import inputs, values
from gmmhmm.cli.per_rank import run_job, run_on_devices
from gmmhmm.cli.summary import done_line, print_summary
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.search.settings import AlignmentSettings

_OVERLONG_NAMED = 5


def run(cfg: DictConfig) -> None:
    run_on_devices(align_rank, cfg, "align")


def align_rank(cfg: DictConfig, out: Path, trainer: TrainerSettings) -> None:
    from gmmhmm.jobs.align import AlignJob
    from gmmhmm.jobs.alignment_files import Format
    from gmmhmm.jobs.run_folder import RunFolder

    formats = values.typed(cfg, "formats", tuple[Format, ...])
    settings = values.group(cfg, "alignment", AlignmentSettings)
    model = inputs.model(cfg)
    corpus = inputs.corpus(cfg)
    folder = RunFolder(out, "align", inputs.files(cfg, "model", "lexicon", data=corpus), overwrite=cfg.overwrite)
    job = AlignJob(model, corpus, folder, settings, formats)
    job.claim_folder()
    report = run_job(job, trainer)
    if report is None:
        return
    findings = report.findings
    worst = findings.most_doubtful_first[0]
    lines = [
        done_line(report, job.done),
        f"Alignments: {out}",
        f"Most doubtful: {worst.id} (confidence {worst.confidence:.2f})",
    ]
    if findings.flags:
        lines.append(
            f"{len(findings.flags)} places where audio and transcript disagree are under `flags` in the report."
        )
    for item in findings.overlong[:_OVERLONG_NAMED]:
        kind = item.tier.removesuffix("s")
        lines.append(
            f"Check {item.id}: the {kind} '{item.label}' lasts {item.end - item.start:.1f} s from {item.start:.2f} s."
        )
    if len(findings.overlong) > _OVERLONG_NAMED:
        lines.append(
            f"{len(findings.overlong) - _OVERLONG_NAMED} more such words and phones are under `overlong` in the report."
        )
    print_summary(report, out, lines, findings.unknown_words)
