"""The pass that learns how long each state lasts."""

import numpy as np

from gmmhmm.kernels.ragged import runs_of
from gmmhmm.runtime.ranks import Sums
from gmmhmm.search.trellis.banded import Pruning
from gmmhmm.statistics.durations import estimate_durations, visit_counts
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.passes.base import Outcome, Pass
from gmmhmm.training.state import State


class Durations(Pass):
    """From the best paths. Silence keeps its self-loops, since a pause may have any length."""

    kind = "durations"

    def gather(self, work: BatchView) -> Sums:
        assert self.stage.max_duration
        tree = work.state.current.model.tree
        cells = work.align(work.state.current, Pruning.best_path(self.stage.beam)).cells()
        path = cells.states[cells.frames.argsort()]
        if not len(path):
            return {}
        edges = runs_of(path)
        pdfs = work.graphs.pdfs(tree)[path[edges[:-1]]]
        return {"visits": visit_counts(pdfs, np.diff(edges), tree.pdf_count, self.stage.max_duration)}

    def update(self, state: State, sums: Sums) -> Outcome:
        if "visits" not in sums:
            return state, {"visits": 0}
        model = state.current.model
        durations = estimate_durations(sums["visits"], model.transitions[:, 0], model.speech_weights(0.0) > 0)
        return state.with_model(durations=durations), {"visits": int(sums["visits"][:, :-1].sum())}
