"""A decoding graph in which every arc consumes a frame, as k2's search needs.

k2.remove_epsilon cannot be stopped once it has begun, and its result may be many times the size of its input.
Here each round's size is known before it is made.
"""

from dataclasses import dataclass

import numpy as np

from gmmhmm.graph.decoding import KIND, NO_SYMBOL, SYMBOL, TARGET, WEIGHT, DecodingGraph
from gmmhmm.kernels.ragged import expand


@dataclass(frozen=True, eq=False)
class EpsilonFree:
    """States keep their numbers. Only the start and the emitting states have arcs, and self-loops are left out."""

    transition: np.ndarray  # [states]: -1 for a non-emitting state
    final: np.ndarray  # [states]
    source: np.ndarray  # [arcs]
    target: np.ndarray
    weight: np.ndarray
    symbol: np.ndarray  # no two words end between two frames, so one is enough


def without_epsilons(graph: DecodingGraph, max_arcs: int) -> EpsilonFree | None:
    """None if that takes more than `max_arcs`."""
    arcs, degree = graph.arcs, np.diff(graph.arc_offsets)
    if len(arcs) > max_arcs:
        return None
    transition = np.full(len(graph.final), -1, np.int32)
    transition[arcs[:, TARGET]] = arcs[:, KIND].clip(min=-1)
    final = np.full_like(graph.final, -np.inf)
    # Paths of epsilons, which grow by an arc in each round.
    origin = state = np.append(0, np.flatnonzero(transition >= 0)).astype(np.int32)
    weight, symbol = np.zeros(len(state), np.float32), np.full(len(state), NO_SYMBOL, np.int32)
    finished, size = [], 0
    while len(state):
        np.maximum.at(final, origin, weight + graph.final[state])
        if size + int(degree[state].sum()) > max_arcs:
            return None
        path, nth = expand(degree[state])
        taken = arcs[graph.arc_offsets[state[path]] + nth]
        origin, state, symbol = origin[path], taken[:, TARGET], np.maximum(symbol[path], taken[:, SYMBOL])
        weight = weight[path] + taken.view(np.float32)[:, WEIGHT]
        emits = taken[:, KIND] >= 0
        finished.append((origin[emits], state[emits], weight[emits], symbol[emits]))
        size += int(emits.sum())
        going = np.flatnonzero(~emits)
        going = going[np.lexsort((-weight[going], symbol[going], state[going], origin[going]))]
        keys = np.stack([origin[going], state[going], symbol[going]])
        going = going[np.diff(keys, prepend=-2).any(0)]  # the best of paths that differ in nothing else
        origin, state, weight, symbol = origin[going], state[going], weight[going], symbol[going]
    return EpsilonFree(transition, final, *map(np.concatenate, zip(*finished)))
