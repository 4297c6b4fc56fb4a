"""Growing the trees that tie states in context."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
import torch

from gmmhmm.acoustic.topology import BEGIN, END, NON_SPEECH, POSITIONS, SINGLE, Topology, is_speech
from gmmhmm.acoustic.tree import LEAF, LEFT, POSITION, RIGHT, ROOT, Tree
from gmmhmm.kernels.compilation import inline, kernel
from gmmhmm.statistics.clustering import clusters, merges
from gmmhmm.statistics.sums import KeyedMoments, Moments

_OVERGROWTH = 1.25  # leaves grown for each that is kept


def _shape(topology: Topology) -> tuple[int, int, int, int]:
    return len(topology.phones), len(topology.phones), POSITIONS, len(topology.successors)


def state_keys(states: np.ndarray, topology: Topology) -> np.ndarray:
    """One number for each row (left, right, position, root)."""
    return np.ravel_multi_index(tuple(states.T), _shape(topology))


def key_states(keys: np.ndarray, topology: Topology) -> np.ndarray:
    return np.stack(np.unravel_index(keys, _shape(topology)), 1)


def tied_moments(stats: KeyedMoments, tree: Tree, topology: Topology) -> Moments:
    pdfs = torch.from_numpy(tree.descend(key_states(stats.keys, topology))).long()
    return stats.moments.map(lambda x: x.new_zeros(tree.pdf_count, *x.shape[1:]).index_add_(0, pdfs, x))


def _rows(moments: Moments) -> np.ndarray:
    return torch.cat([moments.count[:, None], moments.first, moments.second], 1).numpy()


def _floor(moments: Moments) -> np.ndarray:
    return (0.01 * moments.pooled().mean_and_variance()[1][0]).clamp(min=1e-8).numpy()


def cluster_questions(stats: KeyedMoments, topology: Topology) -> np.ndarray:
    """Sets of phones that sound alike at their start, their middle, their end, or throughout."""
    by_root = _rows(tied_moments(stats, Tree.monophone(topology), topology))
    first, sizes = topology.first_root[:-1], topology.sizes
    parts = by_root[np.stack([first, first + sizes // 2, first + sizes - 1], 1)]
    views = [parts, parts[:, :1], parts[:, 1:2], parts[:, 2:]]
    non_speech = np.arange(len(sizes)) < len(NON_SPEECH)
    return np.unique(np.vstack([non_speech, *(clusters(view, _floor(stats.moments)) for view in views)]), axis=0)


@dataclass(frozen=True)
class _Split:
    gain: float
    key: int
    question: int


class _Splitter:
    def __init__(self, stats: KeyedMoments, topology: Topology, phone_sets: np.ndarray, min_count: float) -> None:
        self.states, self.rows = key_states(stats.keys, topology), _rows(stats.moments)
        self.floor, self._min_count = _floor(stats.moments), min_count
        position_sets = [[p] for p in range(POSITIONS)] + [[BEGIN, SINGLE], [END, SINGLE]]
        self.questions = np.zeros((len(phone_sets) + len(position_sets), max(phone_sets.shape[1], POSITIONS)), bool)
        self.questions[: len(phone_sets), : phone_sets.shape[1]] = phone_sets
        for row, positions in enumerate(position_sets, len(phone_sets)):
            self.questions[row, positions] = True
        # Smaller sets come first and win ties, so an unseen context falls in with the majority.
        about_phones = np.argsort(phone_sets.sum(1), kind="stable")
        about_position = np.arange(len(phone_sets), len(self.questions))
        self._asked = {LEFT: about_phones, RIGHT: about_phones, POSITION: about_position}

    def best(self, items: np.ndarray) -> _Split:
        splits = []
        for key, asked in self._asked.items():
            values = self.states[items, key]
            gain, question = _best_question(
                self.rows, items, values, self.questions, asked, self.floor, self._min_count
            )
            splits.append(_Split(gain, key, question))
        return max(splits, key=lambda split: split.gain)


def grow_tree(
    stats: KeyedMoments, topology: Topology, phone_sets: np.ndarray, leaves: int, min_gain: float, min_count: float
) -> tuple[Tree, float]:
    """Split the best leaf again and again, then merge the closest until at most `leaves` pdfs remain.

    Silence and spoken noise are never split. Also returns the gain in log-likelihood for each frame.
    """
    splitter = _Splitter(stats, topology, phone_sets, min_count)
    seen = splitter.rows[:, 0] > 0
    roots = list(range(len(topology.successors)))  # of each node
    members = {root: np.flatnonzero(seen & (splitter.states[:, ROOT] == root)) for root in roots}  # of each leaf
    nodes = [[LEAF, 0, 0, 0] for _ in roots]
    queue: list[tuple[float, int, _Split]] = []

    def consider(node: int) -> None:
        split = splitter.best(members[node])
        if split.gain > min_gain:
            heapq.heappush(queue, (-split.gain, node, split))

    for root in np.flatnonzero(is_speech(topology.root_phones)):
        consider(int(root))
    gain = 0.0
    while queue and len(members) < leaves * _OVERGROWTH:
        _, node, split = heapq.heappop(queue)
        items = members.pop(node)
        yes = splitter.questions[split.question, splitter.states[items, split.key]]
        nodes[node] = [split.key, split.question, len(nodes), len(nodes) + 1]
        gain += split.gain
        for side in (items[yes], items[~yes]):
            members[len(nodes)] = side
            nodes.append([LEAF, 0, 0, 0])
            roots.append(roots[node])
            consider(len(nodes) - 1)

    sums = {node: splitter.rows[items].sum(0) for node, items in members.items()}
    leaders, loss = _merge_leaves(sums, roots, splitter.floor, leaves, min_gain)
    kept = sorted(set(leaders.values()), key=lambda node: (roots[node], node))
    pdfs = dict(zip(kept, count()))
    for node, leader in leaders.items():
        nodes[node][1] = pdfs[leader]
    tree = Tree(np.array(nodes), splitter.questions, np.array([roots[node] for node in kept]))
    return tree, (gain - loss) / max(float(stats.moments.count.sum()), 1e-30)


def _merge_leaves(
    sums: dict[int, np.ndarray], roots: list[int], floor: np.ndarray, leaves: int, min_gain: float
) -> tuple[dict[int, int], float]:
    """The leaf that stands for each leaf, and the likelihood lost."""
    families: dict[int, list[int]] = {}
    for node in sums:
        families.setdefault(roots[node], []).append(node)

    def candidates(family: list[int]) -> Iterator[tuple[float, int, int]]:
        for loss, kept, absorbed in merges(np.stack([sums[node] for node in family])[:, None], floor):
            yield loss, family[kept], family[absorbed]

    followers = {node: [node] for node in sums}
    lost = 0.0
    for loss, kept, absorbed in heapq.merge(*map(candidates, families.values())):
        if len(followers) <= leaves and loss > min_gain:
            break
        followers[kept] += followers.pop(absorbed)
        lost += loss
    return {node: leader for leader, nodes in followers.items() for node in nodes}, lost


@inline
def _fit(row: np.ndarray, floor: np.ndarray) -> float:
    """As clustering.fit, with one logarithm for many dimensions."""
    dimension, share = len(floor), 1 / row[0]
    logs, product = 0.0, 1.0
    for d in range(dimension):
        mean = row[1 + d] * share
        product *= max(row[1 + dimension + d] * share - mean * mean, floor[d])
        if d % 16 == 15:
            logs, product = logs + np.log(product), 1.0
    return -0.5 * row[0] * (logs + np.log(product))


@kernel
def _best_question(
    rows: np.ndarray,
    items: np.ndarray,
    values: np.ndarray,
    questions: np.ndarray,
    asked: np.ndarray,
    floor: np.ndarray,
    min_count: float,
) -> tuple[float, int]:
    width = rows.shape[1]
    by_value = np.zeros((questions.shape[1], width))
    whole, yes, no = np.zeros(width), np.zeros(width), np.zeros(width)
    for i in range(len(items)):
        source, target = rows[items[i]], by_value[values[i]]
        for column in range(width):
            target[column] += source[column]
            whole[column] += source[column]
    best_gain, best, unsplit = 0.0, -1, _fit(whole, floor)
    for question in asked:
        yes[:] = 0.0
        for value in range(len(by_value)):
            if questions[question, value] and by_value[value, 0] > 0:
                for column in range(width):
                    yes[column] += by_value[value, column]
        if min(yes[0], whole[0] - yes[0]) >= min_count:
            for column in range(width):
                no[column] = whole[column] - yes[column]
            gain = _fit(yes, floor) + _fit(no, floor) - unsplit
            if gain > best_gain + 1e-4:
                best_gain, best = gain, question
    return np.floor(best_gain * 1e3) / 1e3, best
