"""The lines that close a run."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gmmhmm.corpus.notes import note_lines
from gmmhmm.jobs.run_report import REPORT, Report

ADDING_WORDS = (
    "To add words, list a file of them last: lexicon=[english,extra.dict], "
    "or lexicon=[model,extra.dict] for a trained model's own."
)

_EXAMPLES = 3
_KEPT_EXAMPLES = 20


def print_summary(
    report: Report[Any], out: Path, lines: Sequence[str], unknown_words: Mapping[str, int] | None = None
) -> None:
    """The command's own `lines`, the warnings, what was guessed, unknown, skipped or kept, and where the report is."""
    notes = note_lines(report.corpus_notes or {})
    notes += [f"Warning: {warning}" for warning in report.warnings]
    findings = report.findings
    if getattr(findings, "guessed_words", None):
        notes.append(guesses_line(len(findings.guessed_words), out / findings.guesses_file))
    if unknown_words:
        examples = ", ".join(list(unknown_words)[:_EXAMPLES])
        count = sum(unknown_words.values())
        notes.append(
            f"{count} words are not in the lexicon and were taken as spoken noise: {examples}... {ADDING_WORDS}"
        )
    notes += [f"Skipped {item.id}: {item.reason}" for item in report.skipped[:_EXAMPLES]]
    if len(report.skipped) > _EXAMPLES:
        notes.append(f"Skipped {len(report.skipped) - _EXAMPLES} more.")
    notes += [f"Kept {out / item.file}: {item.reason}." for item in report.kept[:_KEPT_EXAMPLES]]
    if len(report.kept) > _KEPT_EXAMPLES:
        notes.append(f"Kept {len(report.kept) - _KEPT_EXAMPLES} more, which are under `kept` in the report.")
    if report.removed:
        notes.append(f"Removed {len(report.removed)} files that only the earlier run had, such as {report.removed[0]}.")
    print(*lines, *notes, f"Report: {out / REPORT}", sep="\n")


def guesses_line(word_count: int, file: Path) -> str:
    return (
        f"The pronunciations of {word_count} word(s) were guessed: {file}. "
        "To correct them, edit that file and list it after the lexicon, as in lexicon=[english,FILE]."
    )


def done_line(report: Report[Any], done: str) -> str:
    """Such as `Aligned 9 of 10 utterances (1.5 minutes of audio) in 2.0 s.`"""
    assert report.timings is not None
    reuse = f" Reused the saved results of {report.reused}." if report.reused else ""
    return (
        f"{done.capitalize()} {report.counts[done]} of {report.counts['utterances']} utterances "
        f"({report.timings['audio_seconds'] / 60:.1f} minutes of audio) in {report.timings['seconds']:.1f} s.{reuse}"
    )
