"""The E-step: which state of its transcript each frame was in."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmmhmm import ops
from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.output import Output
from gmmhmm.acoustic.pdf_scores import all_scores
from gmmhmm.acoustic.scorer import Scorer, lazy_scorer, table_scorer
from gmmhmm.graph.transcript import TranscriptGraphs
from gmmhmm.kernels.ragged import expand
from gmmhmm.kernels.transfer import on_device
from gmmhmm.search.trellis.banded import Cells, GraphArrays, Pruning, forward_backward
from gmmhmm.statistics.occupancy import DenseOccupancy, Occupancy, SparseOccupancy
from gmmhmm.statistics.sums import Moments

_BYTES_PER_CELL = 16
_BYTES_PER_ARC = 4


class BestPath(NamedTuple):
    """The Viterbi paths of a batch's N frames, in order of time. Both are zero throughout an utterance that failed."""

    states: np.ndarray  # int32 [N], numbered through the batch's graphs
    scores: np.ndarray  # float32 [N]: the frame's scaled log-likelihood in that state


@dataclass(frozen=True, eq=False)
class Posteriors(ABC):
    """Of the states and the A arcs of a batch's graphs, for B utterances with N frames in all."""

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
        """The posteriors that are not zero, on the host and in no particular order."""

    def best_path(self) -> BestPath:
        """Each frame's state and score, on the host. The posteriors must be Viterbi's, with one state to a frame."""
        cells = self.cells()
        frame_count = int(self.offsets[-1])
        states = np.zeros(frame_count, np.int32)
        states[cells.frames] = cells.states
        scores = np.zeros(frame_count, np.float32)
        scores[cells.frames] = cells.scores
        return BestPath(states=states, scores=scores)


@dataclass(frozen=True, eq=False)
class BandedPosteriors(Posteriors):
    """Posteriors as a list of cells, on the host."""

    sparse: Cells

    @property
    def nbytes(self) -> int:
        return _BYTES_PER_CELL * len(self.sparse.frames) + _BYTES_PER_ARC * len(self.arc_counts)

    def occupancy(self, classes: np.ndarray, count: int) -> Occupancy:
        cells = self.sparse
        shape = (int(self.offsets[-1]), count)
        return SparseOccupancy(cells.frames, classes[cells.states].astype(np.int32), cells.weights, shape)

    def cells(self) -> Cells:
        return self.sparse


@dataclass(frozen=True, eq=False)
class DensePosteriors(Posteriors):
    """Posteriors as a matrix on the device, in which a frame has a column for each state of its own graph."""

    states: np.ndarray  # [B, most states]: each column's state
    matrix: Tensor  # [N, most states]
    scores: Tensor  # [N, most states]: the scaled log-likelihoods

    def occupancy(self, classes: np.ndarray, count: int) -> Occupancy:
        frame_classes = _for_each_frame(self._column_classes(classes), np.diff(self.offsets))
        occupancy = self.matrix.new_zeros(len(self.matrix), count)
        return DenseOccupancy(occupancy.scatter_add_(1, frame_classes, self.matrix))

    def moments(self, classes: np.ndarray, count: int, features: Tensor) -> Moments:
        lengths = np.diff(self.offsets)
        features = features.double()
        powers = torch.cat([features.new_ones(len(features), 1), features, features.square()], dim=1)
        by_state = _padded(self.matrix, lengths).double().transpose(1, 2) @ _padded(powers, lengths)
        by_class = powers.new_zeros(count, powers.shape[1])
        by_class.index_add_(0, self._column_classes(classes).flatten(), by_state.flatten(0, 1))
        dimension = features.shape[1]
        counts, first, second = by_class.split([1, dimension, dimension], dim=1)
        return Moments(counts.flatten(), first, second)

    def cells(self) -> Cells:
        occupied = self.matrix.nonzero(as_tuple=True)
        frames, columns = (index.cpu().numpy() for index in occupied)
        utterances = np.searchsorted(self.offsets, frames, side="right") - 1
        return Cells(
            frames=frames.astype(np.int32),
            states=self.states[utterances, columns].astype(np.int32),
            weights=self.matrix[occupied].cpu().numpy(),
            scores=self.scores[occupied].cpu().numpy(),
        )

    def _column_classes(self, classes: np.ndarray) -> Tensor:
        """[B, most states]. A non-emitting state has no occupancy, so class 0 can stand in for its -1."""
        return on_device(classes[self.states].clip(min=0).astype(np.int64), self.matrix.device)


def _for_each_frame(rows: Tensor, lengths: np.ndarray) -> Tensor:
    """[B, width] as [N, width], in which each frame has its utterance's row."""
    utterance, _ = expand(lengths)
    return rows.index_select(0, on_device(utterance, rows.device))


def _padded_rows(lengths: np.ndarray, device: torch.device) -> Tensor:
    """Where each frame is among utterances that are padded to the longest: lengths [1, 3] give [0, 3, 4, 5]."""
    utterance, time = expand(lengths)
    return on_device(utterance * lengths.max() + time, device)


def _padded(frames: Tensor, lengths: np.ndarray) -> Tensor:
    """[N, width] as [B, longest, width]."""
    width = frames.shape[1]
    flat = frames.new_zeros(len(lengths) * lengths.max(), width)
    flat.index_copy_(0, _padded_rows(lengths, frames.device), frames)
    return flat.view(len(lengths), -1, width)


def make_scorer(output: Output, features: Tensor) -> Scorer:
    """A scorer that works on demand where it can, and otherwise from a table of all the scores."""
    if isinstance(output, DiagonalGmm) and features.device.type == "cpu":
        return lazy_scorer(output, features)
    return table_scorer(all_scores(output, features))


def banded_posteriors(
    model: Model, scorer: Scorer, graphs: TranscriptGraphs, offsets: np.ndarray, pruning: Pruning, lexical_scale: float
) -> BandedPosteriors:
    """Posteriors by the beam search on the CPU. The arguments are as for `posteriors`."""
    arrays = GraphArrays(
        state_offsets=graphs.state_offsets,
        pdfs=graphs.pdfs(model.tree),
        arc_offsets=graphs.arc_offsets,
        targets=graphs.targets,
        weights=graphs.weights(model, lexical_scale) * np.float32(pruning.scale),
    )
    result = forward_backward(scorer, arrays, offsets, pruning)
    return BandedPosteriors(
        offsets=offsets,
        log_likelihood=torch.from_numpy(result.log_likelihood) / pruning.scale,
        arc_counts=torch.from_numpy(result.arc_counts),
        sparse=result.cells,
    )


def dense_posteriors(
    model: Model, scores: Tensor, graphs: TranscriptGraphs, offsets: np.ndarray, pruning: Pruning, lexical_scale: float
) -> DensePosteriors:
    """Exact posteriors as the gradient of `ops.log_likelihood`, on the device of `scores` [N, pdfs]."""
    device = scores.device
    lengths = np.diff(offsets)
    pdfs = graphs.pdfs(model.tree)

    # Each state reads a column of its own, so that the gradient tells states apart that share a pdf.
    # A graph's last state needs none, and fills the columns that it has to spare.
    _, state_columns = expand(np.diff(graphs.state_offsets))
    first, last = graphs.state_offsets[:-1], graphs.state_offsets[1:] - 1
    column_states = np.minimum(first[:, None] + np.arange((last - first).max()), last[:, None])
    column_pdfs = on_device(pdfs[column_states].clip(min=0).astype(np.int64), device)
    state_scores = scores.gather(1, _for_each_frame(column_pdfs, lengths)).mul_(pruning.scale)

    padded = _padded(state_scores, lengths)
    weights = on_device(graphs.weights(model, lexical_scale) * np.float32(pruning.scale), device)
    semiring: Literal["log", "max"] = "max" if pruning.viterbi else "log"
    with torch.enable_grad():
        op_graphs = graphs.for_ops(weights.requires_grad_(), columns=np.where(pdfs < 0, -1, state_columns))
        totals = ops.log_likelihood(padded.requires_grad_(), torch.from_numpy(lengths), op_graphs, semiring=semiring)
        occupancy, arc_counts = torch.autograd.grad(totals, (padded, weights), torch.ones_like(totals))

    matrix = occupancy.flatten(0, 1).index_select(0, _padded_rows(lengths, device))
    torch.nn.functional.threshold(matrix, pruning.min_posterior, value=0.0, inplace=True)
    return DensePosteriors(
        offsets=offsets,
        log_likelihood=totals.detach().double() / pruning.scale,
        arc_counts=arc_counts,
        states=column_states,
        matrix=matrix,
        scores=state_scores,
    )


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
    """Align a batch of utterances to the graphs of their transcripts.

    Args:
        model: Gives the scores and the transitions.
        features: [N, dimension], the utterances end to end.
        graphs: One for each utterance.
        offsets: [B + 1], where each utterance's frames start.
        pruning: The beam, the scale, and whether to take the best path alone.
        dense: Whether to use the exact ops, which need no beam, on the device of `features`.
        lexical_scale: Multiplies the log-probabilities of pronunciations and silences.
    """
    if dense:
        return dense_posteriors(model, all_scores(model.output, features), graphs, offsets, pruning, lexical_scale)
    return banded_posteriors(model, make_scorer(model.output, features), graphs, offsets, pruning, lexical_scale)
