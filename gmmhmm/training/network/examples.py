"""What a network learns from: frames with their pdfs, shuffled and disturbed anew in each epoch.

Only the pdfs are held in memory. Features are made from the cache, a few minutes of speech at a time.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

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


class Frames(NamedTuple):
    """Of utterances that lie end to end."""

    features: Tensor  # [N, D]
    pdfs: Tensor  # int64 [N]

    def chunked(self) -> Minibatch:
        """Cut into rows, of which the last is padded."""
        padding = -len(self.pdfs) % CHUNK_FRAMES
        return Minibatch(
            features=pad(self.features, (0, 0, 0, padding)).view(-1, CHUNK_FRAMES, self.features.shape[1]),
            pdfs=pad(self.pdfs, (0, padding), value=NO_PDF).view(-1, CHUNK_FRAMES),
        )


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

    def __len__(self) -> int:
        return len(self._numbers)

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
            yield Minibatch(masked(torch.stack(features), random), torch.stack(pdfs))

    def shuffled_blocks(self, random: np.random.Generator) -> Iterator[np.ndarray]:
        """The numbers of some minutes of utterances at a time, from one shuffle after another. There must be some."""
        while True:
            numbers = random.permutation(self._numbers)
            yield from (numbers[run] for run in balanced_runs(self._data.frames[numbers], _SHUFFLED_FRAMES))

    def disturbed(self, numbers: np.ndarray, random: np.random.Generator) -> Frames:
        """The utterances end to end, each under a transform of its own."""
        cepstra = self._data.cepstra(numbers)
        each_by_itself = Cepstra(cepstra.frames, cepstra.offsets, speakers=np.arange(len(numbers)))
        transforms = self._disturbed_transforms(cepstra.speakers, random)
        pdfs = np.concatenate([self._pdfs[number] for number in numbers])
        return Frames(self._system.model.front_end(each_by_itself, CPU, transforms), torch.from_numpy(pdfs).long())

    def padding(self) -> Minibatch:
        """One chunk with nothing to learn. A rank with no speech still takes every step, as the others wait for it."""
        features = torch.zeros(1, CHUNK_FRAMES, self._system.model.front_end.dimension)
        return Minibatch(features, torch.full((1, CHUNK_FRAMES), NO_PDF))

    def _rows(self, random: np.random.Generator) -> Iterator[tuple[Tensor, Tensor]]:
        blocks = (self.disturbed(numbers, random).chunked() for numbers in self.shuffled_blocks(random))
        for features, pdfs in blocks if len(self) else itertools.repeat(self.padding()):
            yield from ((features[row], pdfs[row]) for row in random.permutation(len(pdfs)))

    def _disturbed_transforms(self, speakers: np.ndarray, random: np.random.Generator) -> Tensor | None:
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


def masked(features: Tensor, random: np.random.Generator) -> Tensor:
    """Features [chunks, frames, D] with short stretches of zeros, which the network must guess from those around."""
    shape = (len(features), _MASKS_PER_CHUNK, 1)
    into_mask = np.arange(CHUNK_FRAMES) - random.integers(CHUNK_FRAMES, size=shape)
    lengths = random.integers(_LONGEST_MASK + 1, size=shape)
    is_heard = np.all((into_mask < 0) | (into_mask >= lengths), axis=1)
    return features * torch.from_numpy(is_heard)[..., None]
