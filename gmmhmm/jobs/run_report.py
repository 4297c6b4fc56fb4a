"""`report.json`: what a run did, and what it skipped."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

from gmmhmm import cache
from gmmhmm.corpus.notes import GatheredNotes
from gmmhmm.corpus.records import Skipped
from gmmhmm.jobs.result_files import Kept
from gmmhmm.serialising import read_json, to_plain, write_json

REPORT = "report.json"

Findings = TypeVar("Findings")


@dataclass(frozen=True, kw_only=True)
class Report(Generic[Findings]):
    """In the file, the fields of `findings` stand beside the others, and a field that is None is left out."""

    counts: dict[str, float]
    reused: int | None = None  # utterances whose results an earlier run had saved
    timings: dict[str, float] | None = None
    findings: Findings  # a dataclass of what only this kind of run has to say
    corpus_notes: GatheredNotes | None = None  # what was guessed in reading the corpus
    warnings: list[str] = field(default_factory=list)
    settings: dict[str, Any] | None = None
    unadapted_speakers: list[str] | None = None
    kept: list[Kept] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)  # results of an earlier run that are none of this one
    skipped: list[Skipped]

    def __post_init__(self) -> None:
        self.skipped.sort(key=lambda item: item.id)

    def write(self, out: Path) -> None:
        """Into the run folder `out`, with a checksum by which an edit shows."""
        entries: dict[str, object] = {}
        for name, value in to_plain(self).items():
            if name == "findings":
                entries |= value or {}
            else:
                entries[name] = value
        entries = {name: value for name, value in entries.items() if value is not None}
        write_json(out / REPORT, entries | {"checksum": _checksum(entries)})


def read_report(out: Path) -> dict[str, Any] | None:
    """The entries of a run's report. None if it has none, or the file is someone else's."""
    entries = read_json(out / REPORT, dict[str, Any])
    return entries if entries and {"counts", "skipped"} <= entries.keys() else None


def is_edited(entries: dict[str, Any]) -> bool:
    """False too for the report of a version that wrote no checksum."""
    return "checksum" in entries and entries["checksum"] != _checksum(entries)


def _checksum(entries: dict[str, Any]) -> str:
    """Without the timings, so that two runs of one job still differ in nothing else."""
    return cache.digest(json.dumps({name: entries[name] for name in entries if name not in ("timings", "checksum")}))
