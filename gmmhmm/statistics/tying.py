"""Growing the trees that tie states in context.

A state in context is a row (left phone, right phone, position in the word, root).
"""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from gmmhmm.acoustic.topology import NON_SPEECH, POSITIONS, Topology, is_speech
from gmmhmm.acoustic.tree import LEAF, ROOT, Tree
from gmmhmm.statistics.clustering import Merge, as_rows, clustering_floor, clusters, merges
from gmmhmm.statistics.splitting import Split, Splitter
from gmmhmm.statistics.sums import TINY_COUNT, KeyedMoments, Moments, sum_rows

_OVERGROWTH = 1.25  # leaves grown for each that is kept


class TreeNode(NamedTuple):
    """A row of `Tree.nodes`."""

    key: int  # LEFT, RIGHT, POSITION or LEAF
    question_or_pdf: int
    yes: int = 0
    no: int = 0

    @classmethod
    def leaf(cls, pdf: int = 0) -> "TreeNode":
        return cls(LEAF, pdf)


def _key_shape(topology: Topology) -> tuple[int, int, int, int]:
    return len(topology.phones), len(topology.phones), POSITIONS, len(topology.successors)


def state_keys(states: np.ndarray, topology: Topology) -> np.ndarray:
    """One number for each state in context.

    With 7 phones, 4 positions and 7 roots, the row (0, 1, 2, 3) is ((0 * 7 + 1) * 4 + 2) * 7 + 3 = 45.
    """
    return np.ravel_multi_index(tuple(states.T), _key_shape(topology))


def key_states(keys: np.ndarray, topology: Topology) -> np.ndarray:
    """The inverse of `state_keys`, as [keys, 4]."""
    return np.stack(np.unravel_index(keys, _key_shape(topology)), 1)


def tied_moments(stats: KeyedMoments, tree: Tree, topology: Topology) -> Moments:
    """Each pdf's moments, from those of the states in context that `tree` ties to it."""
    pdfs = torch.from_numpy(tree.descend(key_states(stats.keys, topology))).long()
    return stats.moments.map(lambda sums: sum_rows(sums, pdfs, tree.pdf_count))


def cluster_questions(stats: KeyedMoments, topology: Topology) -> np.ndarray:
    """Sets of phones that sound alike at their start, their middle, their end, or throughout: bool [sets, phones]."""
    by_root = as_rows(tied_moments(stats, Tree.monophone(topology), topology))
    first = topology.first_root[:-1]
    middle = first + topology.sizes // 2
    last = first + topology.sizes - 1
    parts = by_root[np.stack([first, middle, last], 1)]  # [phones, 3, row]

    floor = clustering_floor(stats.moments)
    phone_sets = [clusters(view, floor) for view in (parts, parts[:, :1], parts[:, 1:2], parts[:, 2:])]
    non_speech = np.arange(len(topology.sizes)) < len(NON_SPEECH)
    return np.unique(np.vstack([non_speech, *phone_sets]), axis=0)


def grow_tree(
    stats: KeyedMoments, topology: Topology, phone_sets: np.ndarray, leaves: int, min_gain: float, min_count: float
) -> tuple[Tree, float]:
    """Split the best leaf again and again, then merge the closest until at most `leaves` pdfs remain.

    Silence and spoken noise are never split. Also returns the gain in log-likelihood for each frame.
    """
    splitter = Splitter(key_states(stats.keys, topology), stats.moments, phone_sets, min_count)
    builder = _TreeBuilder(splitter, topology, min_gain)
    gain = builder.split_leaves(leaves * _OVERGROWTH)
    groups, loss = builder.merge_leaves(leaves)
    frames = max(float(stats.moments.count.sum()), TINY_COUNT)
    return builder.tree(groups), (gain - loss) / frames


class _TreeBuilder:
    """The trees of all roots as they grow. Node r is root r's."""

    def __init__(self, splitter: Splitter, topology: Topology, min_gain: float) -> None:
        self._splitter = splitter
        self._min_gain = min_gain
        self._nodes: list[TreeNode] = []
        self._roots: list[int] = []  # of each node
        self._items: dict[int, np.ndarray] = {}  # of each leaf: rows of the splitter's states
        self._queue: list[tuple[float, int, Split]] = []  # a heap of (-gain, leaf, its best split)

        seen = splitter.rows[:, 0] > 0
        for root in range(len(topology.successors)):
            self._add_leaf(root, np.flatnonzero(seen & (splitter.states[:, ROOT] == root)))
        for speech_root in np.flatnonzero(is_speech(topology.root_phones)):
            self._queue_split(int(speech_root))

    def split_leaves(self, max_leaves: float) -> float:
        """Make the best splits first, and return the log-likelihood gained."""
        gain = 0.0
        while self._queue and len(self._items) < max_leaves:
            _, node, split = heapq.heappop(self._queue)
            items = self._items.pop(node)
            is_yes = self._splitter.answers(items, split)
            yes = self._add_leaf(self._roots[node], items[is_yes])
            no = self._add_leaf(self._roots[node], items[~is_yes])
            self._nodes[node] = TreeNode(split.key, split.question, yes, no)
            self._queue_split(yes)
            self._queue_split(no)
            gain += split.gain
        return gain

    def merge_leaves(self, max_pdfs: int) -> tuple[dict[int, list[int]], float]:
        """The groups of leaves that share a pdf, each under one of its leaves; and the log-likelihood lost.

        Only leaves of one root merge. A merge that loses no more than a split must gain is always made.
        """
        by_root: dict[int, list[int]] = {}
        for leaf in self._items:
            by_root.setdefault(self._roots[leaf], []).append(leaf)

        groups = {leaf: [leaf] for leaf in self._items}
        loss = 0.0
        for merge in heapq.merge(*map(self._merges_among, by_root.values())):
            if len(groups) <= max_pdfs and merge.loss > self._min_gain:
                break
            groups[merge.kept] += groups.pop(merge.absorbed)
            loss += merge.loss
        return groups, loss

    def tree(self, groups: dict[int, list[int]]) -> Tree:
        """The finished tree, with a pdf for each group, numbered root by root."""
        kept = sorted(groups, key=lambda leaf: (self._roots[leaf], leaf))
        nodes = list(self._nodes)
        for pdf, representative in enumerate(kept):
            for leaf in groups[representative]:
                nodes[leaf] = TreeNode.leaf(pdf)
        roots = [self._roots[leaf] for leaf in kept]
        return Tree(nodes=np.array(nodes), questions=self._splitter.questions, roots=np.array(roots))

    def _add_leaf(self, root: int, items: np.ndarray) -> int:
        leaf = len(self._nodes)
        self._nodes.append(TreeNode.leaf())
        self._roots.append(root)
        self._items[leaf] = items
        return leaf

    def _queue_split(self, leaf: int) -> None:
        split = self._splitter.best(self._items[leaf])
        if split.gain > self._min_gain:
            heapq.heappush(self._queue, (-split.gain, leaf, split))

    def _merges_among(self, leaves: list[int]) -> Iterator[Merge]:
        sums = np.stack([self._splitter.rows[self._items[leaf]].sum(0) for leaf in leaves])
        for merge in merges(sums[:, None], self._splitter.floor):
            yield Merge(merge.loss, kept=leaves[merge.kept], absorbed=leaves[merge.absorbed])
