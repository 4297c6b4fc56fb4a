"""The words in a lattice of states, found by carrying partial words along its links.

A word ends on leaving the first phone to end after its symbol, and a pause on leaving a silence. The node that
it leaves is a boundary, at which the next begins.
"""

from typing import Any, NamedTuple

import numpy as np

from gmmhmm.graph.decoding import NO_SYMBOL
from gmmhmm.kernels.compilation import inline, kernel
from gmmhmm.search.lattice.word_lattice import NO_WORD

INSIDE, ENDS_PHONE, ENDS_SILENCE = range(3)  # a node's role: what leaving it means, other than by its self-loop

_MAX_PARTIALS = 12  # partial words that one node remembers
_NOT_A_BOUNDARY = -2  # in place of a word
_GROWTH = 4  # of the room for arcs

# A partial word's score is that of its whole path. Its acoustic and language scores count from its origin.
_PARTIAL = np.dtype([("origin", "i4"), ("symbol", "i4"), ("score", "f8"), ("acoustic", "f8"), ("language", "f8")])
_ARC = np.dtype([*_PARTIAL.descr, ("target", "i8")])


class Links(NamedTuple):
    """The links of a `StateLattice`, with their whole scores as `weight`."""

    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    acoustic: np.ndarray
    language: np.ndarray
    symbol: np.ndarray
    stays: np.ndarray


def word_arcs(links: Links, roles: np.ndarray, floors: np.ndarray, symbol_words: np.ndarray) -> np.ndarray:
    """An arc for each word or pause. Those into one node stand together, and before any out of it.

    Args:
        links: Ordered as `sweeps` requires.
        roles: [nodes], each INSIDE, ENDS_PHONE or ENDS_SILENCE.
        floors: [nodes], the score below which a path to the node is dropped.
        symbol_words: [symbols], the word that each ends.

    Returns:
        Records with the nodes `origin` and `target`, a `symbol`, and `acoustic` and `language` scores.
    """
    # Only a narrow window of nodes is live at once, so their lists share a ring. Each list has one place to spare.
    highest_entered = np.maximum.accumulate(links.target)
    lowest_still_to_leave = np.minimum.accumulate(links.source[::-1])[::-1]
    ring_size = (highest_entered - lowest_still_to_leave).max() + 2
    ring = np.empty((ring_size, _MAX_PARTIALS + 1), _PARTIAL)

    room = len(roles) + 2 * _MAX_PARTIALS
    while True:
        arcs = np.empty(room, _ARC)
        count = _collect(links, roles, floors, symbol_words, ring, arcs)
        if count >= 0:
            return arcs[:count]
        room *= _GROWTH


@inline
def _begin_word(partial: Any, origin: int, score: float) -> None:
    partial.origin = origin
    partial.symbol = NO_SYMBOL
    partial.score = score
    partial.acoustic = 0
    partial.language = 0


@inline
def _recombine(partials: np.ndarray, count: int, partial: Any, previous_words: np.ndarray) -> int:
    """Offer `partial`, a `_PARTIAL` record, to a node's first `count` partial words. Returns the new count.

    It competes with the one that has its symbol and previous word, or else, if the node is full, with the worst.
    """
    replaced = 0
    for index in range(count):
        other = partials[index]
        if other.symbol == partial.symbol and previous_words[other.origin] == previous_words[partial.origin]:
            replaced = index
            break
        if other.score < partials[replaced].score:
            replaced = index
    else:
        if count < _MAX_PARTIALS:
            partials[count] = partial
            return count + 1
    if partial.score > partials[replaced].score:
        partials[replaced] = partial
    return count


@kernel
def _collect(
    links: Links, roles: np.ndarray, floors: np.ndarray, symbol_words: np.ndarray, ring: np.ndarray, arcs: np.ndarray
) -> int:
    """Write each word to `arcs` where it ends. Returns their number, or -1 if `arcs` is full."""
    sources, targets, weights, acoustic, language, symbols, stays = links
    counts = np.zeros(len(roles), np.int32)  # of each node's partial words
    previous_words = np.full(len(roles), _NOT_A_BOUNDARY, np.int32)  # the best word that ends at each node
    ring_size = len(ring)
    last_node = len(roles) - 1
    used = 0
    _begin_word(ring[0, 0], 0, 0.0)
    counts[0], previous_words[0] = 1, NO_WORD

    for link in range(len(sources) + 1):  # one more round ends whatever has reached the last node
        at_end = link == len(sources)
        node = last_node if at_end else sources[link]
        if at_end:
            role = ENDS_SILENCE
        elif stays[link]:
            role = INSIDE
        else:
            role = roles[node]
        if used + _MAX_PARTIALS > len(arcs):
            return -1
        here = ring[node % ring_size]
        first_visit = previous_words[node] == _NOT_A_BOUNDARY
        best = -np.inf  # of the words that end here

        # Each partial word ends here or takes the link. Then, if any ended, a new one takes it.
        for index in range(counts[node] + 1):
            extended = here[_MAX_PARTIALS]  # the spare place
            if index < counts[node]:
                partial = here[index]
                if role == ENDS_SILENCE or (role == ENDS_PHONE and partial.symbol != NO_SYMBOL):
                    if first_visit:
                        arc = arcs[used]
                        arc.origin, arc.target, arc.symbol = partial.origin, node, partial.symbol
                        arc.acoustic, arc.language = partial.acoustic, partial.language
                        used += 1
                    if partial.score > best:
                        best = partial.score
                        if partial.symbol != NO_SYMBOL:
                            previous_words[node] = symbol_words[partial.symbol]
                        else:
                            previous_words[node] = previous_words[partial.origin]
                    continue
                here[_MAX_PARTIALS] = partial
            elif best > -np.inf and not at_end:
                _begin_word(extended, node, best)
            else:
                break
            extended.score += weights[link]
            extended.acoustic += acoustic[link]
            extended.language += language[link]
            extended.symbol = max(extended.symbol, symbols[link])
            target = targets[link]
            if extended.score >= floors[target]:
                counts[target] = _recombine(ring[target % ring_size], counts[target], extended, previous_words)
    return used
