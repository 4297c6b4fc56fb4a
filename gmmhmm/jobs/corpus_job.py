"""Working through a corpus in groups of one speaker's utterances.

The groups do not depend on the number of devices, so neither do the results. Each finished group is saved,
and a run that is started again does only the rest.
"""

import shutil
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from tqdm import tqdm

from gmmhmm import atomic
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.storage import model_digest
from gmmhmm.audio.reading import audio_info
from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Corpus, Skipped, Utterance, corpus_digest
from gmmhmm.errors import UserError, UtteranceError
from gmmhmm.features.extraction import bandwidth_warnings
from gmmhmm.jobs.run_folder import claim
from gmmhmm.jobs.run_report import REPORT, Report
from gmmhmm.jobs.serialising import read_json, write_json
from gmmhmm.kernels.ragged import balanced_runs
from gmmhmm.progress import progress_bar
from gmmhmm.search.compute import Compute
from gmmhmm.speakers.grouping import by_speaker, map_groups

_GROUP_SECONDS = 900.0
_USUAL_SECONDS = 10.0  # stands for the length of audio that only running a command would tell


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


class CorpusJob(ABC, Generic[Result, Findings]):
    """A subclass says how to process a group, and how to write the results of all."""

    command: ClassVar[str]
    done: ClassVar[str]  # what the report calls an utterance that has a result
    outcomes_type: type[Outcomes[Result]]  # by which a saved group is read back

    def __init__(self, model: Model, corpus: Corpus, out: Path, settings: dict[str, Any]) -> None:
        self.model = model
        self.corpus = corpus
        self.out = out
        self.settings = settings
        self.timings: dict[str, float] = {}
        self._parts = out / ".parts"
        self._started = time.perf_counter()
        self._finished: dict[int, Outcomes[Result]] = {}  # groups that need not be read back

    @abstractmethod
    def result_files(self) -> list[Path]:
        """Every file and folder that the job may write, besides its report."""

    @abstractmethod
    def prepare(self, compute: Compute) -> None:
        """Make ready to process groups. Rank 0 goes first, so what it caches serves the others."""

    @abstractmethod
    def process(self, utterances: Sequence[Utterance]) -> Outcomes[Result]:
        """One group. Runs on any thread of any rank."""

    @abstractmethod
    def write_results(self, results: dict[Utterance, Result]) -> Findings:
        """Write the merged files, and return what the report should add. There is at least one result."""

    def claim_folder(self, **inputs: str) -> None:
        """Take `out`. `inputs` are digests of what the results depend on besides the settings, model and corpus."""
        identity = self.settings | inputs | {"model": model_digest(self.model), "data": corpus_digest(self.corpus)}
        claim(self.out, self.command, identity, [self._parts, *self.result_files()])

    @cached_property
    def groups(self) -> list[Group]:
        """Longest first."""
        groups = []
        for utterances in by_speaker(self.corpus.utterances):
            seconds = np.array([_seconds(utterance) for utterance in utterances])
            for run in balanced_runs(seconds, _GROUP_SECONDS):
                groups.append(Group(utterances[run], float(seconds[run].sum())))
        return sorted(groups, key=lambda group: -group.seconds)

    def pending(self) -> list[int]:
        """The groups still to do. For one rank to call, before any writes: it also clears up after a killed run."""
        atomic.remove_scratch({self.out, self._parts, *(path.parent for path in self.result_files())})
        return [number for number in range(len(self.groups)) if self._outcomes(number) is None]

    def run_groups(self, numbers: Sequence[int], compute: Compute, advance: Callable[[int], object]) -> None:
        """Process and save these groups. `advance` is told of the utterances done."""

        def run(number: int) -> None:
            utterances = self.groups[number].utterances
            self._finished[number] = self.process(utterances)
            write_json(self._part(number), self._finished[number], indent=None)
            advance(len(utterances))

        map_groups(run, numbers, compute)

    def progress(self, numbers: Sequence[int], note: str = "", show: bool = True) -> tqdm:
        """A bar for the utterances of these groups."""
        total = sum(len(self.groups[number].utterances) for number in numbers)
        return progress_bar(self.command + note, total, "utterance", show=show)

    def run_here(self, compute: Compute) -> Report[Findings]:
        """The whole job on one device."""
        self.prepare(compute)
        pending = self.pending()
        with self.progress(pending) as bar:
            self.run_groups(pending, compute, bar.update)
        return self.merge()

    def merge(self) -> Report[Findings]:
        """Write the results and the report, once every group is done. It is an error if all was skipped."""
        outcomes = Outcomes.joined(map(self._required_outcomes, range(len(self.groups))))
        results = {
            utterance: outcomes.results[utterance.id]
            for utterance in self.corpus.utterances
            if utterance.id in outcomes.results
        }
        skipped = [*self.corpus.skipped, *outcomes.skipped]
        if not results:
            example = f" For example, {skipped[0].id}: {skipped[0].reason}." if skipped else ""
            self._finish(results, None, skipped)
            raise UserError(f"No utterance could be {self.done}.{example} {self.out / REPORT} has every reason.")
        return self._finish(results, self.write_results(results), skipped)

    def _finish(self, results: dict[Utterance, Result], findings: Written, skipped: list[Skipped]) -> Report[Written]:
        seconds = time.perf_counter() - self._started
        audio_seconds = sum(result.duration for result in results.values())
        rates = [result.sample_rate for result in results.values()]
        unadapted = sorted({utterance.speaker for utterance, result in results.items() if not result.adapted})
        report = Report(
            counts={"utterances": len(results) + len(skipped), self.done: len(results), "skipped": len(skipped)},
            timings={"seconds": round(seconds, 2), "audio_seconds": round(audio_seconds, 2)} | self.timings,
            findings=findings,
            warnings=bandwidth_warnings(rates, self.model.front_end.settings),
            settings=self.settings,
            unadapted_speakers=None if self.model.adaptation == "none" else unadapted,
            skipped=skipped,
        )
        report.write(self.out)
        shutil.rmtree(self._parts, ignore_errors=True)
        return report

    def _part(self, number: int) -> Path:
        return self._parts / f"{number}.json"

    def _outcomes(self, number: int) -> Outcomes[Result] | None:
        return self._finished.get(number) or read_json(self._part(number), self.outcomes_type)

    def _required_outcomes(self, number: int) -> Outcomes[Result]:
        outcomes = self._outcomes(number)
        if outcomes is None:
            raise UserError(f"Results of another rank are missing from {self.out}. All nodes must share that folder.")
        return outcomes


def _seconds(utterance: Utterance) -> float:
    try:
        return _USUAL_SECONDS if utterance.command else audio_info(utterance).duration
    except UtteranceError:
        return 0.0  # it is reported when it is read
