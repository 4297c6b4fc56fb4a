"""What a search leaves, a node for each surviving state at each frame, and its reduction to words."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.topology import EXIT
from gmmhmm.graph.decoding import NO_SYMBOL, DecodingGraph
from gmmhmm.graph.pronunciation_table import REPEATED_SILENCE
from gmmhmm.kernels.compilation import inline, kernel
from gmmhmm.search.lattice import sweeps
from gmmhmm.search.lattice.word_lattice import NO_WORD, Lattice, weigh
from gmmhmm.search.settings import SearchSettings
from gmmhmm.statistics.occupancy import SparseOccupancy

_INSIDE, _ENDS_PHONE, _ENDS_SILENCE = range(3)
_RIVALS = 12  # words in progress that one node remembers
_PARTIAL = np.dtype([("origin", "i4"), ("symbol", "i4"), ("score", "f8"), ("acoustic", "f8"), ("language", "f8")])
_ARC = np.dtype([*_PARTIAL.descr, ("target", "i8")])


@dataclass(frozen=True, eq=False)
class StateLattice:
    """Node 0 is the start and the last node is the end. Links are ordered as `sweeps` requires."""

    transition: np.ndarray  # int32 [nodes]: -1 for a non-emitting node
    frames: np.ndarray  # int32 [nodes]: frames consumed, the node's own included
    source: np.ndarray  # int32 [links]
    target: np.ndarray  # int32 [links]
    acoustic: np.ndarray  # float64 [links]: the target's score and the HMM's transition
    language: np.ndarray  # float64 [links]: the graph's weight, not yet scaled
    symbol: np.ndarray  # int32 [links]
    stays: np.ndarray  # bool [links]: a self-loop of the HMM
    complete: bool  # False if no path reached a final state

    def weights(self, settings: SearchSettings) -> np.ndarray:
        is_word = self.symbol != NO_SYMBOL
        return weigh(self.acoustic, self.language, is_word, settings.lm_weight, settings.insertion_penalty)

    def occupancy(self, model: Model, settings: SearchSettings) -> SparseOccupancy:
        """Posteriors of the pdfs at each frame."""
        links = sweeps.link_posteriors(self.source, self.target, self.weights(settings) / settings.lm_weight)
        emits = (self.transition[self.target] >= 0) & (links > 1e-4)
        nodes, count = self.target[emits], model.tree.pdf_count
        keys = (self.frames[nodes] - 1).astype(np.int64) * count + self.transition[nodes] // model.transitions.shape[1]
        keys, which = np.unique(keys, return_inverse=True)
        frames, pdfs = (x.astype(np.int32) for x in np.divmod(keys, count))
        weights = np.bincount(which, links[emits]).astype(np.float32)
        return SparseOccupancy(frames, pdfs, weights, (int(self.frames[-1]), count))

    def words(self, graph: DecodingGraph, model: Model, settings: SearchSettings) -> Lattice:
        """The lattice of words. Of the boundaries between two words in one place, only the best is kept."""
        exits = model.topology.successors[model.tree.roots] == EXIT
        roles = np.append(exits * np.where(model.silent_pdfs, _ENDS_SILENCE, _ENDS_PHONE)[:, None], _INSIDE)
        weights = self.weights(settings)
        ahead = sweeps.backward(self.source, self.target, weights, True)
        floors = ahead[0] - ahead - settings.lattice_beam - 1e-3
        # Only a narrow window of nodes is live at once, so their lists share a ring.
        live = np.maximum.accumulate(self.target) - np.minimum.accumulate(self.source[::-1])[::-1]
        ring = np.empty((live.max() + 2, _RIVALS + 1), _PARTIAL)
        links = (self.source, self.target, weights, self.acoustic, self.language, self.symbol, self.stays)
        arcs = np.empty(len(self.frames) + 2 * _RIVALS, _ARC)
        while (count := _collect(links, roles[self.transition], floors, graph.symbol_words, ring, arcs)) < 0:
            arcs = np.empty(4 * len(arcs), _ARC)
        arcs = arcs[:count]
        # Boundaries were met in an order that every arc respects, which their own numbers may not.
        nodes = np.append(0, arcs["target"][np.diff(arcs["target"], prepend=-1) != 0])
        names = np.zeros(len(self.frames), np.int32)
        names[nodes] = np.arange(len(nodes))
        is_word = arcs["symbol"] != NO_SYMBOL
        pronunciation = _lexical_weights(arcs, self.frames, graph)
        return Lattice(
            graph.words,
            model.front_end.boundary_times(self.frames[nodes]),
            names[arcs["origin"]],
            names[arcs["target"]],
            np.where(is_word, graph.symbol_words[arcs["symbol"]], NO_WORD),
            arcs["acoustic"],
            arcs["language"] - pronunciation,
            pronunciation,
        ).trimmed()


def _lexical_weights(arcs: np.ndarray, frames: np.ndarray, graph: DecodingGraph) -> np.ndarray:
    """L's share of the graph's weight on each arc, so that what is left along a path is G's alone."""
    is_word, opens = arcs["symbol"] != NO_SYMBOL, arcs["origin"] == 0
    is_silence = ~is_word & (frames[arcs["target"]] > frames[arcs["origin"]])
    # Every silence pays for a repeat, and the arc that begins a run of them trades one repeat for the way out.
    begins_run = np.where(is_word, arcs["symbol"] % 2 == 1, is_silence & opens)
    silences = is_silence * np.log(REPEATED_SILENCE) + begins_run * np.log(1 / REPEATED_SILENCE - 1)
    even_odds = opens * np.log(0.5)  # of silence at the start
    return np.where(is_word, graph.symbol_weights[arcs["symbol"]], 0) + silences + even_odds


@inline
def _offer(rivals: np.ndarray, count: int, partial: Any, previous: np.ndarray) -> int:
    """Keep the best for each pair of symbol and previous word. Returns the new count."""
    worst = 0
    for index in range(count):
        rival = rivals[index]
        if rival.symbol == partial.symbol and previous[rival.origin] == previous[partial.origin]:
            worst = index
            break
        if rival.score < rivals[worst].score:
            worst = index
    else:
        if count < _RIVALS:
            rivals[count] = partial
            return count + 1
    if partial.score > rivals[worst].score:
        rivals[worst] = partial
    return count


@kernel
def _collect(
    links: tuple, roles: np.ndarray, floors: np.ndarray, symbol_words: np.ndarray, ring: np.ndarray, arcs: np.ndarray
) -> int:
    """Carry words in progress along the links, and write each as an arc where it ends. -1 if `arcs` is full.

    A word ends on leaving the first phone to end after its symbol, and a pause on leaving a silence.
    """
    sources, targets, weights, acoustic, language, symbols, stays = links
    counts = np.zeros(len(roles), np.int32)
    previous = np.full(len(roles), -2, np.int32)  # the best word that ends at a node, once it is a boundary
    size, used, last = len(ring), 0, len(roles) - 1
    start = ring[0, 0]
    start.origin, start.symbol, start.score, start.acoustic, start.language = 0, NO_SYMBOL, 0, 0, 0
    counts[0], previous[0] = 1, NO_WORD
    for link in range(len(sources) + 1):
        closing = link == len(sources)
        node = last if closing else sources[link]
        role = _ENDS_SILENCE if closing else _INSIDE if stays[link] else roles[node]
        if used + _RIVALS > len(arcs):
            return -1
        here, first_visit, best = ring[node % size], previous[node] == -2, -np.inf
        for index in range(counts[node] + 1):
            moving = here[_RIVALS]  # the spare place
            if index < counts[node]:
                partial = here[index]
                if role == _ENDS_SILENCE or (role == _ENDS_PHONE and partial.symbol != NO_SYMBOL):
                    if first_visit:
                        arc = arcs[used]
                        arc.origin, arc.target, arc.symbol = partial.origin, node, partial.symbol
                        arc.acoustic, arc.language = partial.acoustic, partial.language
                        used += 1
                    if partial.score > best:
                        best, is_word = partial.score, partial.symbol != NO_SYMBOL
                        previous[node] = symbol_words[partial.symbol] if is_word else previous[partial.origin]
                    continue
                here[_RIVALS] = partial
            elif best > -np.inf and not closing:
                moving.origin, moving.symbol, moving.score, moving.acoustic, moving.language = (
                    node,
                    NO_SYMBOL,
                    best,
                    0,
                    0,
                )
            else:
                break
            moving.score += weights[link]
            moving.acoustic += acoustic[link]
            moving.language += language[link]
            moving.symbol = max(moving.symbol, symbols[link])
            target = targets[link]
            if moving.score >= floors[target]:
                counts[target] = _offer(ring[target % size], counts[target], moving, previous)
    return used
