"""The shape of a batch of graphs without its weights: checked and indexed once, on the host."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from gmmhmm.kernels.compilation import kernel
from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.lazy import cached_property

Indices = NDArray[np.int64]
IndexLike = torch.Tensor | NDArray[np.integer] | Sequence[int]

NON_EMITTING = -1  # the column of a state that consumes no frame


def as_indices(values: IndexLike, name: str) -> Indices:
    """A private copy, so that a later edit by the caller cannot undo a bounds check. `name` is for the error."""
    array = values.detach().cpu().numpy() if isinstance(values, torch.Tensor) else np.asarray(values)
    holds_integers = array.dtype.kind in "iu" or array.size == 0  # numpy takes an empty list for floats
    if array.ndim != 1 or not holds_integers:
        raise ValueError(f"{name} must be a vector of integers, not {array.dtype} of shape {array.shape}")
    return array.astype(np.int64)


class Schedule(NamedTuple):
    """States renumbered by *position*, the order in which a frame visits them, with their incoming arcs.

    A *group* is the states of one graph at one level. A graph's first group is its emitting states, which
    read the frame before; each later group reads only earlier groups of the same frame.

    Take one graph in which state 0 is non-emitting, and arcs 0 to 2 are 0 -> 1, 1 -> 2 and 2 -> 2:

        states         [1, 2, 0]       the two emitting states come first
        graph_groups   [0, 2]
        group_offsets  [0, 2, 3]
        arc_offsets    [0, 1, 3, 3]    one arc enters state 1, two enter state 2, and none state 0
        arcs           [0, 2, 1]
        sources        [2, 1, 0]       the positions of states 0, 2 and 1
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
    """G graphs with S states and A arcs in all, in the caller's numbering. `len` gives G."""

    source: Indices  # [A]
    target: Indices  # [A]
    columns: Indices  # [S] of the scores, or NON_EMITTING
    state_offsets: Indices  # [G + 1] each graph's states
    labels: Indices  # [S] what viterbi reports
    levels: Indices  # [S] 0 for an emitting state, else 1 + the highest level among its predecessors
    derived: dict[Hashable, Any] = field(default_factory=dict, repr=False)  # each backend's own index

    @classmethod
    def checked(
        cls, source: Indices, target: Indices, columns: Indices, state_offsets: Indices, labels: Indices | None = None
    ) -> "Structure":
        """A structure whose indices the kernels can trust, or ValueError. Labels default to numbers within a graph."""
        state_count = len(columns)
        graph_sizes = np.diff(state_offsets)
        covers_states = len(graph_sizes) > 0 and state_offsets[0] == 0 and state_offsets[-1] == state_count
        if not covers_states or graph_sizes.min() < 1:
            raise ValueError(f"state_offsets must rise from 0 to {state_count}, and every graph needs a state")
        if len(source) != len(target):
            raise ValueError(f"source has {len(source)} arcs but target has {len(target)}")
        if columns.min() < NON_EMITTING:
            raise ValueError(f"state {columns.argmin()} reads column {columns.min()}; the least is -1")
        _check_arc_ends("source", source, state_count)
        _check_arc_ends("target", target, state_count)
        first_state = np.repeat(state_offsets[:-1], graph_sizes)  # of each state's graph
        crosses_graphs = first_state[source] != first_state[target]
        if crosses_graphs.any():
            raise ValueError(f"arc {crosses_graphs.argmax()} joins states of different graphs")
        if labels is None:
            labels = np.arange(state_count) - first_state
        return cls(
            source=source,
            target=target,
            columns=columns,
            state_offsets=state_offsets,
            labels=labels,
            levels=_levels(source, target, non_emitting=columns < 0),
        )

    @classmethod
    def join(cls, parts: Sequence["Structure"]) -> "Structure":
        """The graphs of all the parts, with each part's states numbered after those of the part before."""
        shifts = offsets_of([len(part.columns) for part in parts])
        return cls(
            source=np.concatenate([part.source + shift for part, shift in zip(parts, shifts)]),
            target=np.concatenate([part.target + shift for part, shift in zip(parts, shifts)]),
            columns=np.concatenate([part.columns for part in parts]),
            state_offsets=offsets_of(np.concatenate([np.diff(part.state_offsets) for part in parts])),
            labels=np.concatenate([part.labels for part in parts]),
            levels=np.concatenate([part.levels for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.state_offsets) - 1

    @cached_property
    def graph_of_state(self) -> Indices:
        """[S], by state or by position alike, since no state leaves its graph's range."""
        return np.repeat(np.arange(len(self)), np.diff(self.state_offsets))

    @cached_property
    def weight_owners(self) -> Indices:
        """[A + 2S]: the graph of each arc, start and final weight, in the schedule's order."""
        arc_counts = np.diff(self.schedule.arc_offsets[self.state_offsets])
        graph_of_arc = np.repeat(np.arange(len(self)), arc_counts)
        return np.concatenate([graph_of_arc, self.graph_of_state, self.graph_of_state])

    @cached_property
    def schedule(self) -> Schedule:
        """The order in which every backend visits the states and arcs."""
        state_count = len(self.columns)
        groups_per_graph = np.maximum.reduceat(self.levels, self.state_offsets[:-1]) + 1
        graph_groups = offsets_of(groups_per_graph)
        group_of_state = graph_groups[self.graph_of_state] + self.levels
        states, group_offsets = _counting_sort(group_of_state, limit=graph_groups[-1])
        position = np.empty(state_count, np.int64)
        position[states] = np.arange(state_count)

        # Two stable sorts leave the arcs in order of target, and those of one target from the highest source down.
        by_source, _ = _counting_sort(state_count - 1 - self.source, limit=state_count)
        by_target, arc_offsets = _counting_sort(position[self.target[by_source]], limit=state_count)
        arcs = by_source[by_target]
        return Schedule(
            states=states,
            columns=self.columns[states],
            labels=self.labels[states],
            graph_groups=graph_groups,
            group_offsets=group_offsets,
            arc_offsets=arc_offsets,
            arcs=arcs,
            sources=position[self.source[arcs]],
        )


def _check_arc_ends(name: str, states: Indices, state_count: int) -> None:
    if len(states) and (states.min() < 0 or states.max() >= state_count):
        arc = np.argmax((states < 0) | (states >= state_count))
        raise ValueError(f"arc {arc} has {name} {states[arc]}, but there are {state_count} states")


def _counting_sort(keys: Indices, limit: int) -> tuple[Indices, Indices]:
    """The stable order of keys below `limit`, and the offsets of each key's run in it, in linear time.

    >>> order, offsets = _counting_sort(np.array([2, 0, 2]), limit=3)
    >>> order.tolist(), offsets.tolist()
    ([1, 0, 2], [0, 1, 1, 3])
    """
    offsets = offsets_of(np.bincount(keys, minlength=limit))
    order = np.empty_like(keys)
    _fill_buckets(keys, cursors=offsets.copy(), order=order)
    return order, offsets


@kernel
def _fill_buckets(keys: Indices, cursors: Indices, order: Indices) -> None:
    for item in range(len(keys)):
        order[cursors[keys[item]]] = item
        cursors[keys[item]] += 1


def _levels(source: Indices, target: Indices, non_emitting: NDArray[np.bool_]) -> Indices:
    """`Structure.levels`. Only an arc between two non-emitting states can raise a level above 1."""
    levels = non_emitting.astype(np.int64)
    chained = np.flatnonzero(non_emitting[source] & non_emitting[target])
    if not len(chained):
        return levels
    order, offsets = _counting_sort(source[chained], limit=len(levels))
    successors = target[chained[order]]
    in_degrees = np.bincount(successors, minlength=len(levels))
    _raise_levels(offsets, successors, in_degrees, stack=np.empty_like(levels), levels=levels)
    if in_degrees.any():
        raise ValueError(f"state {np.argmax(in_degrees > 0)} is on or after a cycle of non-emitting states")
    return levels


@kernel
def _raise_levels(offsets: Indices, successors: Indices, in_degrees: Indices, stack: Indices, levels: Indices) -> None:
    """Kahn's topological sort. It counts `in_degrees` down to zero, but for states on or after a cycle."""
    height = 0
    for state in range(len(levels)):
        if in_degrees[state] == 0:
            stack[height] = state
            height += 1
    while height:
        height -= 1
        state = stack[height]
        for arc in range(offsets[state], offsets[state + 1]):
            successor = successors[arc]
            levels[successor] = max(levels[successor], levels[state] + 1)
            in_degrees[successor] -= 1
            if in_degrees[successor] == 0:
                stack[height] = successor
                height += 1
