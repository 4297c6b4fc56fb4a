"""Batched search by k2.intersect_dense_pruned, on the device of the scores."""

import itertools
import threading
from typing import NamedTuple

import k2
import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.model import Model
from gmmhmm.errors import UserError
from gmmhmm.graph.decoding import NO_SYMBOL, DecodingGraph
from gmmhmm.graph.engines.k2_engine import to_k2
from gmmhmm.graph.epsilon_free import without_epsilons
from gmmhmm.graph.fst import Fst
from gmmhmm.kernels.ragged import balanced_runs
from gmmhmm.kernels.transfer import on_device
from gmmhmm.search.lattice.state_lattice import StateLattice
from gmmhmm.search.lattice.word_lattice import weigh
from gmmhmm.search.settings import SearchSettings

MAX_ARCS = 20_000_000  # once epsilons are removed; each takes about 150 bytes

_BATCH_FRAMES = 20_000  # of a call, which has no budget of memory
_FEWEST_ACTIVE = 50
_FLOOR = -1e4  # below the frame's best; k2 checks its float32 sums, and far larger scores fail that
_NARROWEST_LATTICE_BEAM = 0.1  # with less, rounding can prune the best path itself

# The memory of a search.
_SCORE_COPIES = 4  # ours, the shifted one, and two in k2.DenseFsaVec
_BYTES_PER_ACTIVE_STATE = 5000  # of each utterance: k2 holds every arc of some fifty frames before it prunes them
_LINK_BYTES_PER_FRAME = 10_000  # of the lattices
_MOST_SCORES = 2**31 - 1  # k2 indexes them with int32


class _WeightedFsa(NamedTuple):
    """The graph as k2 holds it, and what it was made for."""

    key: tuple[float, float, torch.device]  # LM weight, insertion penalty and device
    fsa: k2.Fsa


class _Links(NamedTuple):
    """The links of k2's lattices, which it lists frame by frame. Each utterance's nodes are numbered from 0."""

    source: np.ndarray
    target: np.ndarray
    arc: np.ndarray  # in the arrays of `K2Search`, or -1 on a link into the last node
    frame: np.ndarray
    score: np.ndarray  # float64: the frame's log-likelihood under the target's pdf

    def take(self, which: slice) -> "_Links":
        return _Links._make(column[which] for column in self)

    def enters_last_node(self) -> bool:
        return bool((self.arc < 0).any())


class UtteranceLinks(NamedTuple):
    """What k2 found for one utterance."""

    links: _Links
    complete: bool  # whether the paths had to end in a final state


class K2Search:
    """Searches the graph without its epsilons. Safe to share between threads, which take turns."""

    def __init__(self, graph: DecodingGraph, model: Model) -> None:
        free = without_epsilons(graph, MAX_ARCS)
        if free is None:
            raise UserError(
                f"The graph has {len(graph.arcs):,} arcs, and without its epsilons would pass the limit of "
                f"{MAX_ARCS:,} for search.engine=k2. Use search.engine=native, or shrink the language model with "
                "`gmmhmm lm prune`."
            )
        self._pdf_count = model.tree.pdf_count
        self._transition_pdfs = model.transition_pdfs
        self._transition = free.transition
        self._final = free.final

        # k2 needs the self-loops as arcs. They go after the graph's own.
        log_transitions = model.log_transitions.ravel()
        loop_weights = model.log_self_loops[free.transition]
        looping = np.flatnonzero((free.transition >= 0) & (loop_weights > -np.inf)).astype(np.int32)
        self._first_loop = len(free.source)
        self._source = np.append(free.source, looping)
        self._target = np.append(free.target, looping)
        self._hmm_weight = np.append(log_transitions[free.transition[free.target]], loop_weights[looping])
        self._language = np.pad(free.weight, (0, len(looping)))
        self._symbol = np.pad(free.symbol, (0, len(looping)), constant_values=NO_SYMBOL)

        self._fsas: dict[bool, _WeightedFsa] = {}  # by whether paths must be complete
        self._lock = threading.Lock()

    def __call__(self, scores: Tensor, offsets: np.ndarray, settings: SearchSettings) -> list[StateLattice | None]:
        """A lattice for each utterance of `scores` [N, pdfs], or None where no path is as long as it."""
        lattices = []
        for run in balanced_runs(np.diff(offsets), _BATCH_FRAMES):
            first, end = int(offsets[run.start]), int(offsets[run.stop])
            batch_offsets = offsets[run.start : run.stop + 1] - first
            links = self.links(scores[first:end], batch_offsets, settings)
            lattices += [self.lattice(found) if found else None for found in links]
        return lattices

    def fits(self, frames: np.ndarray, settings: SearchSettings, memory: float) -> bool:
        """Whether `links` can take utterances of these lengths in about `memory` bytes, the graph apart."""
        total = int(frames.sum())
        scores = (total + len(frames)) * (self._pdf_count + 2)  # k2 adds a row to each utterance, and a column to ours
        active_states = len(frames) * min(settings.max_active, len(self._transition))
        needed = 4 * _SCORE_COPIES * scores + _BYTES_PER_ACTIVE_STATE * active_states + self.link_bytes(total)
        return needed <= memory and scores <= _MOST_SCORES

    @staticmethod
    def link_bytes(frames: int) -> int:
        """About how large the result of `links` is."""
        return _LINK_BYTES_PER_FRAME * frames

    def links(self, scores: Tensor, offsets: np.ndarray, settings: SearchSettings) -> list[UtteranceLinks | None]:
        """The device's part of a call, as one batch.

        Older versions of k2 give no partial paths, so failures are searched again with every state final.
        """
        scores = scores.detach().float()
        lengths = np.diff(offsets)
        results: list[UtteranceLinks | None] = [None] * len(lengths)
        pending = np.flatnonzero(lengths).tolist()
        pending.sort(key=lambda index: -lengths[index])  # as k2 requires
        for complete in (True, False):
            if not pending:
                break
            with self._lock:
                found = self._search(scores, offsets[pending], lengths[pending], settings, complete)
            for index, links in zip(pending, found):
                results[index] = links
            pending = [index for index in pending if results[index] is None]
        return results

    def _final_weights(self, complete: bool) -> np.ndarray:
        """A path that need not be complete may end in any emitting state."""
        if complete:
            return self._final
        return np.where(self._transition >= 0, np.float32(0), np.float32(-np.inf))

    def _fsa(self, settings: SearchSettings, device: torch.device, complete: bool) -> k2.Fsa:
        """Labels are pdf + 1, and auxiliary labels are the arcs' places in our own arrays."""
        key = (settings.lm_weight, settings.insertion_penalty, device)
        if complete not in self._fsas or self._fsas[complete].key != key:
            is_word = self._symbol != NO_SYMBOL
            weight = weigh(self._hmm_weight, self._language, is_word, settings.lm_weight, settings.insertion_penalty)
            arcs = np.flatnonzero(weight > -np.inf)
            target = self._target[arcs]
            fst = Fst(
                source=self._source[arcs],
                target=target,
                ilabel=self._transition_pdfs[self._transition[target]] + 1,
                olabel=arcs,
                weight=weight[arcs],
                final=settings.lm_weight * self._final_weights(complete),
            )
            self._fsas[complete] = _WeightedFsa(key, k2.arc_sort(k2.create_fsa_vec([to_k2(fst).to(device)])))
        return self._fsas[complete].fsa

    def _search(
        self, scores: Tensor, starts: np.ndarray, lengths: np.ndarray, settings: SearchSettings, complete: bool
    ) -> list[UtteranceLinks | None]:
        found = k2.intersect_dense_pruned(
            self._fsa(settings, scores.device, complete),
            _dense_fsas(scores, starts, lengths),
            search_beam=settings.beam,
            output_beam=max(settings.lattice_beam, _NARROWEST_LATTICE_BEAM),
            min_active_states=min(_FEWEST_ACTIVE, settings.max_active // 2),
            max_active_states=settings.max_active,
            frame_idx_name="frame",
        )
        first_nodes = found.arcs.row_splits(1).long()
        link_offsets = found.arcs.row_splits(2)[first_nodes].tolist()  # of each utterance
        source, target, label, _ = found.arcs.values().cpu().numpy().T
        frame = found.frame.cpu().numpy()

        # k2 saw shifted and floored scores, so the true ones are looked up. Links into a last node read any.
        rows = np.repeat(starts, np.diff(link_offsets)) + np.where(label > 0, frame, 0)
        pdfs = (label - 1).clip(min=0)
        cells = on_device(rows * scores.shape[1] + pdfs, scores.device)
        links = _Links(
            source=source,
            target=target,
            arc=found.aux_labels.cpu().numpy(),
            frame=frame,
            score=scores.reshape(-1)[cells.long()].cpu().numpy().astype(np.float64),
        )
        parts = [links.take(slice(*span)) for span in itertools.pairwise(link_offsets)]
        return [UtteranceLinks(part, complete) if part.enters_last_node() else None for part in parts]

    def lattice(self, found: UtteranceLinks) -> StateLattice:
        """The host's part of a search, which threads may do side by side."""
        links, complete = found
        arc = links.arc
        emits = arc >= 0
        states, frames = np.zeros((2, links.target.max() + 1), np.int32)  # of each node
        states[links.target[emits]] = self._target[arc[emits]]
        frames[links.target] = links.frame + emits
        final_weights = self._final_weights(complete)[states[links.source]]
        return StateLattice(
            transition=self._transition[states],
            frames=frames,
            source=links.source.copy(),
            target=links.target.copy(),
            acoustic=np.where(emits, links.score + self._hmm_weight[arc], 0),
            language=np.where(emits, self._language[arc], final_weights).astype(np.float64),
            symbol=np.where(emits, self._symbol[arc], NO_SYMBOL).astype(np.int32),
            stays=arc >= self._first_loop,
            complete=complete,
        )


def _dense_fsas(scores: Tensor, starts: np.ndarray, lengths: np.ndarray) -> k2.DenseFsaVec:
    """The utterances as segments of one sequence, with each frame's best score at zero and a column for label 0."""
    by_label = torch.nn.functional.pad(scores, (1, 0), value=-torch.inf)
    by_label.sub_(scores.amax(dim=1, keepdim=True)).nan_to_num_(_FLOOR).clamp_(min=_FLOOR)
    sequence = np.zeros_like(starts)
    segments = np.stack([sequence, starts, lengths], axis=1).astype(np.int32)
    return k2.DenseFsaVec(by_label[None], torch.from_numpy(segments))
