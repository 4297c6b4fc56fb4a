"""The tree that ties nothing: a pdf for each state in each context that was seen often enough."""

import numpy as np

from gmmhmm.acoustic.topology import POSITIONS, Topology, is_speech
from gmmhmm.acoustic.tree import LEAF, LEFT, POSITION, RIGHT, ROOT, Tree
from gmmhmm.statistics.sums import KeyedMoments
from gmmhmm.statistics.tying import key_states


def untied_tree(stats: KeyedMoments, topology: Topology, min_count: float) -> Tree:
    """Pdf r serves root r in every context that has fewer than `min_count` frames."""
    states = key_states(stats.keys, topology)
    common = stats.moments.count.numpy().round(2) >= min_count
    states = states[common & is_speech(topology.root_phones[states[:, ROOT]])]
    roots = list(range(len(topology.successors)))
    nodes = [[LEAF, root, 0, 0] for root in roots]

    def branch(node: int, root: int, rows: np.ndarray, keys: tuple[int, ...]) -> None:
        if not keys:
            nodes[node][1] = len(roots)
            roots.append(root)
            return
        for value in np.unique(rows[:, keys[0]]):
            yes, no = len(nodes), len(nodes) + 1
            nodes[node] = [keys[0], value, yes, no]
            nodes.extend([[LEAF, root, 0, 0], [LEAF, root, 0, 0]])
            branch(yes, root, rows[rows[:, keys[0]] == value], keys[1:])
            node = no

    for root in range(len(topology.successors)):
        branch(root, root, states[states[:, ROOT] == root], (LEFT, RIGHT, POSITION))
    return Tree(np.array(nodes), np.eye(max(len(topology.phones), POSITIONS), dtype=bool), np.array(roots))
