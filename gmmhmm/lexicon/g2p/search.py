"""The cheapest sequences of graphones that spell a word.

A beam search reads a letter at a time and leaves a lattice, whose nodes are the n-gram's histories. A* then goes back
through it. It knows each node's exact cost from the start, so it finds the paths in order and follows no other.
"""

import heapq
from typing import NamedTuple

import numpy as np

from gmmhmm.kernels.compilation import inline, kernel
from gmmhmm.lexicon.g2p.trie import ROOT, STEPS_PER_NAT, Trie
from gmmhmm.lm.vocabulary import END_ID, START_ID

BEAM = 12 * STEPS_PER_NAT
MAX_HISTORIES = 40  # that are kept after each letter

_NONE = -1
_INFINITE = 2**30


class _Lattice(NamedTuple):
    """Node 0 is the start, and the last node the end. The arcs into a node form a linked list."""

    node_cost: np.ndarray  # [nodes], of the best path from the start
    last_arc: np.ndarray  # [nodes], the head of the node's list
    previous_arc: np.ndarray  # [arcs], the next in the list, or _NONE
    source: np.ndarray  # [arcs]
    token: np.ndarray  # [arcs]
    cost: np.ndarray  # [arcs]


@kernel
def best_paths(trie: Trie, first_token: np.ndarray, letters: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` paths, cheapest first: their tokens [paths, letters] and their costs [paths].

    The tokens of letter `i` are `range(first_token[i], first_token[i + 1])`, and every letter has some.
    """
    return _paths_through(_search(trie, first_token, letters), len(letters), count)


@kernel
def path_costs(trie: Trie, paths: np.ndarray) -> np.ndarray:
    """The cost of each row of tokens [paths, letters] as a whole word."""
    costs = np.zeros(len(paths), np.int64)
    for row in range(len(paths)):
        history = _history_after(trie, ROOT + 1 + START_ID)
        for column in range(paths.shape[1] + 1):
            token = paths[row, column] if column < paths.shape[1] else END_ID
            child = _first_child_from(trie, history, token)
            while child == trie.first_child[history + 1] or trie.token[child] != token:
                costs[row] += trie.backoff[history]
                history = trie.suffix[history]
                child = _first_child_from(trie, history, token)
            costs[row] += trie.cost[child]
            history = _history_after(trie, child)
    return costs


@inline
def _first_child_from(trie: Trie, node: int, token: int) -> int:
    """The first of a node's children whose token is `token` or later, or the end of its children."""
    low = trie.first_child[node]
    high = trie.first_child[node + 1]
    while low < high:
        middle = (low + high) // 2
        if trie.token[middle] < token:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def _history_after(trie: Trie, node: int) -> int:
    """The longest suffix of an n-gram that has continuations."""
    while trie.first_child[node] == trie.first_child[node + 1]:
        node = trie.suffix[node]
    return node


@kernel
def _search(trie: Trie, first_token: np.ndarray, letters: np.ndarray) -> _Lattice:
    steps = len(letters) + 1  # the last reads </s>
    most_tokens = 1
    for letter in letters:
        most_tokens = max(most_tokens, first_token[letter + 1] - first_token[letter])
    most_nodes = 1 + steps * MAX_HISTORIES
    most_arcs = steps * MAX_HISTORIES * most_tokens
    history = np.empty(most_nodes, np.int64)
    node_cost = np.empty(most_nodes, np.int64)
    last_arc = np.empty(most_nodes, np.int64)
    previous_arc = np.empty(most_arcs, np.int64)
    source = np.empty(most_arcs, np.int64)
    token = np.empty(most_arcs, np.int64)
    cost = np.empty(most_arcs, np.int64)
    reached = np.empty(most_arcs, np.int64)  # the history that each arc leads to
    listed_for = np.empty(most_tokens, np.int64)  # the last node for which each token was found

    history[0] = _history_after(trie, ROOT + 1 + START_ID)
    node_cost[0] = 0
    listed_for[:] = _NONE
    first_node, nodes, arcs = 0, 1, 0
    for step in range(steps):
        is_end = step == len(letters)
        low = END_ID if is_end else first_token[letters[step]]
        high = END_ID + 1 if is_end else first_token[letters[step] + 1]

        # Each token is taken from the longest suffix of the history that lists it.
        first_arc = arcs
        limit = _INFINITE
        for node in range(first_node, nodes):
            context = history[node]
            backoff = 0
            while node_cost[node] + backoff <= limit:
                child = _first_child_from(trie, context, low)
                while child < trie.first_child[context + 1] and trie.token[child] < high:
                    total = node_cost[node] + backoff + trie.cost[child]
                    if listed_for[trie.token[child] - low] != node and total <= limit:
                        limit = min(limit, total + BEAM)
                        source[arcs] = node
                        token[arcs] = trie.token[child]
                        cost[arcs] = total - node_cost[node]
                        reached[arcs] = ROOT if is_end else _history_after(trie, child)
                        arcs += 1
                    listed_for[trie.token[child] - low] = node
                    child += 1
                if context == ROOT:
                    break
                backoff += trie.backoff[context]
                context = trie.suffix[context]

        # The cheapest arcs open the next nodes, and the others join them if they can.
        first_node = nodes
        totals = np.empty(arcs - first_arc, np.int64)
        for arc in range(first_arc, arcs):
            totals[arc - first_arc] = node_cost[source[arc]] + cost[arc]
        for index in np.argsort(totals):
            if totals[index] > limit:
                break
            arc = first_arc + index
            node = first_node
            while node < nodes and history[node] != reached[arc]:
                node += 1
            if node == first_node + MAX_HISTORIES:
                continue
            if node == nodes:
                history[node] = reached[arc]
                node_cost[node] = totals[index]
                last_arc[node] = _NONE
                nodes += 1
            previous_arc[arc] = last_arc[node]
            last_arc[node] = arc
    return _Lattice(node_cost[:nodes], last_arc, previous_arc, source, token, cost)


@kernel
def _paths_through(lattice: _Lattice, letters: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    paths = np.empty((count, letters), np.int64)
    costs = np.empty(count, np.int64)
    found = 0
    end = len(lattice.node_cost) - 1
    tails = [(_NONE, _NONE)]  # the ends of paths: each is an arc, and the tail that follows it
    # The best cost of a whole path with this tail; its first node, so that ties go on to the start; and the tail.
    queue = [(lattice.node_cost[end], end, 0)]
    while queue and found < count:
        total, node, tail = heapq.heappop(queue)
        if node == 0:
            for letter in range(letters):
                arc, tail = tails[tail]
                paths[found, letter] = lattice.token[arc]
            costs[found] = total
            found += 1
            continue
        arc = lattice.last_arc[node]
        while arc != _NONE:
            source = lattice.source[arc]
            detour = lattice.node_cost[source] + lattice.cost[arc] - lattice.node_cost[node]
            heapq.heappush(queue, (total + detour, source, len(tails)))
            tails.append((arc, tail))
            arc = lattice.previous_arc[arc]
    return paths[:found], costs[:found]
