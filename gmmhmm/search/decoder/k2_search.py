"""Batched search by k2.intersect_dense_pruned, on the device of the scores."""

import threading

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

_BATCH_FRAMES = 20_000
_FEWEST_ACTIVE = 50
_FLOOR = -1e4  # below the frame's best; k2 checks its float32 sums, and far larger scores fail that


class K2Search:
    """Safe to share between threads, which take turns."""

    def __init__(self, graph: DecodingGraph, model: Model) -> None:
        free = without_epsilons(graph, MAX_ARCS)
        if free is None:
            raise UserError(
                f"The graph has {len(graph.arcs):,} arcs, and without its epsilons would pass the limit of "
                f"{MAX_ARCS:,} for search.engine=k2. Use search.engine=native, or shrink the language model with "
                "`gmmhmm lm prune`."
            )
        self._transition, self._final = free.transition, free.final
        table, self._slots = model.log_transitions.ravel(), model.transitions.shape[1]
        staying = table[free.transition - free.transition % self._slots]
        loops = np.flatnonzero((free.transition >= 0) & (staying > -np.inf)).astype(np.int32)
        self._first_loop = len(free.source)
        self._source, self._target = np.append(free.source, loops), np.append(free.target, loops)
        self._moving = np.append(table[free.transition[free.target]], staying[loops])  # the HMM's own weight
        self._language = np.pad(free.weight, (0, len(loops)))
        self._symbol = np.pad(free.symbol, (0, len(loops)), constant_values=NO_SYMBOL)
        self._fsas: dict[bool, tuple[tuple, k2.Fsa]] = {}
        self._turn = threading.Lock()

    def __call__(self, scores: Tensor, offsets: np.ndarray, settings: SearchSettings) -> list[StateLattice | None]:
        """A lattice for each utterance of `scores` [N, pdfs], or None where no path is as long as it."""
        lengths = np.diff(offsets)
        results: list[StateLattice | None] = [None] * len(lengths)
        with self._turn:
            for run in balanced_runs(lengths, _BATCH_FRAMES):
                own = scores[int(offsets[run.start]) : int(offsets[run.stop])].detach().float()
                pending = [index for index in range(run.start, run.stop) if lengths[index]]
                pending.sort(key=lambda index: -lengths[index])  # as k2 requires
                # Older versions of k2 give no partial paths, so failures are searched again with every state final.
                for complete in (True, False):
                    if pending:
                        starts = offsets[pending] - offsets[run.start]
                        for index, lattice in zip(
                            pending, self._search(own, starts, lengths[pending], settings, complete)
                        ):
                            results[index] = lattice
                        pending = [index for index in pending if results[index] is None]
        return results

    def _closing(self, complete: bool) -> np.ndarray:
        return self._final if complete else np.where(self._transition >= 0, np.float32(0), np.float32(-np.inf))

    def _fsa(self, settings: SearchSettings, device: torch.device, complete: bool) -> k2.Fsa:
        """Labels are pdf + 1, and auxiliary labels are the arcs' places in our own arrays."""
        key = (settings.lm_weight, settings.insertion_penalty, device)
        if complete not in self._fsas or self._fsas[complete][0] != key:
            weight = weigh(self._moving, self._language, self._symbol != NO_SYMBOL, *key[:2])
            arcs = np.flatnonzero(weight > -np.inf)
            label = self._transition[self._target[arcs]] // self._slots + 1
            final = settings.lm_weight * self._closing(complete)
            fsa = to_k2(Fst(self._source[arcs], self._target[arcs], label, arcs, weight[arcs], final))
            self._fsas[complete] = key, k2.arc_sort(k2.create_fsa_vec([fsa.to(device)]))
        return self._fsas[complete][1]

    def _search(
        self, scores: Tensor, starts: np.ndarray, lengths: np.ndarray, settings: SearchSettings, complete: bool
    ) -> list[StateLattice | None]:
        relative = (scores - scores.amax(1, keepdim=True)).nan_to_num(_FLOOR).clamp(min=_FLOOR)
        segments = torch.from_numpy(np.stack([np.zeros_like(starts), starts, lengths], 1).astype(np.int32))
        found = k2.intersect_dense_pruned(
            self._fsa(settings, scores.device, complete),
            k2.DenseFsaVec(torch.nn.functional.pad(relative, (1, 0), value=_FLOOR)[None], segments),
            search_beam=settings.beam,
            output_beam=max(settings.lattice_beam, 0.1),  # with less, rounding can prune the best path itself
            min_active_states=min(_FEWEST_ACTIVE, settings.max_active // 2),
            max_active_states=settings.max_active,
            frame_idx_name="frame",
        )
        edges = found.arcs.row_splits(2)[found.arcs.row_splits(1).long()].tolist()
        source, target, label, _ = found.arcs.values().cpu().numpy().T
        arc, frame = found.aux_labels.cpu().numpy(), found.frame.cpu().numpy()
        rows = np.repeat(starts, np.diff(edges)) + np.where(label > 0, frame, 0)
        cells = on_device(rows * scores.shape[1] + (label - 1).clip(min=0), scores.device)
        heard = scores.reshape(-1)[cells.long()].cpu().numpy().astype(np.float64)
        runs = map(slice, edges, edges[1:])
        return [self._lattice(source[r], target[r], arc[r], frame[r], heard[r], complete) for r in runs]

    def _lattice(
        self,
        source: np.ndarray,
        target: np.ndarray,
        arc: np.ndarray,
        frame: np.ndarray,
        heard: np.ndarray,
        complete: bool,
    ) -> StateLattice | None:
        """From one utterance's links, which k2 lists frame by frame. `arc` is -1 on those into the last node."""
        inner = arc >= 0
        if inner.all():
            return None
        states, frames = np.zeros((2, target.max() + 1), np.int32)
        states[target[inner]], frames[target] = self._target[arc[inner]], frame + inner
        return StateLattice(
            self._transition[states],
            frames,
            source.copy(),
            target.copy(),
            np.where(inner, heard + self._moving[arc], 0),
            np.where(inner, self._language[arc], self._closing(complete)[states[source]]).astype(np.float64),
            np.where(inner, self._symbol[arc], NO_SYMBOL).astype(np.int32),
            arc >= self._first_loop,
            complete,
        )
