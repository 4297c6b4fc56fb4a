"""The shape of a batch of graphs without its weights: checked and indexed once, on the host."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from gmmhmm.kernels.compilation import kernel
from gmmhmm.kernels.ragged import offsets_of

Indices = NDArray[np.int64]
IndexLike = torch.Tensor | NDArray[np.integer] | Sequence[int]


def as_indices(values: IndexLike, name: str) -> Indices:
    """A private copy, so that a later edit by the caller cannot undo a bounds check."""
    array = np.asarray(values.detach().cpu().numpy() if isinstance(values, torch.Tensor) else values)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise ValueError(f"{name} must be a vector of integers, not {array.dtype} of shape {array.shape}")
    return array.astype(np.int64)


class Schedule(NamedTuple):
    """States renumbered by *position*, the order in which a frame visits them, with their incoming arcs.

    A *group* is the states of one graph at one level. A graph's first group is its emitting states, which
    read the frame before; each later group reads only earlier groups of the same frame.
    """

    states: Indices  # [S] the caller's state at each position
    columns: Indices  # [S]
    labels: Indices  # [S] what viterbi reports
    graph_groups: Indices  # [G + 1] each graph's groups
    group_offsets: Indices  # [groups + 1] each group's positions
    arc_offsets: Indices  # [S + 1] each position's incoming arcs, from the highest source down
    arcs: Indices  # [A] the caller's arc
    sources: Indices  # [A] positions


@dataclass(frozen=True, eq=False)
class Structure:
    source: Indices
    target: Indices
    columns: Indices
    state_offsets: Indices
    labels: Indices
    levels: Indices  # 0 for an emitting state, else 1 + the highest level among its predecessors
    derived: dict[Any, Any] = field(default_factory=dict, repr=False)  # each backend's own index

    @classmethod
    def checked(
        cls, source: Indices, target: Indices, columns: Indices, state_offsets: Indices, labels: Indices | None = None
    ) -> "Structure":
        size, sizes = len(columns), np.diff(state_offsets)
        if not len(sizes) or state_offsets[0] != 0 or state_offsets[-1] != size or sizes.min() < 1:
            raise ValueError(f"state_offsets must rise from 0 to {size}, and every graph needs a state")
        if len(source) != len(target):
            raise ValueError(f"source has {len(source)} arcs but target has {len(target)}")
        if columns.min() < -1:
            raise ValueError(f"state {columns.argmin()} reads column {columns.min()}; the least is -1")
        for name, ends in (("source", source), ("target", target)):
            if len(ends) and not 0 <= ends.min() <= ends.max() < size:
                arc = np.argmax((ends < 0) | (ends >= size))
                raise ValueError(f"arc {arc} has {name} {ends[arc]}, but there are {size} states")
        first = np.repeat(state_offsets[:-1], sizes)
        if (crossing := first[source] != first[target]).any():
            raise ValueError(f"arc {crossing.argmax()} joins states of different graphs")
        labels = np.arange(size) - first if labels is None else labels
        return cls(source, target, columns, state_offsets, labels, _levels(source, target, columns < 0))

    @classmethod
    def join(cls, parts: Sequence["Structure"]) -> "Structure":
        shifts = offsets_of([len(part.columns) for part in parts])
        return cls(
            np.concatenate([part.source + shift for part, shift in zip(parts, shifts)]),
            np.concatenate([part.target + shift for part, shift in zip(parts, shifts)]),
            np.concatenate([part.columns for part in parts]),
            offsets_of(np.concatenate([np.diff(part.state_offsets) for part in parts])),
            np.concatenate([part.labels for part in parts]),
            np.concatenate([part.levels for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.state_offsets) - 1

    @cached_property
    def graph_of_state(self) -> Indices:
        """By state or by position alike, since no state leaves its graph's range."""
        return np.repeat(np.arange(len(self)), np.diff(self.state_offsets))

    @cached_property
    def weight_owners(self) -> Indices:
        """The graph of each arc, start and final weight, in the schedule's order."""
        arcs = np.repeat(np.arange(len(self)), np.diff(self.schedule.arc_offsets[self.state_offsets]))
        return np.concatenate([arcs, self.graph_of_state, self.graph_of_state])

    @cached_property
    def schedule(self) -> Schedule:
        size = len(self.columns)
        graph_groups = offsets_of(np.maximum.reduceat(self.levels, self.state_offsets[:-1]) + 1)
        states, group_offsets = _sort(graph_groups[self.graph_of_state] + self.levels, graph_groups[-1])
        position = np.empty(size, np.int64)
        position[states] = np.arange(size)
        by_source, _ = _sort(size - 1 - self.source, size)
        by_target, arc_offsets = _sort(position[self.target[by_source]], size)
        arcs = by_source[by_target]
        return Schedule(
            states,
            self.columns[states],
            self.labels[states],
            graph_groups,
            group_offsets,
            arc_offsets,
            arcs,
            position[self.source[arcs]],
        )


def _sort(keys: Indices, limit: int) -> tuple[Indices, Indices]:
    """The stable order of keys below `limit`, and each key's run in it, in linear time."""
    offsets = offsets_of(np.bincount(keys, minlength=limit))
    order = np.empty_like(keys)
    _deal(keys, offsets.copy(), order)
    return order, offsets


@kernel
def _deal(keys: Indices, cursors: Indices, order: Indices) -> None:
    for item in range(len(keys)):
        order[cursors[keys[item]]] = item
        cursors[keys[item]] += 1


def _levels(source: Indices, target: Indices, silent: NDArray[np.bool_]) -> Indices:
    levels = silent.astype(np.int64)
    inner = np.flatnonzero(silent[source] & silent[target])
    if len(inner):
        order, offsets = _sort(source[inner], len(silent))
        successors = target[inner[order]]
        waiting = np.bincount(successors, minlength=len(silent))
        _raise_levels(offsets, successors, waiting, np.empty_like(levels), levels)
        if waiting.any():
            raise ValueError(f"state {np.argmax(waiting > 0)} is on or after a cycle of non-emitting states")
    return levels


@kernel
def _raise_levels(offsets: Indices, successors: Indices, waiting: Indices, ready: Indices, levels: Indices) -> None:
    """Kahn's topological sort. States on a cycle are left waiting."""
    count = 0
    for state in range(len(levels)):
        if waiting[state] == 0:
            ready[count] = state
            count += 1
    while count:
        count -= 1
        state = ready[count]
        for arc in range(offsets[state], offsets[state + 1]):
            successor = successors[arc]
            levels[successor] = max(levels[successor], levels[state] + 1)
            waiting[successor] -= 1
            if waiting[successor] == 0:
                ready[count] = successor
                count += 1
