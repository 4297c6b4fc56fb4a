"""`report.json`: what a run did, and what it skipped."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

from gmmhmm.corpus.records import Skipped
from gmmhmm.jobs.serialising import to_plain, write_json

REPORT = "report.json"

Findings = TypeVar("Findings")


@dataclass(frozen=True, kw_only=True)
class Report(Generic[Findings]):
    """In the file, the fields of `findings` stand beside the others, and a field that is None is left out."""

    counts: dict[str, float]
    timings: dict[str, float] | None = None
    findings: Findings  # a dataclass of what only this kind of run has to say
    warnings: list[str] = field(default_factory=list)
    settings: dict[str, Any] | None = None
    unadapted_speakers: list[str] | None = None
    skipped: list[Skipped]

    def __post_init__(self) -> None:
        self.skipped.sort(key=lambda item: item.id)

    def write(self, out: Path) -> None:
        """Into the run folder `out`."""
        entries: dict[str, object] = {}
        for name, value in to_plain(self).items():
            if name == "findings":
                entries |= value or {}
            else:
                entries[name] = value
        write_json(out / REPORT, {name: value for name, value in entries.items() if value is not None})
