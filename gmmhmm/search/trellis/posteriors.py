"""The E-step: which state of its transcript each frame was in."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from gmmhmm import ops
from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.output import Output
from gmmhmm.acoustic.scorer import Scorer, lazy_scorer, table_scorer
from gmmhmm.graph.transcript import TranscriptGraphs
from gmmhmm.kernels.ragged import expand
from gmmhmm.kernels.transfer import on_device
from gmmhmm.search.trellis.banded import Cells, Network, Pruning, forward_backward
from gmmhmm.statistics.occupancy import DenseOccupancy, Occupancy, SparseOccupancy
from gmmhmm.statistics.sums import Moments

_SCORE_BLOCK = 1 << 25  # Gaussian scores held at once


@dataclass(frozen=True, eq=False)
class Posteriors(ABC):
    offsets: np.ndarray  # [B + 1]: each utterance's frames
    log_likelihood: Tensor  # [B]: -inf for an utterance that failed, which then has no occupancy
    arc_counts: Tensor  # [A]

    @abstractmethod
    def occupancy(self, classes: np.ndarray, count: int) -> Occupancy:
        """Occupancy of `count` classes, given the class of each state."""

    def moments(self, classes: np.ndarray, count: int, features: Tensor) -> Moments:
        """Of `features` in each class, for when the classes are too many for a matrix of their occupancy."""
        return self.occupancy(classes, count).moments(features)

    @abstractmethod
    def cells(self) -> Cells:
        """On the host."""


@dataclass(frozen=True, eq=False)
class BandedPosteriors(Posteriors):
    sparse: Cells

    @property
    def nbytes(self) -> int:
        return 16 * len(self.sparse.frames) + 4 * len(self.arc_counts)

    def occupancy(self, classes: np.ndarray, count: int) -> Occupancy:
        frames, states, weights, _ = self.sparse
        return SparseOccupancy(frames, classes[states].astype(np.int32), weights, (int(self.offsets[-1]), count))

    def cells(self) -> Cells:
        return self.sparse


@dataclass(frozen=True, eq=False)
class DensePosteriors(Posteriors):
    states: np.ndarray  # [B, most states]: each column's state
    matrix: Tensor  # [N, most states]
    scores: Tensor  # [N, most states]

    def occupancy(self, classes: np.ndarray, count: int) -> Occupancy:
        device, utterance = self.matrix.device, expand(np.diff(self.offsets))[0]
        table = on_device(classes[self.states].clip(min=0).astype(np.int64), device)
        columns = table.index_select(0, on_device(utterance, device))
        return DenseOccupancy(self.matrix.new_zeros(len(self.matrix), count).scatter_add_(1, columns, self.matrix))

    def moments(self, classes: np.ndarray, count: int, features: Tensor) -> Moments:
        device, lengths = self.matrix.device, np.diff(self.offsets)
        wide = features.double()
        powers = torch.cat([wide.new_ones(len(wide), 1), wide, wide.square()], 1)
        by_state = _padded(self.matrix, lengths).double().transpose(1, 2) @ _padded(powers, lengths)
        rows = on_device(classes[self.states].clip(min=0).astype(np.int64).ravel(), device)
        sums = powers.new_zeros(count, powers.shape[1]).index_add_(0, rows, by_state.flatten(0, 1))
        counts, first, second = sums.split([1, wide.shape[1], wide.shape[1]], 1)
        return Moments(counts.flatten(), first, second)

    def cells(self) -> Cells:
        where = self.matrix.nonzero(as_tuple=True)
        frames, columns, weights, scores = (x.cpu().numpy() for x in (*where, self.matrix[where], self.scores[where]))
        states = self.states[np.searchsorted(self.offsets, frames, "right") - 1, columns]
        return Cells(frames.astype(np.int32), states.astype(np.int32), weights, scores)


def _padded_rows(lengths: np.ndarray, device: torch.device) -> Tensor:
    """Where each frame is among utterances that are padded to the longest."""
    utterance, time = expand(lengths)
    return on_device(utterance * lengths.max() + time, device)


def _padded(frames: Tensor, lengths: np.ndarray) -> Tensor:
    """[N, width] as [B, longest, width]."""
    flat = frames.new_zeros(len(lengths) * lengths.max(), frames.shape[1])
    return flat.index_copy_(0, _padded_rows(lengths, frames.device), frames).view(len(lengths), -1, frames.shape[1])


def all_scores(output: Output, features: Tensor) -> Tensor:
    """Log-likelihoods [N, pdfs], computed in blocks so that the Gaussians' scores stay small."""
    return torch.cat([output.score(block) for block in features.split(1 + _SCORE_BLOCK // output.component_count)])


def make_scorer(output: Output, features: Tensor) -> Scorer:
    if isinstance(output, DiagonalGmm) and features.device.type == "cpu":
        return lazy_scorer(output, features)
    return table_scorer(all_scores(output, features))


def banded_posteriors(
    model: Model, scorer: Scorer, graphs: TranscriptGraphs, offsets: np.ndarray, pruning: Pruning, lexical_scale: float
) -> BandedPosteriors:
    weights = graphs.weights(model, lexical_scale) * np.float32(pruning.scale)
    network = Network(graphs.state_offsets, graphs.pdfs(model.tree), graphs.arc_offsets, graphs.targets, weights)
    totals, cells, counts = forward_backward(scorer, network, offsets, pruning)
    return BandedPosteriors(offsets, torch.from_numpy(totals) / pruning.scale, torch.from_numpy(counts), cells)


def dense_posteriors(
    model: Model, scores: Tensor, graphs: TranscriptGraphs, offsets: np.ndarray, pruning: Pruning, lexical_scale: float
) -> DensePosteriors:
    """Exact posteriors as the gradient of `ops.log_likelihood`, on the device of `scores` [N, pdfs]."""
    device, lengths, pdfs = scores.device, np.diff(offsets), graphs.pdfs(model.tree)
    first, last = graphs.state_offsets[:-1], graphs.state_offsets[1:] - 1
    # Each state reads a column of its own, so that the gradient tells states apart that share a pdf.
    states = np.minimum(first[:, None] + np.arange((last - first).max()), last[:, None])
    columns = on_device(pdfs[states].clip(min=0).astype(np.int64), device)
    own = scores.gather(1, columns.index_select(0, on_device(expand(lengths)[0], device))).mul_(pruning.scale)
    padded = _padded(own, lengths)
    weights = on_device(graphs.weights(model, lexical_scale) * np.float32(pruning.scale), device)
    with torch.enable_grad():
        network = graphs.for_ops(weights.requires_grad_(), np.where(pdfs < 0, -1, expand(last - first + 1)[1]))
        semiring: Literal["log", "max"] = "max" if pruning.viterbi else "log"
        totals = ops.log_likelihood(padded.requires_grad_(), torch.from_numpy(lengths), network, semiring=semiring)
        occupancy, counts = torch.autograd.grad(totals, (padded, weights), torch.ones_like(totals))
    matrix = occupancy.flatten(0, 1).index_select(0, _padded_rows(lengths, device))
    torch.nn.functional.threshold(matrix, pruning.min_posterior, 0.0, inplace=True)
    return DensePosteriors(offsets, totals.detach().double() / pruning.scale, counts, states, matrix, own)


def posteriors(
    model: Model,
    features: Tensor,
    graphs: TranscriptGraphs,
    offsets: np.ndarray,
    pruning: Pruning,
    *,
    dense: bool,
    lexical_scale: float = 1.0,
) -> Posteriors:
    if dense:
        return dense_posteriors(model, all_scores(model.output, features), graphs, offsets, pruning, lexical_scale)
    return banded_posteriors(model, make_scorer(model.output, features), graphs, offsets, pruning, lexical_scale)
