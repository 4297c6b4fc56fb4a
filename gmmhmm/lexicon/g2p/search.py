"""The cheapest sequences of graphones that spell a word.

A beam search reads a letter at a time and leaves a lattice, whose nodes are the n-gram's histories. A* then goes back
through it. It knows each node's exact cost from the start, so it finds the paths in order and follows no other.

Costs are small whole numbers, so both sort by putting items in a bucket for each cost. A bucket is a linked list.
"""

from typing import NamedTuple

import numpy as np

from gmmhmm.kernels.compilation import inline, kernel
from gmmhmm.lexicon.g2p.trie import STEPS_PER_NAT, Trie
from gmmhmm.lm.ngram.lookup import FIRST_UNIGRAM, ROOT, first_child_from
from gmmhmm.lm.vocabulary import END_ID, START_ID

BEAM = 12 * STEPS_PER_NAT
MAX_HISTORIES = 30  # that are kept after each letter

_START_NODE = FIRST_UNIGRAM + START_ID
_NONE = -1
_INFINITE = 2**30


class Paths(NamedTuple):
    """Paths through several words of one length. Each word's come together, cheapest first."""

    word: np.ndarray  # [paths], ascending
    tokens: np.ndarray  # [paths, letters]
    cost: np.ndarray  # [paths]


class _Lattice(NamedTuple):
    """Room for one word's. Node 0 is the start. The arcs into a node form a linked list."""

    history: np.ndarray  # [nodes], a node of the trie
    node_cost: np.ndarray  # [nodes], of the best path from the start
    first_arc: np.ndarray  # [nodes], the head of the node's list
    next_arc: np.ndarray  # [arcs], or _NONE; until an arc has a target, the next in its bucket
    source: np.ndarray  # [arcs]
    ngram: np.ndarray  # [arcs], the node of the trie that gave the arc its token
    total: np.ndarray  # [arcs], the cost of the best path that ends with the arc


class _Tails(NamedTuple):
    """Room for the ends of paths that A* has yet to extend. A tail is an arc, and the tail that follows it."""

    arc: np.ndarray
    rest: np.ndarray
    next_in_bucket: np.ndarray


def best_paths(trie: Trie, first_token: np.ndarray, words: np.ndarray, count: int) -> Paths:
    """From one to `count` paths for each of `words` [words, letters], which are within the beam of its best.

    The tokens of letter `i` are `range(first_token[i], first_token[i + 1])`, and every letter has some.
    """
    steps = words.shape[1] + 1  # the last reads </s>
    low = np.column_stack([first_token[words], np.full(len(words), END_ID)])
    high = np.column_stack([first_token[words + 1], np.full(len(words), END_ID + 1)])
    most_nodes = 1 + steps * MAX_HISTORIES
    most_arcs = MAX_HISTORIES * int((high - low).sum(axis=1).max())
    lattice = _Lattice(*np.empty((3, most_nodes), np.int64), *np.empty((4, most_arcs), np.int64))
    tails = _Tails(*np.empty((3, 1 + count * most_arcs), np.int32))  # finding a path looks at no arc twice
    tokens = np.empty((len(words), count, steps), np.int64)
    costs = np.full((len(words), count), _INFINITE, np.int64)
    _search_words(trie, low, high, lattice, tails, tokens, costs)
    found = costs < _INFINITE
    return Paths(word=np.nonzero(found)[0], tokens=tokens[found][:, :-1], cost=costs[found])


@kernel
def path_costs(trie: Trie, paths: np.ndarray) -> np.ndarray:
    """The cost of each row of tokens [paths, letters] as a whole word."""
    costs = np.empty(len(paths), np.int64)
    for row in range(len(paths)):
        cost = 0
        history = _history_after(trie, _START_NODE)
        for column in range(paths.shape[1] + 1):
            token = paths[row, column] if column < paths.shape[1] else END_ID
            child = first_child_from(trie, history, token)
            while child == trie.first_child[history + 1] or trie.token[child] != token:
                cost += trie.backoff[history]
                history = trie.suffix[history]
                child = first_child_from(trie, history, token)
            cost += trie.cost[child]
            history = _history_after(trie, child)
        costs[row] = cost
    return costs


@kernel
def _search_words(
    trie: Trie,
    low: np.ndarray,
    high: np.ndarray,
    lattice: _Lattice,
    tails: _Tails,
    tokens: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Fill `tokens` and `costs`. Each step of each word may take the tokens from `low` up to `high`."""
    buckets = np.empty(BEAM + 1, np.int64)
    listed_for = np.empty(trie.first_child[FIRST_UNIGRAM], np.int64)
    for word in range(len(low)):
        lattice.history[0] = _history_after(trie, _START_NODE)
        lattice.node_cost[0] = 0
        nodes = range(1)
        arcs = range(0)
        for step in range(low.shape[1]):
            allowed = range(low[word, step], high[word, step])
            arcs = _add_arcs(trie, lattice, nodes, allowed, arcs.stop, listed_for)
            nodes = _add_nodes(trie, lattice, arcs, nodes.stop, buckets)
        _trace_paths(trie, lattice, nodes.start, tails, buckets, tokens[word], costs[word])


@inline
def _add_arcs(
    trie: Trie, lattice: _Lattice, nodes: range, tokens: range, first_arc: int, listed_for: np.ndarray
) -> range:
    """Leave each of `nodes` by each of `tokens`, at its cost after the longest suffix of the history that lists it."""
    for token in tokens:
        listed_for[token] = _NONE
    arc = first_arc
    limit = _INFINITE
    for node in nodes:
        context = lattice.history[node]
        cost = lattice.node_cost[node]
        while cost <= limit:
            child = first_child_from(trie, context, tokens.start)
            while child < trie.first_child[context + 1] and trie.token[child] < tokens.stop:
                total = cost + trie.cost[child]
                if listed_for[trie.token[child]] != node and total <= limit:
                    limit = min(limit, total + BEAM)
                    lattice.source[arc] = node
                    lattice.ngram[arc] = child
                    lattice.total[arc] = total
                    arc += 1
                listed_for[trie.token[child]] = node
                child += 1
            if context == ROOT:
                break
            cost += trie.backoff[context]
            context = trie.suffix[context]
    return range(first_arc, arc)


@inline
def _add_nodes(trie: Trie, lattice: _Lattice, arcs: range, first_node: int, buckets: np.ndarray) -> range:
    """Give `arcs` their targets. The cheapest open new nodes, and the others join those if they can."""
    best = _INFINITE
    for arc in arcs:
        best = min(best, lattice.total[arc])
    for excess in range(BEAM + 1):
        buckets[excess] = _NONE
    for arc in arcs:
        excess = lattice.total[arc] - best
        if excess <= BEAM:
            lattice.next_arc[arc] = buckets[excess]
            buckets[excess] = arc

    stop = first_node
    for excess in range(BEAM + 1):
        while buckets[excess] != _NONE:
            arc = buckets[excess]
            buckets[excess] = lattice.next_arc[arc]
            ngram = lattice.ngram[arc]
            history = ROOT if trie.token[ngram] == END_ID else _history_after(trie, ngram)
            node = first_node
            while node < stop and lattice.history[node] != history:
                node += 1
            if node == first_node + MAX_HISTORIES:
                continue
            if node == stop:
                lattice.history[node] = history
                lattice.node_cost[node] = lattice.total[arc]
                lattice.first_arc[node] = _NONE
                stop += 1
            lattice.next_arc[arc] = lattice.first_arc[node]
            lattice.first_arc[node] = arc
    return range(first_node, stop)


@inline
def _trace_paths(
    trie: Trie, lattice: _Lattice, end: int, tails: _Tails, buckets: np.ndarray, tokens: np.ndarray, costs: np.ndarray
) -> None:
    """A* from the node `end`. A tail's bucket is how much the best whole path with it costs over the best of all.

    The newest tail of a bucket is taken first, so each path is followed to the start before another is begun.
    """
    for excess in range(BEAM + 1):
        buckets[excess] = _NONE
    buckets[0] = 0  # the empty tail
    tails.next_in_bucket[0] = _NONE
    tail_count = 1
    found = 0
    for excess in range(BEAM + 1):
        while buckets[excess] != _NONE and found < len(costs):
            tail = buckets[excess]
            buckets[excess] = tails.next_in_bucket[tail]
            node = lattice.source[tails.arc[tail]] if tail else end
            if node == 0:
                for step in range(tokens.shape[1]):
                    tokens[found, step] = trie.token[lattice.ngram[tails.arc[tail]]]
                    tail = tails.rest[tail]
                costs[found] = lattice.node_cost[end] + excess
                found += 1
                continue
            arc = lattice.first_arc[node]
            while arc != _NONE:
                bucket = excess + lattice.total[arc] - lattice.node_cost[node]
                if bucket <= BEAM:
                    tails.arc[tail_count] = arc
                    tails.rest[tail_count] = tail
                    tails.next_in_bucket[tail_count] = buckets[bucket]
                    buckets[bucket] = tail_count
                    tail_count += 1
                arc = lattice.next_arc[arc]


@inline
def _history_after(trie: Trie, node: int) -> int:
    """The longest suffix of an n-gram that has continuations."""
    while trie.first_child[node] == trie.first_child[node + 1]:
        node = trie.suffix[node]
    return node
