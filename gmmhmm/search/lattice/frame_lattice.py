"""The paths that a search found through one utterance, kept so that a changing model can score them cheaply."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from gmmhmm import ops
from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.scorer import Scorer, begin_block, lazy_scorer, score
from gmmhmm.kernels.compilation import kernel
from gmmhmm.kernels.float32_lanes import LANES
from gmmhmm.kernels.transfer import on_device
from gmmhmm.search.lattice import sweeps
from gmmhmm.search.lattice.state_lattice import StateLattice
from gmmhmm.search.trellis.posteriors import all_scores


@dataclass(frozen=True, eq=False)
class FrameLattice:
    """Paths run from the first node to the last. A cell is one pdf at one frame, and they are in order of frame."""

    frames: np.ndarray  # int32 [cells]
    pdfs: np.ndarray  # int32 [cells]
    emits: np.ndarray  # int32 [nodes]: the node's cell + 1, or 0 for none
    source: np.ndarray  # int32 [links]
    target: np.ndarray  # int32 [links]
    weight: np.ndarray  # float32 [links]: all but the score of the target's cell

    @classmethod
    def of(cls, states: StateLattice, model: Model, scale: float) -> "FrameLattice":
        """The HMM's transitions are multiplied by `scale`, and the graph's weights are not."""
        emitting, pdfs = states.transition >= 0, states.transition // model.transitions.shape[1]
        keys = np.where(emitting, (states.frames.astype(np.int64) - 1) * model.tree.pdf_count + pdfs, -1)
        keys, emits = np.unique(keys, return_inverse=True)
        leaving = np.where(emitting, model.log_transitions.ravel()[states.transition], 0)
        moves = np.where(states.stays, model.log_transitions[pdfs[states.target], 0], leaving[states.target])
        frames, pdfs = (x.astype(np.int32) for x in np.divmod(keys[1:], model.tree.pdf_count))
        weight = (scale * moves + states.language).astype(np.float32)
        return cls(frames, pdfs, emits.astype(np.int32), states.source, states.target, weight)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in vars(self).values())

    def pruned(self, scores: np.ndarray, beam: float) -> tuple["FrameLattice", np.ndarray]:
        """The links within `beam` of the best path under any row of `scores` [rows, cells], and the cells kept."""
        links, reads = np.zeros(len(self.source), bool), self.emits[self.target]
        for row in np.pad(scores, ((0, 0), (1, 0))):
            arcs = (self.source, self.target, self.weight + row[reads])
            alpha, beta = sweeps.forward(*arcs, True), sweeps.backward(*arcs, True)
            links |= alpha[self.source] + arcs[2] + beta[self.target] >= alpha[-1] - beam
        nodes, emitted = np.zeros(len(self.emits), bool), np.zeros(len(self.frames) + 1, bool)
        nodes[self.source[links]] = nodes[self.target[links]] = True
        emitted[self.emits[nodes]] = True
        names, places = ((kept.cumsum() - 1).astype(np.int32) for kept in (nodes, emitted))
        cells, ends = emitted[1:], (names[self.source[links]], names[self.target[links]])
        emits = places[self.emits[nodes]]
        return FrameLattice(self.frames[cells], self.pdfs[cells], emits, *ends, self.weight[links]), cells

    def log_likelihoods(self, scores: Tensor) -> Tensor:
        """For each row of `scores` [rows, cells], the log of the sum over paths. Its gradient is the occupancy.

        The nodes already stand for frames. So to the op they are non-emitting states whose arcs carry the
        scores, and the work is linear in the lattice's size.
        """
        reads = torch.from_numpy(self.emits[self.target].astype(np.int64))
        weights = torch.nn.functional.pad(scores, (1, 0)).index_select(1, reads) + torch.from_numpy(self.weight)
        start, final = scores.new_full((2, len(self.emits)), -torch.inf)
        start[0] = final[-1] = 0
        silent, no_frames = np.full(len(self.emits), -1), scores.new_zeros(1, 1, 1)
        graph = ops.Graphs.from_arcs(self.source, self.target, weights[0], start=start, final=final, columns=silent)
        return torch.cat([ops.log_likelihood(no_frames, [0], replace(graph, weight=row)) for row in weights])


def cell_scores(gmm: DiagonalGmm, features: Tensor, frames: np.ndarray, pdfs: np.ndarray, dense: bool) -> Tensor:
    """On the host, the log-likelihood of each of the rising `frames` under its pdf."""
    if dense:
        cells = on_device(frames.astype(np.int64) * gmm.pdf_count + pdfs, features.device)
        return all_scores(gmm, features).flatten().index_select(0, cells).cpu()
    result = np.empty(len(frames), np.float32)
    _score_cells(lazy_scorer(gmm, features), frames.astype(np.int32), pdfs.astype(np.int32), result)
    return torch.from_numpy(result)


@kernel
def _score_cells(scorer: Scorer, frames: np.ndarray, pdfs: np.ndarray, result: np.ndarray) -> None:
    block = -LANES
    for cell in range(len(frames)):
        if frames[cell] >= block + LANES:
            block = frames[cell]
            begin_block(scorer, block, len(scorer.frames))
        result[cell] = score(scorer, pdfs[cell], block, frames[cell] - block)
