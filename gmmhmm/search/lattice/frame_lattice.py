"""The paths that a search found through one utterance, kept so that a changing model can score them cheaply."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from gmmhmm import ops
from gmmhmm.acoustic.model import Model
from gmmhmm.search.lattice import sweeps
from gmmhmm.search.lattice.state_lattice import StateLattice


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
        """The paths of `states`. The HMM's transitions are multiplied by `scale`, and the graph's weights are not."""
        cells = states.cells(model)
        return cls(
            frames=cells.frames,
            pdfs=cells.pdfs,
            emits=cells.of_node,
            source=states.source,
            target=states.target,
            weight=(scale * states.hmm_weights(model) + states.language).astype(np.float32),
        )

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in vars(self).values())

    def pruned(self, scores: np.ndarray, beam: float) -> tuple["FrameLattice", np.ndarray]:
        """The links within `beam` of the best path under any row of `scores` [rows, cells], and which cells stay."""
        keeps_link = np.zeros(len(self.source), bool)
        link_columns = self.emits[self.target]
        for row in np.pad(scores, ((0, 0), (1, 0))):  # column 0 is for the nodes with no cell
            weights = self.weight + row[link_columns]
            alpha = sweeps.forward(self.source, self.target, weights, best_only=True)
            beta = sweeps.backward(self.source, self.target, weights, best_only=True)
            keeps_link |= alpha[self.source] + weights + beta[self.target] >= alpha[-1] - beam

        source, target = self.source[keeps_link], self.target[keeps_link]
        keeps_node = np.zeros(len(self.emits), bool)
        keeps_node[source] = True
        keeps_node[target] = True
        keeps_column = np.zeros(len(self.frames) + 1, bool)
        keeps_column[self.emits[keeps_node]] = True
        keeps_cell = keeps_column[1:]

        new_nodes = _new_numbers(keeps_node)
        lattice = FrameLattice(
            frames=self.frames[keeps_cell],
            pdfs=self.pdfs[keeps_cell],
            emits=_new_numbers(keeps_column)[self.emits[keeps_node]],
            source=new_nodes[source],
            target=new_nodes[target],
            weight=self.weight[keeps_link],
        )
        return lattice, keeps_cell

    def log_likelihoods(self, scores: Tensor) -> Tensor:
        """For each row of `scores` [rows, cells], the log of the sum over paths. Its gradient is the occupancy.

        The nodes already stand for frames. So to the op they are non-emitting states whose arcs carry the
        scores, and the work is linear in the lattice's size.
        """
        link_columns = torch.from_numpy(self.emits[self.target].astype(np.int64))
        link_scores = torch.nn.functional.pad(scores, (1, 0)).index_select(1, link_columns)
        weights = link_scores + torch.from_numpy(self.weight)

        node_count = len(self.emits)
        start, final = scores.new_full((2, node_count), -torch.inf)
        start[0] = 0
        final[-1] = 0
        no_columns = np.full(node_count, -1)
        graph = ops.Graphs.from_arcs(self.source, self.target, weights[0], start=start, final=final, columns=no_columns)
        no_frames = scores.new_zeros(1, 1, 1)
        return torch.cat([ops.log_likelihood(no_frames, [0], replace(graph, weight=row)) for row in weights])


def _new_numbers(is_kept: np.ndarray) -> np.ndarray:
    """The number of each kept item among those kept: [True, False, True] gives 0 for the first and 1 for the last."""
    return (is_kept.cumsum() - 1).astype(np.int32)
