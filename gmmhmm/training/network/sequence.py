"""A network's epochs of boosted MMI, on whole utterances.

The rivals come from a search with the Gaussians, which do not change as the network learns. They are found a few
minutes of speech at a time, so memory does not grow with the corpus.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.network import SCORE_SCALE, smoothed_log_priors
from gmmhmm.acoustic.time_delay import chosen_logits
from gmmhmm.kernels.ragged import balanced_runs, offsets_of
from gmmhmm.kernels.transfer import on_device
from gmmhmm.runtime import ranks
from gmmhmm.search.compute import Compute
from gmmhmm.threads import parallel_map, thread_count
from gmmhmm.training.batches import Batch
from gmmhmm.training.module import EmModule
from gmmhmm.training.network.examples import Frames, masked
from gmmhmm.training.network.module import NetworkModule
from gmmhmm.training.passes.mmi_lattice import MmiLattice, objectives
from gmmhmm.training.passes.network_epoch import MMI_TOTALS, SequenceEpoch

_CROSS_ENTROPY_WEIGHT = 0.01  # keeps the outputs posteriors, also of the pdfs that no lattice holds


class _Utterance(NamedTuple):
    frames: Frames
    lattice: MmiLattice | None


class Rivals:
    """The lattices of utterances that lie end to end. It is no tuple, so Lightning leaves it on the host."""

    def __init__(self, lattices: Sequence[MmiLattice | None], lengths: list[int]) -> None:
        found = [(lattice, first) for lattice, first in zip(lattices, offsets_of(lengths)) if lattice]
        self._lattices = [lattice for lattice, _ in found]
        no_cells = np.zeros(0, np.int64)
        self.cell_frames = np.concatenate([no_cells, *(lattice.denominator.frames + first for lattice, first in found)])
        self.cell_pdfs = np.concatenate([no_cells, *(lattice.denominator.pdfs for lattice in self._lattices)])
        self.frame_count = sum(length for lattice, length in zip(lattices, lengths) if lattice)

    def objective(self, scores: Tensor, boost: float) -> Tensor:
        """Summed over the utterances, from the scaled `scores` [cells], in which it is differentiable."""
        terms = objectives(self._lattices, scores, boost)
        gradient = np.concatenate([np.zeros(0), *(term.gradient for term in terms)]).astype(np.float32)
        # This is zero, and has the gradient that the op gave on the host.
        slope = ((scores - scores.detach()) * on_device(gradient, scores.device)).sum()
        return slope + sum(term.log_ratio for term in terms)


class _SequenceBatch(NamedTuple):
    features: Tensor  # [1, frames, D]
    pdfs: Tensor  # int64 [1, frames]
    rivals: Rivals


class SequenceModule(NetworkModule):
    """Goes on from the weights that cross-entropy left, with an optimiser of its own."""

    def __init__(self, run: EmModule) -> None:
        super().__init__(run)
        self._log_priors = smoothed_log_priors(self._occupancy).numpy()
        self._earlier_steps = self._epoch.phase.start * self.epoch_steps  # which so far are those of cross-entropy

        # A step takes whole utterances, and not chunks.
        utterance_count = max(sum(ranks.from_every_rank(len(self._training))), 1)
        mean_frames = max(float(self._occupancy.sum()) / utterance_count, 1)
        self._step_utterances = max(round(self._settings.batch_frames / mean_frames / ranks.rank_count()), 1)
        self.epoch_steps = math.ceil(utterance_count / self._step_utterances / ranks.rank_count())

    def minibatches(self) -> Iterator[_SequenceBatch]:
        if not len(self._training):
            yield from itertools.repeat(_SequenceBatch(*self._training.padding(), Rivals([], [])))
        utterances = self._utterances()
        while True:
            frames, lattices = zip(*itertools.islice(utterances, self._step_utterances))
            joined = Frames(torch.cat([own.features for own in frames]), torch.cat([own.pdfs for own in frames]))
            features, pdfs = joined.chunked()  # which also keeps the shapes few
            yield _SequenceBatch(
                features=masked(features, self._random).flatten(0, 1)[None],
                pdfs=pdfs.flatten()[None],
                rivals=Rivals(lattices, [len(own.pdfs) for own in frames]),
            )

    def _utterances(self) -> Iterator[_Utterance]:
        data = self._run.data
        for block in self._training.shuffled_blocks(self._random):
            numbers = block[np.argsort(data.speakers[block], kind="stable")]  # as a batch must be
            lengths = data.frames[numbers].tolist()
            features, pdfs = (whole.split(lengths) for whole in self._training.disturbed(numbers, self._random))
            lattices = self._lattices(numbers)
            for place in self._random.permutation(len(numbers)):
                yield _Utterance(Frames(features[place], pdfs[place]), lattices[place])

    def _lattices(self, numbers: np.ndarray) -> list[MmiLattice | None]:
        """On the CPU, where the search runs in any case."""
        epoch = self._epoch
        assert isinstance(epoch, SequenceEpoch)

        def search(run: slice) -> list[MmiLattice | None]:
            batch = Batch(numbers[run], held_out=False, compute=Compute(), recurs=False)
            return epoch.denominator_search.lattices(self._run.view(batch, epoch))

        frames = self._run.data.frames[numbers]
        runs = balanced_runs(frames, frames.sum(), thread_count())
        return [lattice for lattices in parallel_map(search, runs) for lattice in lattices]

    def on_train_epoch_start(self) -> None:
        super().on_train_epoch_start()
        self._mmi_totals = torch.zeros(2, dtype=torch.float64, device=self.device)

    def _loss(self, hidden: Tensor, batch: _SequenceBatch, step: int) -> Tensor:
        settings = self._epoch.stage.mmi
        rivals = batch.rivals
        frames, pdfs, log_priors = (
            on_device(array, hidden.device)
            for array in (rivals.cell_frames, rivals.cell_pdfs, self._log_priors[rivals.cell_pdfs])
        )
        # Logits will do for log-posteriors, since what a frame adds to every path cancels in the objective.
        scores = chosen_logits(self._weights, hidden[0].index_select(0, frames), pdfs) - log_priors
        objective = rivals.objective(scores * (SCORE_SCALE / settings.lm_weight), settings.boost)
        self._mmi_totals += torch.stack([objective.detach(), objective.new_full((), rivals.frame_count)])
        return _CROSS_ENTROPY_WEIGHT * super()._loss(hidden, batch, step) - objective / hidden.shape[1]

    def _training_sums(self) -> ranks.Sums:
        return super()._training_sums() | {MMI_TOTALS: self._mmi_totals}
