"""The training and validation utterances, streamed from the feature cache in batches."""

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np

from gmmhmm.acoustic.topology import Topology
from gmmhmm.corpus.records import Corpus, Skipped, Utterance
from gmmhmm.errors import UserError
from gmmhmm.features.extraction import bandwidth_warnings
from gmmhmm.features.front_end import Cepstra
from gmmhmm.features.normalisation import normalised, shifts_and_scales
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.features.store import FeatureStore
from gmmhmm.graph.pronunciation_table import PronunciationTable, too_short
from gmmhmm.kernels.ragged import balanced_runs, offsets_of
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.progress import progress_bar
from gmmhmm.runtime import ranks
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.runtime.sharding import assign_ranks
from gmmhmm.search.compute import Compute
from gmmhmm.threads import parallel_map
from gmmhmm.training.survey import speed_copies


@dataclass(frozen=True)
class Subset:
    hours: float | None = None
    shortest: bool = False  # which are easiest to align from nothing; otherwise a random choice
    perturbed: bool = False  # with the copies at other speeds


@dataclass(eq=False)
class Batch:
    numbers: np.ndarray  # of its utterances, with each speaker's together
    held_out: bool
    compute: Compute
    kept: dict[str, tuple[Hashable, Any]] = field(default_factory=dict)


class TrainingData:
    """Every rank knows each utterance's length, speaker and words, but reads only the frames of its own."""

    def __init__(
        self,
        corpora: tuple[Corpus, Corpus | None],
        lexicon: Lexicon,
        topology: Topology,
        features: FeatureSettings,
        cache: Path,
        compute: Compute,
        trainer: TrainerSettings,
        seed: int,
        perturb: bool,
    ) -> None:
        train, valid = corpora
        self.utterances: list[Utterance] = [*train.utterances, *(valid.utterances if valid else ())]
        self.skipped: list[Skipped] = [*train.skipped, *(valid.skipped if valid else ())]
        self.utterances += speed_copies(train) if perturb else []
        self.is_copy = np.array([utterance.speed != 1 for utterance in self.utterances], bool)
        self.held_out = (np.arange(len(self.utterances)) >= len(train.utterances)) & ~self.is_copy
        self.features, self.compute, self._trainer = features, compute, trainer
        names = [f"{int(held)}{u.speaker}" for held, u in zip(self.held_out, self.utterances)]
        self.speakers = np.unique(names, return_inverse=True)[1]
        self._store = FeatureStore(self.utterances, features, cache, compute.device)
        faults = self._summarise_audio()
        needed = self._read_words(lexicon, topology)
        for number in np.flatnonzero((self.frames < needed) & ~self.is_copy):
            reason = faults[number] or too_short(self.frames[number], needed[number], features.seconds_per_frame)
            self.skipped.append(Skipped(self.utterances[number].id, reason))
        self.usable = self.frames >= needed
        if not len(self.chosen(Subset())):
            first = f" For example, {self.skipped[0].id}: {self.skipped[0].reason}." if self.skipped else ""
            raise UserError(f"No utterance can be trained on.{first} `gmmhmm validate` lists every fault.")
        self._normalisation = np.zeros((len(self.frames), 2, features.cepstra), np.float32)
        self._normalisation[self.usable] = shifts_and_scales(
            self._moments[self.usable], self.speakers[self.usable], features
        )
        self._owners = np.full(len(self.frames), -1)
        for kind in (self.held_out, self.is_copy, ~self.held_out & ~self.is_copy):
            part = self.usable & kind
            self._owners[part] = assign_ranks(self.frames[part], self.speakers[part], ranks.rank_count())
        self.shared_speakers = set(self.speakers[self.usable & (self._owners != ranks.rank())].tolist())
        self._lottery = np.random.RandomState(seed).uniform(size=len(self.frames))
        self._batches: tuple[Hashable, list[Batch]] = (None, [])
        self._kept_bytes, self._lock = 0, Lock()

    def _summarise_audio(self) -> list[str]:
        """The ranks fill the cache between them. Returns each utterance's fault, if it has one."""
        pieces = range(ranks.rank(), len(self._store.keys), ranks.rank_count())
        with progress_bar("features", len(pieces), "batch", show=ranks.rank() == 0) as bar:
            own = parallel_map(lambda piece: (self._store.summary(piece), bar.update())[0], pieces)
        shares = ranks.from_every_rank(own)
        summaries = [shares[piece % len(shares)][piece // len(shares)] for piece in range(len(self._store.keys))]
        self.frames = np.concatenate([summary.frames for summary in summaries])
        self._moments = np.concatenate([summary.moments for summary in summaries])
        rates = [rate for summary in summaries for rate in summary.source_rates]
        self.warnings = bandwidth_warnings([r for r, copy in zip(rates, self.is_copy) if r and not copy], self.features)
        return [fault for summary in summaries for fault in summary.faults]

    def _read_words(self, lexicon: Lexicon, topology: Topology) -> np.ndarray:
        """Returns the fewest frames that each utterance needs."""
        numbers: dict[str | None, int] = {None: 0}
        self.unknown_words: Counter[str] = Counter()
        self.transcripts = []
        for utterance in self.utterances:
            tokens = lexicon.tokenize(utterance.text or "")
            self.unknown_words.update(token.written for token in tokens if token.word is None and utterance.speed == 1)
            self.transcripts.append(np.array([numbers.setdefault(t.word, len(numbers)) for t in tokens], np.int32))
        self.words = tuple(numbers)
        if len(self.words) == 1:
            raise UserError("The lexicon has none of the transcripts' words. `gmmhmm validate` lists them.")
        fewest = PronunciationTable.of(self.words, lexicon, topology, 0.5).fewest_frames(topology)
        return np.array([max(fewest[words].sum(), 1) for words in self.transcripts])

    def chosen(self, subset: Subset) -> np.ndarray:
        """The numbers of the training utterances in `subset`, on all ranks."""
        numbers = np.flatnonzero(self.usable & ~self.held_out & (subset.perturbed | ~self.is_copy))
        if subset.hours is None:
            return numbers
        numbers = numbers[np.argsort((self.frames if subset.shortest else self._lottery)[numbers], kind="stable")]
        before = offsets_of(self.frames[numbers])[:-1]
        return np.sort(numbers[before * self.features.seconds_per_frame < 3600 * subset.hours])

    def hours(self, subset: Subset) -> float:
        """Of speech as it was recorded: a model's size does not grow with the copies."""
        frames = np.where(self.is_copy, 0, self.frames)[self.chosen(subset)].sum()
        return float(frames) * self.features.seconds_per_frame / 3600

    def batches(self, subset: Subset, gaussians: int, diagonal: bool) -> list[Batch]:
        """This rank's batches, the held-out ones last. They last, with what they keep, until the plan changes."""
        chosen = self.chosen(subset)
        key = (chosen.tobytes(), None if diagonal and not self.compute.dense else gaussians)
        if key != self._batches[0]:
            batches = []
            for held_out, numbers in ((False, chosen), (True, np.flatnonzero(self.usable & self.held_out))):
                numbers = numbers[self._owners[numbers] == ranks.rank()]
                numbers = numbers[np.argsort(self.speakers[numbers], kind="stable")]
                for run, compute in self.compute.batches(self.frames[numbers], gaussians, diagonal):
                    parts = balanced_runs(self.frames[numbers[run]], self._trainer.batch_frames or 1e18)
                    batches += [Batch(numbers[run][part], held_out, compute) for part in parts]
            self._batches, self._kept_bytes = (key, batches), 0
        return self._batches[1]

    def cepstra(self, numbers: np.ndarray) -> Cepstra:
        frames = normalised(self._store.read(numbers.tolist()), self._normalisation[numbers])
        return Cepstra(frames, offsets_of(self.frames[numbers]), self.speakers[numbers])

    def kept(self, batch: Batch, name: str, version: Hashable, make: Callable[[], Any]) -> Any:
        """`make()`, remembered while `version` holds and there is room. Only host arrays with `nbytes` are kept."""
        if name in batch.kept and batch.kept[name][0] == version:
            return batch.kept[name][1]
        value = make()
        with self._lock:
            self._kept_bytes -= batch.kept.pop(name)[1].nbytes if name in batch.kept else 0
            if self._kept_bytes + getattr(value, "nbytes", np.inf) <= self._trainer.cache_gb * 1e9:
                batch.kept[name] = version, value
                self._kept_bytes += value.nbytes
        return value
