"""The training and validation utterances, streamed from the feature cache in batches."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from gmmhmm.acoustic.topology import Topology
from gmmhmm.audio.reading import SECONDS_PER_HOUR
from gmmhmm.audio.silence import STEADY
from gmmhmm.corpus.records import Corpus, Skipped, Utterance
from gmmhmm.errors import UserError
from gmmhmm.features.extraction import bandwidth_warnings
from gmmhmm.features.front_end import Cepstra
from gmmhmm.features.normalisation import normalised, shifts_and_scales
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.features.store import FeatureStore, Summary
from gmmhmm.features.timeline import Timeline
from gmmhmm.graph.pronunciation_table import PronunciationTable, too_short
from gmmhmm.kernels.ragged import balanced_runs, offsets_of
from gmmhmm.lexicon.phrase import Term, is_noise, readings_of
from gmmhmm.progress import progress_bar
from gmmhmm.runtime import ranks
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.runtime.sharding import assign_ranks
from gmmhmm.search.compute import Compute
from gmmhmm.threads import parallel_map
from gmmhmm.training.augmentation import Original, degraded_copies
from gmmhmm.training.batches import Batch, BatchCache
from gmmhmm.training.perturbation import SPEEDS, speed_copies
from gmmhmm.training.segment import TrainingSegment
from gmmhmm.training.trimming import find_speech
from gmmhmm.training.words import TrainingWords

_NO_RANK = -1
_UNLIMITED_FRAMES = 1e18
_QUIET_SECONDS = 0.15  # longer than the closure of a stop


@dataclass(frozen=True)
class Subset:
    """A part of the training utterances. The default is all of them, as they were recorded."""

    hours: float | None = None
    shortest: bool = False  # which are easiest to align from nothing; otherwise a random choice
    perturbed: bool = False  # with the copies at other speeds
    degraded: bool = False  # with the degraded copies of its utterances, which do not count towards `hours`


class TrainingData:
    """Every rank knows each utterance's length, speaker and words, but reads only the frames of its own.

    An utterance's number is its place in `utterances`, and indexes each array of shape [U].
    """

    utterances: list[Utterance]  # for training, then held out, then the copies at other speeds, then degraded ones
    unlisted: list[Skipped]  # those that the corpora had left out already
    faults: dict[int, str]  # why each utterance is not usable, apart from the copies
    is_copy: np.ndarray  # bool [U]
    is_degraded: np.ndarray  # bool [U]: a copy that has its original's frames, and then perhaps those of a pause
    originals: np.ndarray  # [U]: the number of the utterance that each is a copy of, or else its own
    held_out: np.ndarray  # bool [U]
    usable: np.ndarray  # bool [U]: readable, and long enough for its transcript
    frames: np.ndarray  # [U]: of speech, and 0 if the audio is unreadable
    speakers: np.ndarray  # [U]: rows of the speaker transforms
    shared_speakers: set[int]  # those with an utterance on another rank
    words: tuple[Term, ...]  # of the transcripts and their phrases; the first, None, is spoken noise
    transcripts: list[np.ndarray]  # each utterance's indices into `words`
    word_source: TrainingWords
    warnings: list[str]

    def __init__(
        self,
        train: Corpus,
        valid: Corpus | None,
        *,
        words: TrainingWords,
        topology: Topology,
        features: FeatureSettings,
        cache: Path,
        compute: Compute,
        trainer: TrainerSettings,
        seed: int,
        perturb: bool,
        trim: bool,
    ) -> None:
        """Computes any features that `cache` lacks. Every rank must call it, since they share that work."""
        self.features = features
        self.compute = compute
        self._seed = seed
        self._list_utterances(train, valid, perturb)

        self._open_store = partial(
            FeatureStore,
            settings=features,
            folder=cache,
            device=compute.device,
            find_speech=find_speech if trim else None,
        )
        summaries = self._compute_features()
        self.warnings = self._bandwidth_warnings(summaries)

        self.word_source = words
        errors = self._read_transcripts()
        table = PronunciationTable.of(self.words, words.lexicon, topology, silence=0.5)  # any probability would do
        self.words = table.words
        faults = [error or fault for error, fault in zip(errors, self._faults(summaries, table))]
        self._skip_unusable(self._fewest_frames(table, topology), faults)
        self._require_training_utterances()
        self._arrange(summaries)

        self._batch_frames = trainer.batch_frames or _UNLIMITED_FRAMES
        self._batches: list[Batch] = []
        self._batches_key: Hashable = None
        self.batch_cache = BatchCache(max_bytes=trainer.cache_gb * 1e9)

    def add_degraded_copies(self, copies: float) -> None:
        """About so many of each usable training utterance. Every rank must call it."""
        recorded = self.chosen(Subset()).tolist()
        originals = [Original(number, self.utterances[number], self.timeline(number)) for number in recorded]
        made = degraded_copies(originals, copies, self._seed)
        self.utterances = [*self.utterances, *(copy.utterance for copy in made)]
        self.transcripts += [self.transcripts[copy.original] for copy in made]
        self.originals = np.append(self.originals, [copy.original for copy in made])
        added = np.ones(len(made), bool)
        self.is_copy = np.append(self.is_copy, added)
        self.is_degraded = np.append(self.is_degraded, added)
        self.held_out = np.append(self.held_out, ~added)

        summaries = self._compute_features()
        self.usable = np.append(self.usable, added) & (self.frames > 0)
        self._arrange(summaries)

    def _list_utterances(self, train: Corpus, valid: Corpus | None, perturb: bool) -> None:
        self.utterances = list(train.utterances)
        self.unlisted = list(train.skipped)
        if valid:
            self.utterances += valid.utterances
            self.unlisted += valid.skipped
        self.originals = np.arange(len(self.utterances))
        if perturb:
            self.utterances += speed_copies(train)
            self.originals = np.append(self.originals, np.tile(np.arange(len(train.utterances)), len(SPEEDS)))
        self.is_degraded = np.zeros(len(self.utterances), bool)
        self.is_copy = np.array([utterance.speed != 1 for utterance in self.utterances], bool)
        after_training = np.arange(len(self.utterances)) >= len(train.utterances)
        self.held_out = after_training & ~self.is_copy

    def _compute_features(self) -> list[Summary]:
        self._store = self._open_store(self.utterances)
        summaries = self._summarise_audio()
        self.frames = np.concatenate([summary.frames for summary in summaries])
        return summaries

    def _arrange(self, summaries: list[Summary]) -> None:
        """Give each utterance its speaker's number, its normalisation, its rank and its place in a random order."""
        self.speakers = self._number_speakers()
        self._normalisation = self._estimate_normalisation(summaries)
        self._ranks = self._assign_ranks()
        elsewhere = self.usable & (self._ranks != ranks.rank())
        self.shared_speakers = set(self.speakers[elsewhere].tolist())
        self._shuffle_keys = np.random.RandomState(self._seed).uniform(size=len(self.utterances))

    def _number_speakers(self) -> np.ndarray:
        """A speaker who is in both corpora counts as two, so that held-out speech shapes nothing in training."""
        names = [f"{int(held_out)}{utterance.speaker}" for held_out, utterance in zip(self.held_out, self.utterances)]
        _, numbers = np.unique(names, return_inverse=True)
        return numbers

    def _summarise_audio(self) -> list[Summary]:
        """A summary of each shard of the feature store, which the ranks fill between them.

        They take shards in turn: of two ranks, rank 1 has shards 1, 3 and 5, so shard 5 is at place 2 of its share.
        """
        shard_count = len(self._store.keys)
        rank_count = ranks.rank_count()
        shards = range(ranks.rank(), shard_count, rank_count)
        with progress_bar("features", total=len(shards), unit="batch", show=ranks.rank() == 0) as bar:

            def summarise(shard: int) -> Summary:
                summary = self._store.summary(shard)
                bar.update()
                return summary

            share = parallel_map(summarise, shards)
        shares = ranks.from_every_rank(share)
        return [shares[shard % rank_count][shard // rank_count] for shard in range(shard_count)]

    def _bandwidth_warnings(self, summaries: list[Summary]) -> list[str]:
        rates = [rate for summary in summaries for rate in summary.source_rates]
        recorded = [rate for rate, is_copy in zip(rates, self.is_copy) if rate and not is_copy]
        return bandwidth_warnings(recorded, self.features)

    def _read_transcripts(self) -> list[str | None]:
        """Returns what is wrong with each, if anything."""
        word_numbers: dict[Term, int] = {None: 0}
        self.transcripts = []
        errors: list[str | None] = []
        unread = [utterance.text or "" for utterance in self.utterances if not isinstance(utterance, TrainingSegment)]
        texts = self.word_source.read(unread)
        for utterance in self.utterances:
            terms: Sequence[Term]
            if isinstance(utterance, TrainingSegment):
                terms = utterance.terms
                errors.append(None)
            else:
                text = next(texts)
                terms = text.terms
                errors.append(text.error)
            transcript = [word_numbers.setdefault(term, len(word_numbers)) for term in terms]
            self.transcripts.append(np.array(transcript, np.int32))
        self.words = tuple(word_numbers)
        if all(map(is_noise, self.words)):
            raise UserError("The lexicon has none of the transcripts' words. `gmmhmm validate` lists them.")
        return errors

    @property
    def unknown_words(self) -> Counter[str]:
        """As they were written. They are spoken noise."""
        return Counter(self.word_source.coverage.unknown_words)

    def word_counts(self) -> dict[str | None, float]:
        """How often each entry, or noise, is spoken in the training utterances. A token's readings share it equally."""
        tokens = np.concatenate([self.transcripts[number] for number in self.chosen(Subset())])
        counts: dict[str | None, float] = defaultdict(float)
        for term, count in zip(self.words, np.bincount(tokens, minlength=len(self.words)).tolist()):
            readings = readings_of(term)
            for word in (word for reading in readings for word in reading if count):
                counts[word] += count / len(readings)
        return dict(counts)

    def _fewest_frames(self, table: PronunciationTable, topology: Topology) -> np.ndarray:
        """[U]: the length of the shortest path through each transcript."""
        of_words = table.fewest_frames(topology)
        return np.array([max(of_words[transcript].sum(), 1) for transcript in self.transcripts])

    def _faults(self, summaries: list[Summary], table: PronunciationTable) -> list[str]:
        """What is wrong with each utterance's audio, if anything. A steady sound may be one held phone."""
        faults = [fault for summary in summaries for fault in summary.faults]
        is_steady = [steady for summary in summaries for steady in summary.is_steady]
        return [
            STEADY if steady and not table.is_one_phone(words) else fault
            for fault, steady, words in zip(faults, is_steady, self.transcripts)
        ]

    def _skip_unusable(self, fewest_frames: np.ndarray, faults: list[str]) -> None:
        self.usable = (self.frames >= fewest_frames) & np.array([not fault for fault in faults])
        self.faults = {}
        for number in np.flatnonzero(~self.usable & ~self.is_copy).tolist():
            reason = faults[number]
            if not reason:
                reason = too_short(self.frames[number], fewest_frames[number], self.features.seconds_per_frame)
            self.faults[number] = reason

    @property
    def skipped(self) -> list[Skipped]:
        """All that are left out from the start."""
        return [*self.unlisted, *(Skipped(self.utterances[number].id, fault) for number, fault in self.faults.items())]

    def _require_training_utterances(self) -> None:
        if len(self.chosen(Subset())):
            return
        example = f" For example, {self.skipped[0].id}: {self.skipped[0].reason}." if self.skipped else ""
        raise UserError(f"No utterance can be trained on.{example} `gmmhmm validate` lists every fault.")

    def _estimate_normalisation(self, summaries: list[Summary]) -> np.ndarray:
        """[U, 2, cepstra]: each usable utterance's shift and scale."""
        moments = np.concatenate([summary.moments for summary in summaries])
        normalisation = np.zeros((len(self.utterances), 2, self.features.cepstra), np.float32)
        normalisation[self.usable] = shifts_and_scales(moments[self.usable], self.speakers[self.usable], self.features)
        return normalisation

    def _assign_ranks(self) -> np.ndarray:
        """[U]: each usable utterance's rank. Each kind is balanced alone, since a pass may read only some kinds."""
        assigned = np.full(len(self.utterances), _NO_RANK)
        recorded_for_training = ~self.held_out & ~self.is_copy
        at_other_speeds = self.is_copy & ~self.is_degraded
        for kind in (self.held_out, at_other_speeds, self.is_degraded, recorded_for_training):
            members = self.usable & kind
            assigned[members] = assign_ranks(self.frames[members], self.speakers[members], ranks.rank_count())
        return assigned

    def chosen(self, subset: Subset) -> np.ndarray:
        """The rising numbers of the training utterances in `subset`, on all ranks."""
        numbers = self._chosen_undegraded(subset)
        if not subset.degraded:
            return numbers
        copies = self.usable & self.is_degraded & np.isin(self.originals, numbers)
        return np.append(numbers, np.flatnonzero(copies))

    def _chosen_undegraded(self, subset: Subset) -> np.ndarray:
        eligible = self.usable & ~self.held_out & ~self.is_degraded
        if not subset.perturbed:
            eligible &= ~self.is_copy
        numbers = np.flatnonzero(eligible)
        if subset.hours is None:
            return numbers
        sort_keys = self.frames if subset.shortest else self._shuffle_keys
        numbers = numbers[np.argsort(sort_keys[numbers], kind="stable")]
        seconds_before = offsets_of(self.frames[numbers])[:-1] * self.features.seconds_per_frame
        return np.sort(numbers[seconds_before < SECONDS_PER_HOUR * subset.hours])

    def hours(self, subset: Subset) -> float:
        """The length of `subset` as it was recorded: a model's size does not grow with the copies."""
        recorded_frames = np.where(self.is_copy, 0, self.frames)
        total = recorded_frames[self.chosen(subset)].sum()
        return float(total) * self.features.seconds_per_frame / SECONDS_PER_HOUR

    def degraded_share(self, subset: Subset) -> float:
        """The degraded copies in `subset`, for each utterance in it that was recorded."""
        numbers = self.chosen(subset)
        return float(self.is_degraded[numbers].sum() / max((~self.is_copy[numbers]).sum(), 1))

    def batches(self, subset: Subset, gaussians: int, diagonal: bool) -> list[Batch]:
        """This rank's batches for a model of so many Gaussians, the held-out ones last.

        The same batches are returned, with all that they keep, until the utterances or their grouping must change.
        """
        chosen = self.chosen(subset)
        depends_on_size = not (diagonal or self.compute.dense)
        key = (chosen.tobytes(), diagonal, gaussians if depends_on_size else None)
        if key != self._batches_key:
            held_out = np.flatnonzero(self.usable & self.held_out)
            self._batches = [
                *self._make_batches(chosen, gaussians, diagonal, held_out=False),
                *self._make_batches(held_out, gaussians, diagonal, held_out=True),
            ]
            self._batches_key = key
            self.batch_cache.reset()
        return self._batches

    def _make_batches(self, numbers: np.ndarray, gaussians: int, diagonal: bool, *, held_out: bool) -> list[Batch]:
        """Those of `numbers` that this rank holds, in order of speaker."""
        numbers = numbers[self._ranks[numbers] == ranks.rank()]
        numbers = numbers[np.argsort(self.speakers[numbers], kind="stable")]
        batches = []
        for run, compute in self.compute.batches(self.frames[numbers], gaussians, diagonal):
            members = numbers[run]
            for part in balanced_runs(self.frames[members], self._batch_frames):
                batches.append(Batch(members[part], held_out=held_out, compute=compute))
        return batches

    def timeline(self, number: int) -> Timeline:
        """Where the frames of an utterance lie in its audio."""
        return self._store.timeline(number)

    def cepstra(self, numbers: np.ndarray) -> Cepstra:
        """The normalised cepstra of these utterances, end to end."""
        frames = normalised(self._store.read(numbers.tolist()), self._normalisation[numbers])
        return Cepstra(frames, offsets=offsets_of(self.frames[numbers]), speakers=self.speakers[numbers])

    def clean_cepstra(self, numbers: np.ndarray) -> Cepstra:
        """Frame for frame like `cepstra`, but a degraded copy has the frames and the speaker of its original.

        The pause that was added to a copy is filled with the original's quietest moment, over and over.
        """
        clean = self.cepstra(np.where(self.is_degraded[numbers], self.originals[numbers], numbers))
        utterances = np.split(clean.frames, clean.offsets[1:-1])
        quiet_frames = round(_QUIET_SECONDS / self.features.seconds_per_frame)
        padded = [_padded(frames, count, quiet_frames) for frames, count in zip(utterances, self.frames[numbers])]
        return Cepstra(np.concatenate(padded), offsets=offsets_of(self.frames[numbers]), speakers=clean.speakers)


def _padded(cepstra: np.ndarray, frame_count: int, quiet_frames: int) -> np.ndarray:
    """Brought to `frame_count` by repeating the quietest run of `quiet_frames`."""
    if len(cepstra) == frame_count:
        return cepstra
    width = min(quiet_frames, len(cepstra))
    first = np.convolve(cepstra[:, 0], np.ones(width), "valid").argmin()
    pause = first + np.arange(frame_count - len(cepstra)) % width
    return np.concatenate([cepstra, cepstra[pause]])
