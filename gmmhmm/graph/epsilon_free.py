"""A decoding graph in which every arc consumes a frame, as k2's search needs.

k2.remove_epsilon cannot be stopped once it has begun, and its result may be many times the size of its input.
Here each round's size is known before it is made.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmmhmm.graph.decoding import KIND, NO_SYMBOL, NO_TRANSITION, SYMBOL, TARGET, WEIGHT, DecodingGraph
from gmmhmm.kernels.ragged import expand


@dataclass(frozen=True, eq=False)
class EpsilonFree:
    """States keep their numbers. Only the start and the emitting states have arcs, and self-loops are left out."""

    transition: np.ndarray  # [states]: NO_TRANSITION for a non-emitting state
    final: np.ndarray  # [states]
    source: np.ndarray  # [arcs]
    target: np.ndarray
    weight: np.ndarray
    symbol: np.ndarray  # no two words end between two frames, so one is enough


class _Paths(NamedTuple):
    """Paths that pass through non-emitting states alone."""

    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    symbol: np.ndarray

    def take(self, which: np.ndarray) -> "_Paths":
        return _Paths._make(column[which] for column in self)


def without_epsilons(graph: DecodingGraph, max_arcs: int) -> EpsilonFree | None:
    """`graph` with each path from one frame to the next as one arc, or None if that takes more than `max_arcs`."""
    if len(graph.arcs) > max_arcs:
        return None
    out_degree = np.diff(graph.arc_offsets)
    transition = np.full(len(graph.final), NO_TRANSITION, np.int32)
    transition[graph.arcs[:, TARGET]] = graph.arcs[:, KIND].clip(min=NO_TRANSITION)
    final = np.full_like(graph.final, -np.inf)

    # Paths begin empty, grow by an arc in each round, and are finished when they reach an emitting state.
    origins = np.append(0, np.flatnonzero(transition >= 0)).astype(np.int32)
    paths = _Paths(
        source=origins,
        target=origins,
        weight=np.zeros(len(origins), np.float32),
        symbol=np.full(len(origins), NO_SYMBOL, np.int32),
    )
    finished = []
    arc_count = 0
    while len(paths.target):
        np.maximum.at(final, paths.source, paths.weight + graph.final[paths.target])
        if arc_count + int(out_degree[paths.target].sum()) > max_arcs:
            return None
        paths, emits = _extended(paths, graph, out_degree)
        finished.append(paths.take(emits))
        arc_count += int(emits.sum())
        paths = _best_of_duplicates(paths.take(~emits))

    source, target, weight, symbol = (np.concatenate(column) for column in zip(*finished))
    return EpsilonFree(transition=transition, final=final, source=source, target=target, weight=weight, symbol=symbol)


def _extended(paths: _Paths, graph: DecodingGraph, out_degree: np.ndarray) -> tuple[_Paths, np.ndarray]:
    """Each path followed by each arc from its end, and whether that arc enters an emitting state."""
    path, nth_arc = expand(out_degree[paths.target])
    arcs = graph.arcs[graph.arc_offsets[paths.target[path]] + nth_arc]
    longer = _Paths(
        source=paths.source[path],
        target=arcs[:, TARGET],
        weight=paths.weight[path] + arcs.view(np.float32)[:, WEIGHT],
        symbol=np.maximum(paths.symbol[path], arcs[:, SYMBOL]),
    )
    return longer, arcs[:, KIND] >= 0


def _best_of_duplicates(paths: _Paths) -> _Paths:
    """Of paths that differ only in weight, the best."""
    order = np.lexsort((-paths.weight, paths.symbol, paths.target, paths.source))
    keys = np.stack([paths.source[order], paths.target[order], paths.symbol[order]])
    is_first = np.diff(keys, prepend=NO_SYMBOL - 1).any(axis=0)
    return paths.take(order[is_first])
