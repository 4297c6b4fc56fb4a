"""The lines that close a run."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gmmhmm.jobs.run_report import REPORT, Report

_EXAMPLES = 3


def print_summary(
    report: Report[Any], out: Path, lines: Sequence[str], unknown_words: Mapping[str, int] | None = None
) -> None:
    """The command's own `lines`, then the warnings, what was unknown or skipped, and where the report is."""
    notes = [f"Warning: {warning}" for warning in report.warnings]
    if unknown_words:
        examples = ", ".join(list(unknown_words)[:_EXAMPLES])
        count = sum(unknown_words.values())
        notes.append(f"{count} words are not in the lexicon and were taken as spoken noise: {examples}...")
    notes += [f"Skipped {item.id}: {item.reason}" for item in report.skipped[:_EXAMPLES]]
    if len(report.skipped) > _EXAMPLES:
        notes.append(f"Skipped {len(report.skipped) - _EXAMPLES} more.")
    print(*lines, *notes, f"Report: {out / REPORT}", sep="\n")


def done_line(report: Report[Any], done: str) -> str:
    """Such as `Aligned 9 of 10 utterances (1.5 minutes of audio) in 2.0 s.`"""
    assert report.timings is not None
    return (
        f"{done.capitalize()} {report.counts[done]} of {report.counts['utterances']} utterances "
        f"({report.timings['audio_seconds'] / 60:.1f} minutes of audio) in {report.timings['seconds']:.1f} s."
    )
