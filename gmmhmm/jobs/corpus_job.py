"""Working through a corpus in groups of one speaker's utterances.

The groups do not depend on the number of devices, so neither do the results. Each finished group is saved,
and a run that is started again does only those that are missing or whose inputs have changed.
"""

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from tqdm import tqdm

from gmmhmm import atomic
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.storage import model_digest
from gmmhmm.audio.reading import rough_seconds
from gmmhmm.corpus.notes import gathered
from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Corpus, Skipped, Utterance, corpus_digest
from gmmhmm.errors import UserError
from gmmhmm.features.extraction import bandwidth_warnings
from gmmhmm.jobs.process_count import process_count
from gmmhmm.jobs.result_files import STATE_FOLDER, Placement
from gmmhmm.jobs.run_folder import SAVED_GROUPS, RunFolder
from gmmhmm.jobs.run_identity import as_stored
from gmmhmm.jobs.run_report import REPORT, Report
from gmmhmm.jobs.saved_groups import SavedGroups, still_holds
from gmmhmm.kernels.ragged import balanced_runs
from gmmhmm.lazy import cached_property
from gmmhmm.paths import run_command
from gmmhmm.progress import progress_bar
from gmmhmm.runtime.devices import is_first_rank
from gmmhmm.runtime.forked_workers import can_fork, share_with_forks
from gmmhmm.search.compute import Compute
from gmmhmm.serialising import json_text, read_json
from gmmhmm.speakers.device.usage import DeviceUsage
from gmmhmm.speakers.grouping import by_speaker, map_groups

_GROUP_SECONDS = 900.0


class UtteranceResult(Protocol):
    """What every job's record of one utterance has."""

    @property
    def duration(self) -> float: ...
    @property
    def sample_rate(self) -> int: ...
    @property
    def adapted(self) -> bool: ...


Result = TypeVar("Result", bound=UtteranceResult)
Findings = TypeVar("Findings")
Written = TypeVar("Written")  # findings, or None where nothing was written


class Group(NamedTuple):
    """Utterances of one speaker that are normalised and adapted together."""

    utterances: list[Utterance]
    seconds: float
    key: str  # of its saved results


class CorpusJob(ABC, Generic[Result, Findings]):
    """A subclass says how to process a group, and how to write the results of all."""

    command: ClassVar[str]
    done: ClassVar[str]  # what the report calls an utterance that has a result
    outcomes_type: type[Outcomes[Result]]  # by which a saved group is read back
    keeps_groups: ClassVar[bool] = True  # once the run has ended, for the next one
    gains_by_forks: ClassVar[bool] = False  # if so, `process` may change nothing of the job but its `files`

    def __init__(self, model: Model, corpus: Corpus, folder: RunFolder, settings: dict[str, Any]) -> None:
        self.model = model
        self.corpus = corpus
        self.folder = folder
        self.out = folder.out
        self.files = folder.files
        self.settings = settings
        self.timings: dict[str, float] = {}
        self.device_usage = DeviceUsage()
        self._started = time.perf_counter()
        self._finished: dict[int, Outcomes[Result]] = {}  # groups that need not be read back
        self._reused = 0  # utterances whose results an earlier run saved

    @abstractmethod
    def result_files(self) -> list[Path]:
        """Every file and folder that the job may write, besides its report."""

    def unrecorded_files(self) -> Iterable[Path]:
        """The results of an earlier run that kept no ledger, beyond `result_files`."""
        return ()

    def model_warnings(self) -> list[str]:
        """What the user should know of the model before trusting these results."""
        return []

    def lacks_files(self, outcomes: Outcomes[Result]) -> bool:
        """Whether a saved group has files to write that only processing it again can make."""
        return False

    @abstractmethod
    def prepare(self, compute: Compute) -> None:
        """Make ready to process groups. Rank 0 goes first, so what it caches serves the others."""

    @abstractmethod
    def process(self, group: Group) -> Outcomes[Result]:
        """One group. Runs on any thread of any rank, or in a fork if the job `gains_by_forks`."""

    @abstractmethod
    def write_results(self, results: dict[Utterance, Result]) -> Findings:
        """Write the merged files, and return what the report should add. There is at least one result."""

    def claim_folder(self, **inputs: str) -> None:
        """Take `out`. `inputs` are digests of what the results depend on besides the settings, model and corpus."""
        identity = as_stored(self.settings | inputs | {"model": model_digest(self.model)})
        self._saved = SavedGroups(self.out / SAVED_GROUPS, self.outcomes_type, identity)
        self._claim(identity | {"data": corpus_digest(self.corpus)})

    @cached_property
    def groups(self) -> list[Group]:
        """Longest first."""
        groups = []
        for utterances in by_speaker(self.corpus.utterances):
            seconds = np.array([rough_seconds(utterance) for utterance in utterances])
            for run in balanced_runs(seconds, _GROUP_SECONDS):
                groups.append(Group(utterances[run], float(seconds[run].sum()), self._saved.key(utterances[run])))
        return sorted(groups, key=lambda group: -group.seconds)

    def pending(self) -> list[int]:
        """The groups still to do. For one rank to call, before any writes: it also clears up after a killed run."""
        return self._pending

    def pending_seconds(self) -> float:
        """The audio of the `pending` groups."""
        return sum(self.groups[number].seconds for number in self.pending())

    @cached_property
    def _pending(self) -> list[int]:
        written = {(self.out / name).parent for name in self.files.ledger.names()}
        atomic.remove_scratch({self.out, self.out / STATE_FOLDER, self._saved.folder, *written})
        pending = []
        for number, group in enumerate(self.groups):
            outcomes = self._saved.load(group.key)
            if outcomes is not None and self._is_reusable(group, outcomes):
                self._finished[number] = outcomes
                self._reused += len(outcomes.results)
            else:
                self._saved.forget(group.key)
                pending.append(number)
        return pending

    def run_groups(self, numbers: Sequence[int], compute: Compute, advance: Callable[[int], object]) -> None:
        """Process and save these groups. `advance` is told of the utterances done."""

        def run(number: int) -> None:
            self._finished[number] = self._run_group(number)
            advance(len(self.groups[number].utterances))

        map_groups(run, numbers, compute, self.device_usage)

    def progress(self, numbers: Sequence[int], note: str = "", show: bool = True) -> tqdm:
        """A bar for the utterances of these groups."""
        total = sum(len(self.groups[number].utterances) for number in numbers)
        return progress_bar(self.command + note, total, "utterance", show=show)

    def run_here(self, compute: Compute) -> Report[Findings]:
        """The whole job on one device."""
        self.prepare(compute)
        pending = self.pending()
        seconds = [self.groups[number].seconds for number in pending]
        processes = process_count(seconds, compute.workers, compute.memory)
        with self.progress(pending) as bar:
            if self.gains_by_forks and can_fork() and processes > 1:
                self._run_with_forks(pending, processes, bar.update)
            else:
                self.run_groups(pending, compute, bar.update)
        return self.merge()

    def merge(self) -> Report[Findings]:
        """Write the results and the report, once every group is done. It is an error if all was skipped."""
        self.files.ledger.refresh()
        outcomes = Outcomes.joined(map(self._required_outcomes, range(len(self.groups))))
        results = {
            utterance: outcomes.results[utterance.id]
            for utterance in self.corpus.utterances
            if utterance.id in outcomes.results
        }
        skipped = [*self.corpus.skipped, *outcomes.skipped]
        if not results:
            example = f" For example, {skipped[0].id}: {skipped[0].reason}." if skipped else ""
            # The cause may be a disk that is not mounted, so a run that fails removes nothing.
            self.folder.finish(self._report(results, None, skipped), remove_obsolete=False)
            earlier = " An earlier run's results are still there." if self.files.ledger.names() else ""
            raise UserError(
                f"No utterance could be {self.done}.{example} {self.out / REPORT} has every reason.{earlier}"
            )
        report = self.folder.finish(self._report(results, self.write_results(results), skipped))
        self._saved.keep_only(group.key for group in self.groups if self.keeps_groups)
        return report

    def _run_group(self, number: int) -> Outcomes[Result]:
        group = self.groups[number]
        outcomes = self.process(group)
        self._saved.save(group.key, outcomes)
        return outcomes

    def _run_with_forks(self, numbers: Sequence[int], processes: int, advance: Callable[[int], object]) -> None:
        """As `run_groups`. A fork's outcomes come back through its saved group, as a rank's do."""
        parent = os.getpid()

        def run(number: int) -> list[Placement]:
            outcomes = self._run_group(number)
            if os.getpid() == parent:  # in a fork they would only pile up
                self._finished[number] = outcomes
            return self.files.new_placements()

        def receive(number: int, placements: list[Placement]) -> None:
            self.files.adopt(placements)
            self._finished[number] = self._required_outcomes(number)
            advance(len(self.groups[number].utterances))

        *others, shortest = numbers
        receive(shortest, run(shortest))  # before the forks, so that the kernels are loaded or compiled once for all
        share_with_forks(run, others, receive, processes)

    def _report(self, results: dict[Utterance, Result], findings: Written, skipped: list[Skipped]) -> Report[Written]:
        seconds = time.perf_counter() - self._started
        audio_seconds = sum(result.duration for result in results.values())
        rates = [result.sample_rate for result in results.values()]
        unadapted = sorted({utterance.speaker for utterance, result in results.items() if not result.adapted})
        timings = {"seconds": round(seconds, 2), "audio_seconds": round(audio_seconds, 2)} | self.timings
        warnings = bandwidth_warnings(rates, self.model.front_end.settings) + self.model_warnings()
        return Report(
            counts={"utterances": len(results) + len(skipped), self.done: len(results), "skipped": len(skipped)},
            reused=self._reused,
            timings=timings | self.device_usage.figures(),  # which also differ from one run of a job to the next
            findings=findings,
            corpus_notes=gathered(self.corpus.notes) or None,
            warnings=warnings + self.device_usage.warnings(),
            settings=self.settings,
            unadapted_speakers=None if self.model.adaptation == "none" else unadapted,
            skipped=skipped,
        )

    def _claim(self, identity: dict[str, Any]) -> None:
        """The results of utterances that have gone are deleted, so a slip in out= must not pass for a new corpus."""
        listing = self.out / STATE_FOLDER / "utterances.json"
        ids = [utterance.id for utterance in self.corpus.utterances]
        earlier = set(read_json(listing, list[str]) or ())
        has_results = run_command(self.out) == self.command and bool(self.files.ledger.names())
        is_other_corpus = bool(earlier) and earlier.isdisjoint(ids)
        if has_results and is_other_corpus and not self.folder.overwrite:
            raise UserError(
                f"{self.out} holds the results of other utterances, such as {min(earlier)}, which would be lost. "
                "Choose another out=, or add overwrite=true."
            )
        self.folder.claim(identity, self.result_files(), self.unrecorded_files())
        if is_first_rank():
            atomic.write_if_changed(listing, atomic.encoded(json_text(ids)))

    def _is_reusable(self, group: Group, outcomes: Outcomes[Result]) -> bool:
        by_id = {utterance.id: utterance for utterance in group.utterances}
        rate = self.model.front_end.settings.sample_rate
        assert rate is not None
        skips_hold = all(still_holds(item, by_id[item.id], rate) for item in outcomes.skipped)
        return skips_hold and not self.lacks_files(outcomes)

    def _required_outcomes(self, number: int) -> Outcomes[Result]:
        outcomes = self._finished.get(number) or self._saved.load(self.groups[number].key)
        if outcomes is None:
            raise UserError(f"Results of another rank are missing from {self.out}. All nodes must share that folder.")
        return outcomes
