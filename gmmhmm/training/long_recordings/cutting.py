"""Cutting long recordings where their words are sure, with a model that learns from what has been cut so far."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import TypeVar

import numpy as np

from gmmhmm.acoustic.model import Model
from gmmhmm.align.anchoring import anchored_pieces
from gmmhmm.align.pieces import Piece, Stretch
from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.lazy import cached_property
from gmmhmm.progress import progress_bar
from gmmhmm.runtime import ranks
from gmmhmm.search.compute import Compute
from gmmhmm.search.settings import AlignmentSettings
from gmmhmm.speakers.pipeline import SpeakerPipeline
from gmmhmm.threads import parallel_map
from gmmhmm.training.data import Subset, TrainingData
from gmmhmm.training.long_recordings.coarse_model import CoarseModel, Sums
from gmmhmm.training.long_recordings.excerpt import Coarsening, Excerpt
from gmmhmm.training.long_recordings.gaps import with_gaps_filled
from gmmhmm.training.long_recordings.seeding import seed_at_ends, seed_further_in
from gmmhmm.training.long_recordings.tracking import Track, track

Result = TypeVar("Result")
Pieces = dict[int, list[Piece]]  # by the utterance's number

LONG_SECONDS = AlignmentSettings().long_seconds  # of speech

_SHORT_ONES = -1  # in place of an utterance's number: short utterances end to end, which teach as a long one does
_SHORT_SECONDS = (20.0, 600.0)  # the least and the most of them
_SEEDED_RECORDINGS = 12
_SEARCHED_RECORDINGS = 3  # further in, if no end gives a seed
_SHARED_STEPS = 1000.0  # the weight of all recordings in the model of one
_MOST_ROUNDS = 4
_WELL_CUT = 0.99  # the share of a recording's speech after which it is not searched again
_MIN_PROGRESS = 0.03  # the share of a recording that a round must add, for it to have another
_MIN_PASSAGE_SECONDS = 4.0  # between two faults; a shorter one may have matched by chance
_MIN_SHARE = 0.2  # of a recording's speech or of its words; a wrong transcript may match less by chance


def long_utterances(data: TrainingData) -> list[int]:
    """The numbers of the usable utterances that are too long to be trained on whole."""
    is_long = data.frames * data.features.seconds_per_frame > LONG_SECONDS
    return np.flatnonzero(is_long & data.usable & ~data.is_copy).tolist()


class Cutter:
    """Cuts the long utterances of `data`. Every rank must use it alike, since they share the searches."""

    def __init__(self, data: TrainingData, model: Model) -> None:
        """`model` is the one that the run starts from, which may be untrained."""
        self._data = data
        self._model = model
        self._table = PronunciationTable.for_model(data.words, model)
        self._frame_rate = 1 / data.features.seconds_per_frame
        self._long = [number for number in long_utterances(data) if len(data.transcripts[number])]

    def cut(self, is_trained: bool) -> Pieces:
        """The pieces of each long utterance in which the words are sure, which may be none."""
        found: Pieces = {number: [] for number in long_utterances(self._data)}
        if is_trained:
            found |= _on_all_ranks(self._anchored, self._long, "cutting")
        if pending := [number for number in self._long if self._share(number, found[number]) < _WELL_CUT]:
            for number, pieces in self._tracked(pending).items():
                found[number] = max(found[number], pieces, key=_frame_count)
        return {number: pieces if self._is_credible(number, pieces) else [] for number, pieces in found.items()}

    def _anchored(self, number: int) -> list[Piece]:
        """By the run's own model, as `align` would cut it: the passages that go on for a while with no fault."""
        whole = self._whole(number)
        (batch,) = SpeakerPipeline(self._model, Compute()).batches([whole.cepstra])
        pieces = anchored_pieces(batch.search_input(None), whole.words, self._table)
        sure = []
        for is_faulty, group in itertools.groupby(pieces, key=lambda piece: bool(piece.fault)):
            passage = list(group)
            if not is_faulty and _frame_count(passage) >= _MIN_PASSAGE_SECONDS * self._frame_rate:
                sure += passage
        return sure

    def _tracked(self, wanted: list[int]) -> Pieces:
        """By a coarse model that starts from nothing. The slow search for a seed comes only after the quick one."""
        for search, numbers in ((seed_at_ends, self._seeded), (seed_further_in, self._seeded[:_SEARCHED_RECORDINGS])):
            seeds = self._seeds(search, numbers)
            found = self._grown(seeds, sorted({*wanted, *self._seeded})) if seeds else {}
            if any(self._is_credible(number, pieces) for number, pieces in found.items()):
                return _on_all_ranks(partial(self._filled, found), [n for n in wanted if n in found], "cutting")
        return {}

    def _grown(self, seeds: dict[int, Sums], pending: list[int]) -> Pieces:
        """Track and learn in turn. A held-out recording teaches nothing about the others."""
        own = dict(seeds)
        found: Pieces = {}
        for round_number in range(_MOST_ROUNDS):
            shared = reduce(add, (own[number] for number in self._teachers if number in own))
            tracks = _on_all_ranks(partial(self._track, shared.at_most(_SHARED_STEPS), own), pending, "cutting")
            progress = {}
            for number, (pieces, sums) in tracks.items():
                progress[number] = self._share(number, pieces) - self._share(number, found.get(number, []))
                if progress[number] > 0:
                    found[number] = pieces
                    own[number] = sums
            pending = [number for number in pending if self._share(number, found.get(number, [])) < _WELL_CUT]
            if round_number == 0:  # a recording that is unlike the others must learn from itself
                unlike = [n for n in pending if n not in self._seeded and self._share(n, found.get(n, [])) < _MIN_SHARE]
                own |= self._seeds(seed_at_ends, unlike)
            else:
                pending = [number for number in pending if progress[number] > _MIN_PROGRESS]
            if not pending:
                break
        return found

    def _seeds(self, search: Callable[[Excerpt, int], Sums | None], numbers: list[int]) -> dict[int, Sums]:
        """For those of the recordings in which `search` finds one."""
        if not numbers:
            return {}
        class_count = self._coarsening.class_count
        results = _on_all_ranks(lambda number: search(self._excerpt(number), class_count), numbers, "first words")
        return {number: sums for number, sums in results.items() if sums}

    def _track(self, shared: Sums, own: Mapping[int, Sums], number: int) -> Track:
        """With a model of what all recordings have taught, and this one above all. The pieces are in frames."""
        recording = self._excerpt(number)
        flat = CoarseModel.flat_start([recording], self._coarsening.class_count)
        found = track(recording, flat.reestimated(shared + own[number] if number in own else shared))
        return found._replace(pieces=_scaled(found.pieces, self._coarsening.frames_per_step))

    def _filled(self, found: Pieces, number: int) -> list[Piece]:
        size = self._coarsening.frames_per_step
        in_steps = _scaled(found[number], 1 / size)
        return _scaled(with_gaps_filled(self._excerpt(number), in_steps, self._coarsening.class_count), size)

    @cached_property
    def _short(self) -> np.ndarray:
        """The numbers of the short training utterances that `_SHORT_ONES` stands for."""
        data = self._data
        numbers = np.setdiff1d(data.chosen(Subset()), long_utterances(data)).astype(np.int64)
        numbers = numbers[np.array([len(data.transcripts[number]) > 0 for number in numbers], bool)]
        seconds = offsets_of(data.frames[numbers]) / self._frame_rate
        least, most = _SHORT_SECONDS
        return numbers[seconds[:-1] < most] if seconds[-1] >= least else numbers[:0]

    @cached_property
    def _teachers(self) -> list[int]:
        """What the coarse model may learn from."""
        training = [number for number in self._long if not self._data.held_out[number]]
        return [_SHORT_ONES, *training] if len(self._short) else training

    @cached_property
    def _seeded(self) -> list[int]:
        """An even sample of the teachers."""
        return self._teachers[:: max(1, math.ceil(len(self._teachers) / _SEEDED_RECORDINGS))]

    @cached_property
    def _coarsening(self) -> Coarsening:
        sample = [self._whole(number) for number in self._seeded]
        return Coarsening.suited_to(sample, self._table, self._data.features.seconds_per_frame)

    def _members(self, number: int) -> np.ndarray:
        return self._short if number == _SHORT_ONES else np.array([number])

    def _whole(self, number: int) -> Stretch:
        members = self._members(number)
        words = np.concatenate([self._data.transcripts[member] for member in members])
        return Stretch(self._data.cepstra(members).frames, words)

    def _excerpt(self, number: int) -> Excerpt:
        return self._coarsening(self._whole(number))

    def _share(self, number: int, pieces: list[Piece]) -> float:
        """Of the speech."""
        return _frame_count(pieces) / int(self._data.frames[self._members(number)].sum())

    def _is_credible(self, number: int, pieces: list[Piece]) -> bool:
        words = sum(piece.end_word - piece.first_word for piece in pieces)
        word_count = sum(len(self._data.transcripts[member]) for member in self._members(number))
        return words >= _MIN_SHARE * word_count or self._share(number, pieces) >= _MIN_SHARE


def _scaled(pieces: Sequence[Piece], factor: float) -> list[Piece]:
    """From steps to frames, or back."""
    return [replace(piece, first=round(piece.first * factor), end=round(piece.end * factor)) for piece in pieces]


def _frame_count(pieces: Sequence[Piece]) -> int:
    return sum(piece.end - piece.first for piece in pieces)


def _on_all_ranks(function: Callable[[int], Result], numbers: Sequence[int], title: str) -> dict[int, Result]:
    """`function` of each number. The ranks take them in turn, and every rank gets all the results."""
    own = numbers[ranks.rank() :: ranks.rank_count()]
    with progress_bar(title, total=len(own), unit="recording", show=ranks.rank() == 0) as bar:

        def counted(number: int) -> Result:
            result = function(number)
            bar.update()
            return result

        share = dict(zip(own, parallel_map(counted, own)))
    results = {number: result for part in ranks.from_every_rank(share) for number, result in part.items()}
    return {number: results[number] for number in numbers}
