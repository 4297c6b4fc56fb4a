"""Passes that give a stage its first Gaussians."""

import numpy as np
import torch

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.tree import ROOT, Tree
from gmmhmm.runtime.ranks import Sums
from gmmhmm.search.trellis.uniform import uniform_posteriors
from gmmhmm.statistics.diagonal import single_gaussians
from gmmhmm.statistics.occupancy import SparseOccupancy
from gmmhmm.statistics.sums import KeyedMoments, Moments
from gmmhmm.statistics.tying import cluster_questions, grow_tree, state_keys, tied_moments
from gmmhmm.statistics.untied import untied_tree
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.passes.base import Outcome, Pass
from gmmhmm.training.phone_labels import UNLABELLED
from gmmhmm.training.sizes import leaf_count
from gmmhmm.training.state import State
from gmmhmm.training.survey import SPEEDS


class FlatStart(Pass):
    """Every state gets the mean and variance of all frames."""

    kind = "flat start"

    def gather(self, work: BatchView) -> Sums:
        features = work.features.double()
        sums = (torch.ones_like(features[:, 0]), features, features.square())
        return {"moments": Moments(*(x.sum(0, keepdim=True) for x in sums))}

    def update(self, state: State, sums: Sums) -> Outcome:
        count = state.current.model.tree.pdf_count
        alike = sums["moments"].map(lambda x: x.expand(count, *x.shape[1:]))
        return state.with_model(output=single_gaussians(alike, self.stage.update)), {}


class UniformStart(Pass):
    """Every state gets the mean and variance of an equal share of the speech of each utterance."""

    kind = "uniform start"

    def gather(self, work: BatchView) -> Sums:
        model = work.state.current.model
        shares = uniform_posteriors(model.topology, work.graphs, work.cepstra)
        pdfs = shares.occupancy(work.graphs.pdfs(model.tree), model.tree.pdf_count)
        return {"moments": pdfs.on(work.device).moments(work.features)}

    def update(self, state: State, sums: Sums) -> Outcome:
        moments = sums["moments"]
        return state.with_model(
            output=single_gaussians(moments, self.stage.update), occupancy=moments.count.float()
        ), {}


class LabelStart(UniformStart):
    """Every state gets the mean and variance of an equal share of each labelled phone."""

    kind = "label start"

    def gather(self, work: BatchView) -> Sums:
        model, labels = work.state.current.model, self.resources.labels
        assert labels
        roots = np.concatenate([labels.roots(number, work.data.frames[number], model) for number in work.batch.numbers])
        frames = np.flatnonzero(roots != UNLABELLED).astype(np.int32)
        shape = (len(roots), model.tree.pdf_count)
        pdfs = SparseOccupancy(frames, roots[frames].astype(np.int32), np.ones(len(frames), np.float32), shape)
        return {"moments": pdfs.on(work.device).moments(work.features)}


class TreeStart(Pass):
    """Tie the states in context anew, and give each pdf one Gaussian."""

    kind = "tree"

    def gather(self, work: BatchView) -> Sums:
        graphs = work.graphs
        states = np.where(graphs.states[:, ROOT, None] < graphs.root_count, graphs.states, 0)
        keys, classes = np.unique(state_keys(states, work.state.current.model.topology), return_inverse=True)
        return {"states": KeyedMoments(keys, work.posteriors.moments(classes, len(keys), work.features))}

    def grow(self, model: Model, stats: KeyedMoments) -> tuple[Tree, dict[str, float]]:
        questions = self.resources.questions
        questions = cluster_questions(stats, model.topology) if questions is None else questions
        leaves = leaf_count(self.stage, self.resources.data.hours(self.subset))
        repeats = 1 + len(SPEEDS) * self.subset.perturbed  # a copy of a frame is no new evidence for a split
        least = repeats * self.stage.min_gain, repeats * self.stage.min_leaf_count
        tree, gain = grow_tree(stats, model.topology, questions, leaves, *least)
        return tree, {"gain": gain}

    def moments(self, model: Model, stats: KeyedMoments, tree: Tree) -> Moments:
        return tied_moments(stats, tree, model.topology)

    def update(self, state: State, sums: Sums) -> Outcome:
        model = state.current.model
        tree, diagnostics = self.grow(model, sums["states"])
        moments = self.moments(model, sums["states"], tree)
        # Each new pdf starts with the mean transition probabilities of its root.
        by_root = torch.zeros(model.topology.successors.shape).index_add_(
            0, torch.from_numpy(model.tree.roots), model.transitions
        )
        transitions = (by_root / by_root.sum(1, keepdim=True))[torch.from_numpy(tree.roots)]
        output = single_gaussians(moments, self.stage.update)
        return state.with_model(
            tree=tree, output=output, transitions=transitions, occupancy=moments.count.float(), durations=None
        ), diagnostics


class UntiedStart(TreeStart):
    """Give each state in each common context a pdf of its own."""

    kind = "untied"

    def grow(self, model: Model, stats: KeyedMoments) -> tuple[Tree, dict[str, float]]:
        return untied_tree(stats, model.topology, self.stage.min_leaf_count), {}

    def moments(self, model: Model, stats: KeyedMoments, tree: Tree) -> Moments:
        """The pdf for a root's rare contexts, which may have no frames, starts from all of the root's."""
        own, roots = tied_moments(stats, tree, model.topology), torch.from_numpy(tree.roots)
        first = len(model.topology.successors)
        return own.map(lambda sums: sums.index_add(0, roots[first:], sums[first:]))
