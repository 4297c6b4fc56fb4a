"""The E-step: which state of its transcript each frame was in."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.output import Output
from gmmhmm.acoustic.pdf_scores import all_scores
from gmmhmm.acoustic.scorer import Scorer, lazy_scorer, table_scorer
from gmmhmm.graph.transcript import TranscriptGraphs
from gmmhmm.kernels.transfer import on_device
from gmmhmm.search.compute import DEFAULT_MEMORY
from gmmhmm.search.trellis.banded import Cells, GraphArrays, Pruning, forward_backward
from gmmhmm.search.trellis.dense import dense_forward_backward
from gmmhmm.statistics.device_occupancy import DeviceOccupancy
from gmmhmm.statistics.occupancy import Occupancy, SparseOccupancy

_DEFAULT_SLOTS = 32  # posteriors that the dense path keeps for each frame
_BYTES_PER_CELL = 16
_BYTES_PER_SLOT = 12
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

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The memory that keeping them takes."""

    @abstractmethod
    def occupancy(self, classes: np.ndarray, count: int) -> Occupancy:
        """Occupancy of `count` classes, given the class of each state."""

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
    """The dense trellis's posteriors on its device, in so many slots for each frame. A spare slot has no weight."""

    states: Tensor  # int32 [N, slots]
    weights: Tensor  # [N, slots]
    scores: Tensor  # [N, slots]: the scaled log-likelihoods

    @property
    def nbytes(self) -> int:
        return _BYTES_PER_SLOT * self.states.numel() + _BYTES_PER_ARC * len(self.arc_counts)

    def occupancy(self, classes: np.ndarray, count: int) -> Occupancy:
        device = self.states.device
        frames = torch.arange(len(self.states), dtype=torch.int32, device=device)
        return DeviceOccupancy(
            frames=frames.unsqueeze(1).expand_as(self.states).contiguous().flatten(),
            classes=on_device(classes.astype(np.int32), device).index_select(0, self.states.flatten()),
            weights=self.weights.flatten(),
            shape=(len(frames), count),
        )

    def cells(self) -> Cells:
        used = self.weights.flatten().nonzero().flatten()
        states, weights, scores = (part.take(used).cpu().numpy() for part in (self.states, self.weights, self.scores))
        frames = used.cpu().numpy() // self.states.shape[1]
        return Cells(frames=frames.astype(np.int32), states=states, weights=weights, scores=scores)


def make_scorer(output: Output, features: Tensor) -> Scorer:
    """A scorer that works on demand where it can, and otherwise from a table of all the scores."""
    if isinstance(output, DiagonalGmm) and features.device.type == "cpu":
        return lazy_scorer(output, features)
    return table_scorer(all_scores(output, features))


def banded_posteriors(
    model: Model, scorer: Scorer, graphs: TranscriptGraphs, offsets: np.ndarray, pruning: Pruning, lexical_scale: float
) -> BandedPosteriors:
    """Posteriors by the beam search on the CPU. The arguments are as for `posteriors`."""
    arrays = _graph_arrays(model, graphs, lexical_scale)
    arrays = arrays._replace(weights=arrays.weights * np.float32(pruning.scale))
    result = forward_backward(scorer, arrays, offsets, pruning)
    return BandedPosteriors(
        offsets=offsets,
        log_likelihood=torch.from_numpy(result.log_likelihood) / pruning.scale,
        arc_counts=torch.from_numpy(result.arc_counts),
        sparse=result.cells,
    )


def _graph_arrays(model: Model, graphs: TranscriptGraphs, lexical_scale: float) -> GraphArrays:
    return GraphArrays(
        state_offsets=graphs.state_offsets,
        pdfs=graphs.pdfs(model.tree),
        arc_offsets=graphs.arc_offsets,
        targets=graphs.targets,
        weights=graphs.weights(model, lexical_scale),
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
    slots: int = _DEFAULT_SLOTS,
    memory: float = DEFAULT_MEMORY,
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
        slots: With `dense`, the posteriors kept for each frame. Where there are more, the lightest are merged.
        memory: With `dense`, the bytes that the batch may take.
    """
    (result,) = several_posteriors(
        model,
        features,
        graphs,
        offsets,
        [pruning],
        dense=dense,
        lexical_scale=lexical_scale,
        slots=slots,
        memory=memory,
    )
    return result


def several_posteriors(
    model: Model,
    features: Tensor,
    graphs: TranscriptGraphs,
    offsets: np.ndarray,
    prunings: Sequence[Pruning],
    *,
    dense: bool,
    lexical_scale: float = 1.0,
    slots: int = _DEFAULT_SLOTS,
    memory: float = DEFAULT_MEMORY,
) -> list[Posteriors]:
    """The `posteriors` under each of `prunings`. Any table of scores is made once for them all."""
    if not dense:
        scorer = make_scorer(model.output, features)
        return [banded_posteriors(model, scorer, graphs, offsets, pruning, lexical_scale) for pruning in prunings]
    arrays = _graph_arrays(model, graphs, lexical_scale)
    results = dense_forward_backward(model.output, features, arrays, offsets, prunings, slots=slots, memory=memory)
    return [
        DensePosteriors(
            offsets=offsets,
            log_likelihood=result.log_likelihood / pruning.scale,
            arc_counts=result.arc_counts,
            states=result.states,
            weights=result.weights,
            scores=result.scores,
        )
        for pruning, result in zip(prunings, results)
    ]
