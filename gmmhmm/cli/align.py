"""`gmmhmm align`"""

from collections.abc import Iterator, Mapping
from pathlib import Path

from omegaconf import DictConfig

from gmmhmm.cli import inputs, values
from gmmhmm.cli.per_rank import run_job, run_on_devices
from gmmhmm.cli.summary import done_line, print_summary
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.search.settings import AlignmentSettings
from gmmhmm.text.tokens import LeftOutKind

_OVERLONG_NAMED = 5
_EXAMPLES = 3
_EXAMPLE_WIDTH = 40
_KIND_NAMES: dict[LeftOutKind, str] = {
    "label": "speaker label",
    "time": "time stamp",
    "comment": "comment",
    "markup": "other mark",
    "symbol": "symbol",
}


def run(cfg: DictConfig) -> None:
    run_on_devices(align_rank, cfg, "align")


def align_rank(cfg: DictConfig, out: Path, trainer: TrainerSettings) -> None:
    from gmmhmm.jobs.align import AlignJob
    from gmmhmm.jobs.alignment_files import Format
    from gmmhmm.jobs.review_page import PageAudio, summary_lines
    from gmmhmm.jobs.run_folder import RunFolder

    formats = values.typed(cfg, "formats", tuple[Format, ...])
    settings = values.group(cfg, "alignment", AlignmentSettings)
    page_audio = values.typed(cfg, "html_audio", PageAudio)
    model = inputs.model(cfg)
    corpus = inputs.corpus(cfg)
    folder = RunFolder(out, "align", inputs.files(cfg, "model", "lexicon", data=corpus), overwrite=cfg.overwrite)
    job = AlignJob(model, corpus, folder, settings, formats, page_audio)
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
    if "html" in formats:
        lines += summary_lines(report, out)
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
    lines += [*_left_out_lines(findings.left_out), *_reading_lines(findings.readings)]
    comments = findings.left_out.get("comment", {})
    unknown = {word: count for word, count in findings.unknown_words.items() if word not in comments}
    print_summary(report, out, lines, unknown)


def _left_out_lines(left_out: Mapping[LeftOutKind, Mapping[str, int]]) -> Iterator[str]:
    parts = []
    for kind, name in _KIND_NAMES.items():
        if kind in left_out:
            count = sum(left_out[kind].values())
            parts.append(f"{count} {name}{'s' if count > 1 else ''} ({_examples(list(left_out[kind]))})")
    if parts:
        yield f"Not taken as speech, and under `left_out` in the report: {'; '.join(parts)}."


def _reading_lines(readings: Mapping[str, Mapping[str, int]]) -> Iterator[str]:
    if readings:
        examples = [f'{written} as "{next(iter(spoken))}"' for written, spoken in list(readings.items())[:_EXAMPLES]]
        more = f", and {len(readings) - _EXAMPLES} more" if len(readings) > _EXAMPLES else ""
        yield f"Read {', '.join(examples)}{more}: see `readings` in the report."


def _examples(texts: list[str]) -> str:
    shown = [text if len(text) <= _EXAMPLE_WIDTH else f"{text[:_EXAMPLE_WIDTH]}..." for text in texts[:_EXAMPLES]]
    return ", ".join(shown + (["..."] if len(texts) > _EXAMPLES else []))
