"""The pass that learns how long each state lasts."""

import numpy as np
import torch

from gmmhmm.acoustic.topology import is_speech
from gmmhmm.kernels.ragged import runs_of
from gmmhmm.runtime.ranks import Sums
from gmmhmm.search.trellis.banded import Pruning
from gmmhmm.statistics.durations import estimate_durations, visit_counts
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.passes.base import Outcome, Pass
from gmmhmm.training.state import State


class Durations(Pass):
    """Counts visits along the best paths. Silence keeps its self-loops, since a pause may have any length."""

    kind = "durations"

    def gather(self, view: BatchView) -> Sums:
        assert self.stage.max_duration
        cells = view.align(view.state.current, Pruning.best_path(self.stage.beam)).cells()
        path = cells.states[cells.frames.argsort()]
        if not len(path):
            return {}
        tree = view.model.tree
        edges = runs_of(path)
        visited_states = path[edges[:-1]]
        transition_states = view.graphs.transition_states(tree)[visited_states]
        lengths = np.diff(edges)
        return {"visits": visit_counts(transition_states, lengths, len(tree.roots), longest=self.stage.max_duration)}

    def update(self, state: State, sums: Sums) -> Outcome:
        if "visits" not in sums:
            return state, {"visits": 0}
        model = state.current.model
        counts = sums["visits"]
        of_speech = torch.from_numpy(is_speech(model.transition_state_phones))
        durations = estimate_durations(counts, self_loops=model.transitions[:, 0], explicit=of_speech)
        visits_by_length = counts[:, :-1]  # the last column counts some of the same visits again
        return state.with_model(durations=durations), {"visits": int(visits_by_length.sum())}
