"""Passes that give a stage its first Gaussians."""

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.tree import ROOT, Tree
from gmmhmm.runtime.ranks import Sums
from gmmhmm.search.trellis.uniform import uniform_posteriors
from gmmhmm.statistics.diagonal import single_gaussians
from gmmhmm.statistics.occupancy import Occupancy, SparseOccupancy
from gmmhmm.statistics.sums import KeyedMoments, Moments
from gmmhmm.statistics.tying import cluster_questions, grow_tree, state_keys, tied_moments
from gmmhmm.statistics.untied import untied_tree
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.history import Diagnostics
from gmmhmm.training.passes.base import Outcome, Pass
from gmmhmm.training.perturbation import SPEEDS
from gmmhmm.training.phone_labels import UNLABELLED
from gmmhmm.training.sizes import leaf_count
from gmmhmm.training.state import State


class FlatStart(Pass):
    """Every state gets the mean and variance of all frames."""

    kind = "flat start"

    def gather(self, view: BatchView) -> Sums:
        features = view.features.double()
        moments = Moments(
            count=torch.ones_like(features[:, 0]),
            first=features,
            second=features.square(),
        )
        return {"moments": moments.pooled()}

    def update(self, state: State, sums: Sums) -> Outcome:
        pdf_count = state.current.model.tree.pdf_count
        moments = sums["moments"].map(lambda pooled: pooled.expand(pdf_count, *pooled.shape[1:]))
        return state.with_model(output=single_gaussians(moments, self.stage.update)), {}


class UniformStart(Pass):
    """Every state gets the mean and variance of an equal share of the speech of each utterance."""

    kind = "uniform start"

    def _pdf_occupancy(self, view: BatchView) -> Occupancy:
        tree = view.model.tree
        segmentation = uniform_posteriors(view.model.topology, view.graphs, view.cepstra)
        return segmentation.occupancy(view.graphs.pdfs(tree), tree.pdf_count)

    def gather(self, view: BatchView) -> Sums:
        return {"moments": view.placed(self._pdf_occupancy(view)).moments(view.features)}

    def update(self, state: State, sums: Sums) -> Outcome:
        moments = sums["moments"]
        output = single_gaussians(moments, self.stage.update)
        return state.with_model(output=output, occupancy=moments.count.float()), {}


class LabelStart(UniformStart):
    """Every state gets the mean and variance of an equal share of each labelled phone."""

    kind = "label start"

    def _pdf_occupancy(self, view: BatchView) -> Occupancy:
        labels = self.resources.labels
        assert labels
        by_utterance = []
        for number in view.batch.numbers:
            is_kept = view.data.timeline(number).is_kept
            by_utterance.append(labels.roots(number, len(is_kept), view.model)[is_kept])
        roots = np.concatenate(by_utterance)
        labelled = np.flatnonzero(roots != UNLABELLED).astype(np.int32)
        return SparseOccupancy(
            frames=labelled,
            classes=roots[labelled].astype(np.int32),  # a monophone's pdf has the number of its root
            weights=np.ones(len(labelled), np.float32),
            shape=(len(roots), view.model.tree.pdf_count),
        )


class TreeStart(Pass):
    """Tie the states in context anew, and give each pdf one Gaussian."""

    kind = "tree"

    def gather(self, view: BatchView) -> Sums:
        graphs = view.graphs
        # Other states have no frames in training, so any valid key will do for them.
        has_root = graphs.states[:, ROOT, None] < graphs.root_count
        states = np.where(has_root, graphs.states[:, : ROOT + 1], 0)
        keys, classes = np.unique(state_keys(states, view.model.topology), return_inverse=True)
        occupancy = view.posteriors.occupancy(classes, len(keys))
        return {"states": KeyedMoments(keys, occupancy.moments(view.features))}

    def update(self, state: State, sums: Sums) -> Outcome:
        model = state.current.model
        tree, diagnostics = self._build_tree(model, sums["states"])
        moments = self._pdf_moments(model, sums["states"], tree)
        state = state.with_model(
            tree=tree,
            output=single_gaussians(moments, self.stage.update),
            transitions=_transitions_for(tree, model),
            occupancy=moments.count.float(),
            durations=None,
        )
        return state, diagnostics

    def _build_tree(self, model: Model, stats: KeyedMoments) -> tuple[Tree, Diagnostics]:
        questions = self.resources.questions
        if questions is None:
            questions = cluster_questions(stats, model.topology)
        # A copy of a frame is no new evidence for a split.
        repeats: float = 1 + len(SPEEDS) if self.subset.perturbed else 1
        repeats += self.resources.data.degraded_share(self.subset)
        tree, gain = grow_tree(
            stats,
            model.topology,
            questions,
            leaves=leaf_count(self.stage, self.resources.data.hours(self.subset)),
            min_gain=repeats * self.stage.min_gain,
            min_count=repeats * self.stage.min_leaf_count,
        )
        return tree, {"gain": gain}

    def _pdf_moments(self, model: Model, stats: KeyedMoments, tree: Tree) -> Moments:
        return tied_moments(stats, tree, model.topology)


class UntiedStart(TreeStart):
    """Give each state in each common context a pdf of its own."""

    kind = "untied"

    def _build_tree(self, model: Model, stats: KeyedMoments) -> tuple[Tree, Diagnostics]:
        return untied_tree(stats, model.topology, self.stage.min_leaf_count), {}

    def _pdf_moments(self, model: Model, stats: KeyedMoments, tree: Tree) -> Moments:
        """Pdf r serves the rare contexts of root r. It may have no frames, so it starts from all of the root's.

        With two roots, and pdfs whose roots are [0, 1, 1, 1], the counts [5, 0, 30, 40] become [5, 70, 30, 40].
        """
        moments = tied_moments(stats, tree, model.topology)
        root_count = len(model.topology.successors)
        roots_of_common = torch.from_numpy(tree.roots)[root_count:]
        return moments.map(lambda sums: sums.index_add(0, roots_of_common, sums[root_count:]))


def _transitions_for(tree: Tree, model: Model) -> Tensor:
    """For each transition state of the new `tree`, the mean transition probabilities of its root in `model`."""
    by_root = torch.zeros(model.topology.successors.shape)
    by_root.index_add_(0, torch.from_numpy(model.tree.roots), model.transitions)
    by_root = by_root / by_root.sum(dim=1, keepdim=True)
    return by_root[torch.from_numpy(tree.roots)]
