"""Decoding or aligning a corpus in groups of one speaker's utterances.

The groups do not depend on the number of devices, so neither do the results. Each finished group is saved,
and a run that is started again does only the rest.
"""

import json
import shutil
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from gmmhmm import atomic
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.storage import model_digest
from gmmhmm.audio.reading import audio_info
from gmmhmm.corpus.records import Corpus, Skipped, Utterance, corpus_digest
from gmmhmm.errors import UserError, UtteranceError
from gmmhmm.features.extraction import bandwidth_warnings
from gmmhmm.jobs.run_folder import REPORT, claim, write_report
from gmmhmm.kernels.ragged import balanced_runs
from gmmhmm.progress import progress_bar
from gmmhmm.search.compute import Compute
from gmmhmm.speakers.pipeline import map_groups

Record = dict[str, Any]  # one utterance's result as JSON holds it: `id`, then `reason` or the findings

_GROUP_SECONDS = 900.0
_USUAL_SECONDS = 10.0


def _seconds(utterance: Utterance) -> float:
    try:
        return _USUAL_SECONDS if utterance.command else audio_info(utterance).duration
    except UtteranceError:
        return 0.0


class CorpusJob(ABC):
    command: ClassVar[str]
    done: ClassVar[str]  # what the report calls an utterance that has a result

    def __init__(self, model: Model, corpus: Corpus, out: Path, settings: dict[str, Any]) -> None:
        self.model, self.corpus, self.out, self.settings = model, corpus, out, settings
        self._parts, self._started = out / ".parts", time.perf_counter()
        self.timings: dict[str, float] = {}

    @abstractmethod
    def result_files(self) -> list[Path]: ...

    @abstractmethod
    def prepare(self, compute: Compute) -> None:
        """Make ready to process groups. Rank 0 goes first, so what it caches serves the others."""

    @abstractmethod
    def process(self, utterances: Sequence[Utterance]) -> list[Record]: ...

    @abstractmethod
    def write_results(self, results: list[tuple[Utterance, Record]]) -> dict[str, Any]:
        """Write the merged files, and return what the report should add."""

    def claim_folder(self, **inputs: str) -> None:
        identity = self.settings | inputs | {"model": model_digest(self.model), "data": corpus_digest(self.corpus)}
        claim(self.out, self.command, identity, [self._parts, *self.result_files()])

    @cached_property
    def groups(self) -> list[tuple[float, list[Utterance]]]:
        """Each group with its seconds of audio, longest first."""
        speakers: dict[str, list[Utterance]] = {}
        for utterance in self.corpus.utterances:
            speakers.setdefault(utterance.speaker, []).append(utterance)
        groups = []
        for utterances in speakers.values():
            seconds = np.array([_seconds(utterance) for utterance in utterances])
            groups += [(float(seconds[run].sum()), utterances[run]) for run in balanced_runs(seconds, _GROUP_SECONDS)]
        return sorted(groups, key=lambda group: -group[0])

    def _saved(self, group: int) -> list[Record] | None:
        try:
            return json.loads((self._parts / f"{group}.json").read_bytes())
        except (OSError, ValueError):
            return None

    def pending(self) -> list[int]:
        """The groups still to do. For one rank to call, before any writes: it also clears up after a killed run."""
        atomic.remove_scratch({self.out, self._parts, *(path.parent for path in self.result_files())})
        return [group for group in range(len(self.groups)) if self._saved(group) is None]

    def run_groups(self, groups: Sequence[int], compute: Compute, advance: Callable[[int], object]) -> None:
        def run(group: int) -> None:
            utterances = self.groups[group][1]
            atomic.write_text(self._parts / f"{group}.json", json.dumps(self.process(utterances)))
            advance(len(utterances))

        map_groups(run, groups, compute)

    def progress(self, groups: Sequence[int], note: str = "", show: bool = True) -> Any:
        total = sum(len(self.groups[group][1]) for group in groups)
        return progress_bar(self.command + note, total, "utterance", show=show)

    def run_here(self, compute: Compute) -> dict[str, Any]:
        """The whole job on one device."""
        self.prepare(compute)
        pending = self.pending()
        with self.progress(pending) as bar:
            self.run_groups(pending, compute, bar.update)
        return self.merge()

    def merge(self) -> dict[str, Any]:
        records: dict[str, Record] = {}
        for group in range(len(self.groups)):
            if (saved := self._saved(group)) is None:
                raise UserError(
                    f"Results of another rank are missing from {self.out}. All nodes must share that folder."
                )
            records |= {record["id"]: record for record in saved}
        skipped = [*self.corpus.skipped, *(Skipped(r["id"], r["reason"]) for r in records.values() if "reason" in r)]
        results = [(u, records[u.id]) for u in self.corpus.utterances if "reason" not in records[u.id]]
        findings = self.write_results(results) if results else {}
        seconds, heard = time.perf_counter() - self._started, sum(record["duration"] for _, record in results)
        report = {
            "counts": {"utterances": len(results) + len(skipped), self.done: len(results), "skipped": len(skipped)},
            "timings": {"seconds": round(seconds, 2), "audio_seconds": round(heard, 2)} | self.timings,
            **findings,
            "warnings": bandwidth_warnings(
                [record["sample_rate"] for _, record in results], self.model.front_end.settings
            ),
            "settings": self.settings,
        }
        if self.model.adaptation != "none":
            report["unadapted_speakers"] = sorted({u.speaker for u, record in results if not record["adapted"]})
        report = write_report(self.out, report, skipped)
        shutil.rmtree(self._parts, ignore_errors=True)
        if not results:
            first = f" For example, {skipped[0].id}: {skipped[0].reason}." if skipped else ""
            raise UserError(f"No utterance could be {self.done}.{first} {self.out / REPORT} has every reason.")
        return report
