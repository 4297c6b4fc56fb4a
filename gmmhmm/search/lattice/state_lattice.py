"""What a search leaves, a node for each surviving state at each frame, and its reduction to words."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.topology import EXIT, SILENCE
from gmmhmm.graph.decoding import NO_SYMBOL, DecodingGraph
from gmmhmm.graph.pronunciation_table import REPEATED_SILENCE
from gmmhmm.search.lattice import sweeps
from gmmhmm.search.lattice.word_arcs import ENDS_PHONE, ENDS_SILENCE, INSIDE, Links, word_arcs
from gmmhmm.search.lattice.word_lattice import NO_WORD, Lattice, weigh
from gmmhmm.search.settings import SearchSettings
from gmmhmm.statistics.occupancy import SparseOccupancy

_MIN_POSTERIOR = 1e-4  # of a link that counts towards the occupancy
_ROUNDING = 1e-3  # added to the lattice beam, so that a beam of zero keeps the best path


class Cells(NamedTuple):
    """The pairs of a frame and a pdf that a lattice's nodes emit, each once, in order of frame."""

    frames: np.ndarray  # int32 [cells]
    pdfs: np.ndarray  # int32 [cells]
    of_node: np.ndarray  # int32 [nodes]: the node's cell + 1, or 0 for none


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
        """[links]: each one's whole score."""
        is_word = self.symbol != NO_SYMBOL
        return weigh(self.acoustic, self.language, is_word, settings.lm_weight, settings.insertion_penalty)

    def cells(self, model: Model) -> Cells:
        pdf_count = model.tree.pdf_count
        node_pdfs = model.transition_pdfs[self.transition]
        # A cell's key is frame * pdf_count + pdf. The start is non-emitting, so the first key is always -1.
        node_keys = np.where(self.transition >= 0, (self.frames.astype(np.int64) - 1) * pdf_count + node_pdfs, -1)
        keys, of_node = np.unique(node_keys, return_inverse=True)
        frames, pdfs = np.divmod(keys[1:], pdf_count)
        return Cells(frames.astype(np.int32), pdfs.astype(np.int32), of_node.astype(np.int32))

    def hmm_weights(self, model: Model) -> np.ndarray:
        """[links]: the share of `acoustic` that is the HMM's transition."""
        exit_weights = np.where(self.transition >= 0, model.log_transitions.ravel()[self.transition], 0)
        return np.where(self.stays, model.log_self_loops[self.transition[self.target]], exit_weights[self.target])

    def occupancy(self, model: Model, settings: SearchSettings) -> SparseOccupancy:
        """Posteriors of the pdfs at each frame."""
        posteriors = sweeps.link_posteriors(self.source, self.target, self.weights(settings) / settings.lm_weight)
        counted = (self.transition[self.target] >= 0) & (posteriors > _MIN_POSTERIOR)
        nodes = self.target[counted]
        node_frames = (self.frames[nodes] - 1).astype(np.int64)
        node_pdfs = model.transition_pdfs[self.transition[nodes]]

        # Links into the same pdf at the same frame add up.
        pdf_count = model.tree.pdf_count
        keys, key_numbers = np.unique(node_frames * pdf_count + node_pdfs, return_inverse=True)
        frames, pdfs = np.divmod(keys, pdf_count)
        weights = np.bincount(key_numbers, posteriors[counted]).astype(np.float32)
        shape = (int(self.frames[-1]), pdf_count)
        return SparseOccupancy(frames.astype(np.int32), pdfs.astype(np.int32), weights, shape)

    def words(self, graph: DecodingGraph, model: Model, settings: SearchSettings) -> Lattice:
        """The lattice of words. Of the boundaries between two words in one place, only the best is kept."""
        weights = self.weights(settings)
        beta = sweeps.backward(self.source, self.target, weights, best_only=True)
        floors = beta[0] - beta - settings.lattice_beam - _ROUNDING
        links = Links(
            source=self.source,
            target=self.target,
            weight=weights,
            acoustic=self.acoustic,
            language=self.language,
            symbol=self.symbol,
            stays=self.stays,
        )
        arcs = word_arcs(links, _transition_roles(model)[self.transition], floors, graph.symbol_words)

        # Boundaries were met in an order that every arc respects, which their own numbers may not.
        is_first_into_node = np.diff(arcs["target"], prepend=-1) != 0
        boundaries = np.append(0, arcs["target"][is_first_into_node])
        new_numbers = np.zeros(len(self.frames), np.int32)
        new_numbers[boundaries] = np.arange(len(boundaries))
        pronunciation = _lexical_weights(arcs, self.frames, graph)
        return Lattice(
            words=graph.words,
            times=model.front_end.boundary_times(self.frames[boundaries]),
            source=new_numbers[arcs["origin"]],
            target=new_numbers[arcs["target"]],
            word=np.where(arcs["symbol"] != NO_SYMBOL, graph.symbol_words[arcs["symbol"]], NO_WORD),
            acoustic=arcs["acoustic"],
            language=arcs["language"] - pronunciation,
            pronunciation=pronunciation,
        ).trimmed()


def _transition_roles(model: Model) -> np.ndarray:
    """The role of a node with each transition. A last entry serves the -1 of a non-emitting node."""
    is_exit = model.topology.successors[model.tree.roots] == EXIT
    exit_roles = np.where(model.transition_state_phones == SILENCE, ENDS_SILENCE, ENDS_PHONE)
    return np.append(np.where(is_exit, exit_roles[:, None], INSIDE), INSIDE)


def _lexical_weights(arcs: np.ndarray, frames: np.ndarray, graph: DecodingGraph) -> np.ndarray:
    """L's share of the graph's weight on each arc, so that what is left along a path is G's alone."""
    is_word = arcs["symbol"] != NO_SYMBOL
    is_first = arcs["origin"] == 0
    is_silence = ~is_word & (frames[arcs["target"]] > frames[arcs["origin"]])
    word_weights = np.where(is_word, graph.symbol_weights[arcs["symbol"]], 0)

    # Every silence pays for a repeat, and the arc that begins a run of them trades one repeat for the way out.
    silence_follows = arcs["symbol"] % 2 == 1
    begins_run = np.where(is_word, silence_follows, is_silence & is_first)
    repeat_weights = np.where(is_silence, np.log(REPEATED_SILENCE), 0)
    run_weights = np.where(begins_run, np.log(1 / REPEATED_SILENCE - 1), 0)

    start_weights = np.where(is_first, graph.start_weights[is_silence.astype(np.int64)], 0)

    # A word's correction, and that of the end, depend on whether a pause came before.
    after_pause = np.isin(arcs["origin"], arcs["target"][is_silence]).astype(np.int64)
    is_last = arcs["target"] == len(frames) - 1
    corrections = np.where(is_word, graph.log_corrections[arcs["symbol"] // 2, after_pause], 0)
    corrections += np.where(is_last, graph.log_corrections[-1, after_pause], 0)
    return word_weights + (repeat_weights + run_weights) + start_weights + corrections
