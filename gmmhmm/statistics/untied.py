"""The tree that ties nothing: a pdf for each state in each context that was seen often enough."""

import numpy as np

from gmmhmm.acoustic.topology import POSITIONS, Topology, is_speech
from gmmhmm.acoustic.tree import LEFT, POSITION, RIGHT, ROOT, Tree
from gmmhmm.statistics.sums import KeyedMoments
from gmmhmm.statistics.tying import TreeNode, key_states

_COUNT_DECIMALS = 2  # so that the order in which statistics were summed cannot tip a choice


def untied_tree(stats: KeyedMoments, topology: Topology, min_count: float) -> Tree:
    """Pdf r is the back-off of root r: it serves in every context that has fewer than `min_count` frames.

    Question q asks for the one phone or position q. A root asks for each of its left phones in turn, then under
    each for the right phones, and then for the positions.
    """
    states = key_states(stats.keys, topology)
    is_frequent = stats.moments.count.numpy().round(_COUNT_DECIMALS) >= min_count
    states = states[is_frequent & is_speech(topology.root_phones[states[:, ROOT]])]
    root_count = len(topology.successors)
    pdf_roots = list(range(root_count))
    nodes = [TreeNode.leaf(pdf=root) for root in range(root_count)]

    def branch(node: int, root: int, contexts: np.ndarray, keys: tuple[int, ...]) -> None:
        """Turn the leaf `node` into questions about `keys` that tell all `contexts` apart."""
        if not keys:
            nodes[node] = TreeNode.leaf(pdf=len(pdf_roots))
            pdf_roots.append(root)
            return
        key, later_keys = keys[0], keys[1:]
        for value in np.unique(contexts[:, key]):
            yes, no = len(nodes), len(nodes) + 1
            nodes[node] = TreeNode(key, value, yes, no)
            nodes.extend([TreeNode.leaf(pdf=root), TreeNode.leaf(pdf=root)])
            branch(yes, root, contexts[contexts[:, key] == value], later_keys)
            node = no

    for root in range(root_count):
        branch(node=root, root=root, contexts=states[states[:, ROOT] == root], keys=(LEFT, RIGHT, POSITION))
    questions = np.eye(max(len(topology.phones), POSITIONS), dtype=bool)
    return Tree(nodes=np.array(nodes), questions=questions, roots=np.array(pdf_roots))
