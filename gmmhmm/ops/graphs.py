"""Weighted graphs whose states read the columns of a score matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.kernels.transfer import on_device
from gmmhmm.ops.structure import NON_EMITTING, IndexLike, Indices, Structure, as_indices


@dataclass(frozen=True, eq=False)
class Graphs:
    """One graph shared by a batch, or one for each utterance. `len` gives the number of graphs.

    A path enters at any state with its `start` weight, follows arcs, and leaves with a `final` weight. Each
    visit to an emitting state consumes one frame and adds the score in that state's column. All weights are
    log-probabilities and need not be normalised.

    Build one with `from_dense` or `from_arcs`. `dataclasses.replace(graphs, weight=...)` changes weights and
    keeps the index.

    Attributes:
        weight: [A] of each arc, over all the graphs.
        start: [S] of beginning in each state, over all the graphs.
        final: [S] of ending in each state.
    """

    weight: Tensor
    start: Tensor
    final: Tensor
    _structure: Structure = field(repr=False)

    def __post_init__(self) -> None:
        arc_count = len(self._structure.source)
        state_count = len(self._structure.columns)
        _check_weights("weight", self.weight, arc_count)
        _check_weights("start", self.start, state_count)
        _check_weights("final", self.final, state_count)

    def __len__(self) -> int:
        return len(self._structure)

    @classmethod
    def from_arcs(
        cls,
        source: IndexLike,
        target: IndexLike,
        weight: Tensor,
        *,
        start: Tensor,
        final: Tensor,
        columns: IndexLike,
        state_offsets: IndexLike | None = None,
    ) -> "Graphs":
        """Sparse graphs from flat arrays. Nothing waits for a device if the integer arrays are on the host.

        Args:
            source: [A] the state that each arc leaves, counted over all the graphs. Arcs come in any order.
            target: [A] the state that each arc enters, which must be in the same graph.
            weight: [A] log-probabilities.
            start: [S] log-probabilities; -inf where a path may not begin.
            final: [S] log-probabilities; -inf where a path may not end.
            columns: [S] the score column of each state, or -1 for a state that consumes no frame.
                Such non-emitting states may not form a cycle.
            state_offsets: [G + 1]; graph g has the states from `state_offsets[g]` up to the next offset.
                None means one graph.

        Returns:
            G graphs, which hold the three tensors of weights themselves and copies of the integer arrays.

        Raises:
            TypeError: if `weight`, `start` or `final` is not a floating-point tensor.
            ValueError: if the shapes disagree, an index is not an integer or is out of range, a graph has no
                state, an arc joins two graphs, or non-emitting states form a cycle.
        """
        columns = as_indices(columns, "columns")
        if state_offsets is None:
            state_offsets = [0, len(columns)]
        structure = Structure.checked(
            state_offsets=as_indices(state_offsets, "state_offsets"),
            source=as_indices(source, "source"),
            target=as_indices(target, "target"),
            columns=columns,
        )
        return cls(weight=weight, start=start, final=final, _structure=structure)

    @classmethod
    def from_dense(
        cls, start: Tensor, transitions: Tensor, final: Tensor, columns: IndexLike | None = None
    ) -> "Graphs":
        """Graphs from transition matrices.

        Any argument may have a leading batch dimension, which gives one graph for each utterance.

        Args:
            start: [S] log-probabilities; -inf where a path may not begin.
            transitions: [S, S] log-probabilities of going from the row's state to the column's. Entries of -inf
                make no arc; finding them waits once for the device.
            final: [S] log-probabilities; -inf where a path may not end.
            columns: [S] the score column of each state, or -1 for a state that consumes no frame.
                With None, state s reads column s.

        Returns:
            Graphs that are differentiable in the three tensors, with their arcs in row-major order.

        Raises:
            TypeError: if `start`, `transitions` or `final` is not floating-point.
            ValueError: if the shapes disagree, a column is below -1, or non-emitting states form a cycle.
        """
        start = torch.as_tensor(start)
        transitions = torch.as_tensor(transitions)
        final = torch.as_tensor(final)
        state_count = start.shape[-1] if start.ndim else 0
        state_columns = torch.arange(state_count) if columns is None else torch.as_tensor(columns)
        graph_count = _dense_batch_size([start, transitions, final, state_columns], state_count)

        def flat_by_state(values: Tensor) -> Tensor:
            return values.expand(graph_count, state_count).reshape(-1)

        # Cell (g * S + i) * S + j is the arc from state g * S + i to state g * S + j.
        cells = transitions.expand(graph_count, state_count, state_count).reshape(-1)
        arc_cells = np.flatnonzero((cells != -torch.inf).cpu().numpy())
        source = arc_cells // state_count
        first_state = source // state_count * state_count
        return cls.from_arcs(
            source=source,
            target=first_state + arc_cells % state_count,
            weight=cells.index_select(0, on_device(arc_cells, cells.device)),
            start=flat_by_state(start),
            final=flat_by_state(final),
            columns=flat_by_state(state_columns),
            state_offsets=np.arange(graph_count + 1) * state_count,
        )

    @classmethod
    def batch(cls, graphs: Sequence["Graphs"]) -> "Graphs":
        """Join graphs into one batch.

        Args:
            graphs: each holds one graph or several, and all have their weights on one device.

        Returns:
            All the graphs, in order, and differentiable in their weights.

        Raises:
            ValueError: if the list is empty.
        """
        if not graphs:
            raise ValueError("a batch needs at least one graph")
        return cls(
            weight=torch.cat([part.weight for part in graphs]),
            start=torch.cat([part.start for part in graphs]),
            final=torch.cat([part.final for part in graphs]),
            _structure=Structure.join([part._structure for part in graphs]),
        )

    def to(self, device: torch.device | str) -> "Graphs":
        """Move the weights.

        Args:
            device: where they go. The integer arrays stay on the host.

        Returns:
            The same graphs, which share this one's index and are differentiable in its weights.
        """
        device = torch.device(device)
        return Graphs(
            weight=on_device(self.weight, device),
            start=on_device(self.start, device),
            final=on_device(self.final, device),
            _structure=self._structure,
        )

    def with_durations(self, durations: Tensor) -> "Graphs":
        """Semi-Markov graphs, in which the length of each visit to a state has a distribution of its own.

        Arcs join whole visits, so a self-loop begins a new visit. Each emitting state becomes D + 1 states: a
        non-emitting entry, then copies with D, ..., 2, 1 frames left to consume. For state s and D = 3:

            arcs into s -> entry -> copy 3      with weight durations[s, 2]
                           entry -> copy 2      with weight durations[s, 1]
                           entry -> copy 1      with weight durations[s, 0]
                           copy 3 -> copy 2 -> copy 1 -> arcs out of s

        Args:
            durations: [S, D]; a visit to state s lasts d frames with log-probability `durations[s, d - 1]`.
                The rows of non-emitting states are ignored.

        Returns:
            Graphs that are differentiable in the durations and in these graphs' weights. `viterbi` reports the
            original states.

        Raises:
            ValueError: if `durations` has another shape.
        """
        original = self._structure
        state_count = len(original.columns)
        if durations.ndim != 2 or len(durations) != state_count or durations.shape[1] < 1:
            raise ValueError(f"durations must have shape [{state_count}, D], not {list(durations.shape)}")
        max_duration = durations.shape[1]
        emitting = np.flatnonzero(original.columns >= 0)

        sizes = np.where(original.columns >= 0, max_duration + 1, 1)
        offsets = offsets_of(sizes)
        entries = offsets[:-1]
        exits = offsets[1:] - 1
        copies = exits[emitting, None] - np.arange(max_duration)  # [emitting, D]: column d has d + 1 frames left
        columns = np.repeat(original.columns, sizes)
        columns[entries] = NON_EMITTING

        # Three kinds of arc: the original ones, those that choose a duration, and those that count it down.
        sources = [exits[original.source], np.repeat(entries[emitting], max_duration), copies[:, 1:].ravel()]
        targets = [entries[original.target], copies.ravel(), copies[:, :-1].ravel()]
        structure = Structure.checked(
            source=np.concatenate(sources),
            target=np.concatenate(targets),
            columns=columns,
            state_offsets=offsets[original.state_offsets],
            labels=np.repeat(original.labels, sizes),
        )
        duration_weights = durations.index_select(0, on_device(emitting, durations.device)).flatten()
        countdown_weights = duration_weights.new_zeros(len(emitting) * (max_duration - 1))
        return Graphs(
            weight=torch.cat([on_device(self.weight, durations.device), duration_weights, countdown_weights]),
            start=_scatter_weights(self.start, entries, len(columns)),
            final=_scatter_weights(self.final, exits, len(columns)),
            _structure=structure,
        )


def _check_weights(name: str, weights: Tensor, size: int) -> None:
    if not isinstance(weights, Tensor) or not weights.is_floating_point():
        raise TypeError(f"{name} must be a floating-point tensor of log-probabilities")
    if weights.shape != (size,):
        raise ValueError(f"{name} must have shape [{size}], not {list(weights.shape)}")


def _dense_batch_size(arguments: list[Tensor], state_count: int) -> int:
    """How many graphs the four arguments of `from_dense` describe. A batch size of 1 goes with any other."""
    vector = (state_count,)
    matrix = (state_count, state_count)
    batch_sizes = set()
    malformed = False
    for argument, shape in zip(arguments, (vector, matrix, vector, vector)):
        if argument.shape[1:] == shape:
            batch_sizes.add(len(argument))
        elif argument.shape != shape:
            malformed = True
    batch_sizes.discard(1)
    if malformed or len(batch_sizes) > 1:
        raise ValueError(
            "start, transitions, final and columns must have shapes [S], [S, S], [S] and [S], each with"
            f" or without the same leading batch size, not {[list(argument.shape) for argument in arguments]}"
        )
    return batch_sizes.pop() if batch_sizes else 1


def _scatter_weights(weights: Tensor, states: Indices, state_count: int) -> Tensor:
    """[state_count]: `weights` at `states`, and -inf at the others."""
    closed = weights.new_full((state_count,), -torch.inf)
    return closed.index_copy(0, on_device(states, weights.device), weights)
