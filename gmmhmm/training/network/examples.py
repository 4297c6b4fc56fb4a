"""What a network learns from: frames with their pdfs, shuffled and disturbed anew in each epoch.

Only the pdfs are held in memory. Features are made from the cache, a few minutes of speech at a time.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmmhmm.features.front_end import Cepstra
from gmmhmm.kernels.ragged import balanced_runs
from gmmhmm.search.compute import CPU
from gmmhmm.search.trellis.banded import Pruning
from gmmhmm.statistics.affine import identity
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.data import TrainingData
from gmmhmm.training.state import System

CHUNK_FRAMES = 256  # in one row of a minibatch
NO_PDF = -1  # of a frame that only pads

_SHUFFLED_FRAMES = 200_000  # whose chunks are mixed together

# A new speaker's transform comes from little speech and wrong words, or is missing. So an utterance may get only a
# part of its speaker's, and always gets a part of the difference between two others'.
_WEAKENED_SHARE = 0.25
_STRANGERS_SHARE = 0.25  # its standard deviation

_MASKS_PER_CHUNK = 3
_LONGEST_MASK = 14  # frames


class Minibatch(NamedTuple):
    features: Tensor  # [chunks, frames, D]
    pdfs: Tensor  # int64 [chunks, frames]


def aligned_pdfs(view: BatchView) -> dict[int, np.ndarray | None]:
    """By each utterance's number, the pdf of each frame, or None if it has no path."""
    viterbi = view.align(view.state.aligner, Pruning.best_path(view.stage.beam))
    pdfs = view.graphs.pdfs(view.model.tree)[viterbi.best_path().states].astype(np.int32)
    by_utterance = np.split(pdfs, view.cepstra.offsets[1:-1])
    has_path = viterbi.log_likelihood.isfinite().tolist()
    return {
        number: own if found else None
        for number, own, found in zip(view.batch.numbers.tolist(), by_utterance, has_path)
    }


class Examples:
    """One rank's aligned utterances, for training or held out."""

    def __init__(self, data: TrainingData, system: System, pdfs: dict[int, np.ndarray]) -> None:
        self._data = data
        self._system = system
        self._pdfs = pdfs
        self._numbers = np.array(sorted(pdfs), np.int64)

    def occupancy(self) -> np.ndarray:
        """[pdfs]: the frames of each."""
        pdf_count = self._system.model.tree.pdf_count
        return sum((np.bincount(pdfs, minlength=pdf_count) for pdfs in self._pdfs.values()), np.zeros(pdf_count))

    def as_they_are(self) -> Iterator[Minibatch]:
        """Each utterance whole, under its speaker's transform."""
        for number, pdfs in self._pdfs.items():
            features = self._system.model.front_end(
                self._data.cepstra(np.array([number])), CPU, self._system.transforms
            )
            yield Minibatch(features[None], torch.from_numpy(pdfs).long()[None])

    def endless(self, chunks: int, random: np.random.Generator) -> Iterator[Minibatch]:
        """Minibatches of so many chunks, from one shuffle of the utterances after another."""
        rows = self._rows(random)
        while True:
            features, pdfs = zip(*itertools.islice(rows, chunks))
            is_heard = torch.from_numpy(_time_masks(chunks, random))
            yield Minibatch(torch.stack(features) * is_heard[..., None], torch.stack(pdfs))

    def _rows(self, random: np.random.Generator) -> Iterator[tuple[Tensor, Tensor]]:
        if not len(self._numbers):  # this rank has nothing to add, but the others wait for its steps
            nothing = torch.zeros(CHUNK_FRAMES, self._system.model.front_end.dimension)
            yield from itertools.repeat((nothing, torch.full((CHUNK_FRAMES,), NO_PDF)))
        while True:
            numbers = random.permutation(self._numbers)
            for run in balanced_runs(self._data.frames[numbers], _SHUFFLED_FRAMES):
                features, pdfs = self._chunked(numbers[run], random)
                yield from ((features[row], pdfs[row]) for row in random.permutation(len(pdfs)))

    def _chunked(self, numbers: np.ndarray, random: np.random.Generator) -> Minibatch:
        """The utterances end to end, cut into rows."""
        cepstra = self._data.cepstra(numbers)
        each_by_itself = Cepstra(cepstra.frames, cepstra.offsets, speakers=np.arange(len(numbers)))
        features = self._system.model.front_end(each_by_itself, CPU, self._disturbed(cepstra.speakers, random))
        pdfs = torch.from_numpy(np.concatenate([self._pdfs[number] for number in numbers])).long()
        padding = -len(pdfs) % CHUNK_FRAMES
        return Minibatch(
            features=torch.nn.functional.pad(features, (0, 0, 0, padding)).view(-1, CHUNK_FRAMES, features.shape[1]),
            pdfs=torch.nn.functional.pad(pdfs, (0, padding), value=NO_PDF).view(-1, CHUNK_FRAMES),
        )

    def _disturbed(self, speakers: np.ndarray, random: np.random.Generator) -> Tensor | None:
        """A transform [D, D + 1] for each utterance of these speakers."""
        if self._system.transforms is None:
            return None
        transforms = self._system.transforms.numpy()
        unadapted = identity(transforms.shape[1]).numpy()
        shape = (len(speakers), 1, 1)
        strength = np.where(random.random(shape) < _WEAKENED_SHARE, random.random(shape), 1.0)
        own = unadapted + strength * (transforms[speakers] - unadapted)
        one, other = transforms[self._data.speakers[random.choice(self._numbers, (2, len(speakers)))]]
        return torch.from_numpy(own + random.normal(0, _STRANGERS_SHARE, shape) * (one - other))


def _time_masks(chunks: int, random: np.random.Generator) -> np.ndarray:
    """bool [chunks, frames]: false in the short stretches that the network must guess from their neighbours."""
    shape = (chunks, _MASKS_PER_CHUNK, 1)
    into_mask = np.arange(CHUNK_FRAMES) - random.integers(CHUNK_FRAMES, size=shape)
    lengths = random.integers(_LONGEST_MASK + 1, size=shape)
    return np.all((into_mask < 0) | (into_mask >= lengths), axis=1)
