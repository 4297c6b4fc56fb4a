"""Weighted graphs whose states read the columns of a score matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.kernels.transfer import on_device
from gmmhmm.ops.structure import IndexLike, Structure, as_indices


@dataclass(frozen=True, eq=False)
class Graphs:
    """One graph shared by a batch, or one for each utterance. `len` gives the number of graphs.

    A path enters at any state with its `start` weight, follows arcs, and leaves with a `final` weight. Each
    visit to an emitting state consumes one frame and adds the score in that state's column. All weights are
    log-probabilities and need not be normalised.

    Build one with `from_dense` or `from_arcs`. `dataclasses.replace(graphs, weight=...)` changes weights and
    keeps the index.
    """

    weight: Tensor  # [A]
    start: Tensor  # [S]
    final: Tensor  # [S]
    _structure: Structure = field(repr=False)

    def __post_init__(self) -> None:
        arcs, states = len(self._structure.source), len(self._structure.columns)
        for name, size in (("weight", arcs), ("start", states), ("final", states)):
            value = getattr(self, name)
            if not isinstance(value, Tensor) or not value.is_floating_point():
                raise TypeError(f"{name} must be a floating-point tensor of log-probabilities")
            if value.shape != (size,):
                raise ValueError(f"{name} must have shape [{size}], not {list(value.shape)}")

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
            source, target: [A] state numbers, counted over all the graphs. Arcs come in any order.
            weight: [A].
            start, final: [S]; -inf where a path may not begin or end.
            columns: [S] the score column of each state, or -1 for a state that consumes no frame.
                Such non-emitting states may not form a cycle.
            state_offsets: [G + 1]; graph g has the states from `state_offsets[g]` up to the next offset.
                None means one graph.
        """
        columns = as_indices(columns, "columns")
        offsets = as_indices([0, len(columns)] if state_offsets is None else state_offsets, "state_offsets")
        structure = Structure.checked(as_indices(source, "source"), as_indices(target, "target"), columns, offsets)
        return cls(weight, start, final, structure)

    @classmethod
    def from_dense(
        cls, start: Tensor, transitions: Tensor, final: Tensor, columns: IndexLike | None = None
    ) -> "Graphs":
        """Graphs from `start` [S], `transitions` [S, S] (row to column) and `final` [S].

        State s reads column s, or `columns[s]`. Any argument may have a leading batch dimension, which gives
        one graph for each utterance. Entries of -inf make no arc; finding them waits once for the device.
        """
        start, transitions, final = (torch.as_tensor(part) for part in (start, transitions, final))
        size = start.shape[-1] if start.ndim else 0
        reads = torch.arange(size) if columns is None else torch.as_tensor(columns)
        parts = (start, transitions, final, reads)
        shapes = ((size,), (size, size), (size,), (size,))
        batches = {len(part) for part, shape in zip(parts, shapes) if part.shape[1:] == shape} - {1}
        if len(batches) > 1 or any(shape not in (p.shape, p.shape[1:]) for p, shape in zip(parts, shapes)):
            raise ValueError(
                "start, transitions, final and columns must have shapes [S], [S, S], [S] and [S], each with"
                f" or without the same leading batch size, not {[list(part.shape) for part in parts]}"
            )
        count = batches.pop() if batches else 1
        start, transitions, final, reads = (
            part.expand(count, *shape).reshape(-1) for part, shape in zip(parts, shapes)
        )
        kept = np.flatnonzero((transitions != -torch.inf).cpu().numpy())
        source = kept // size
        return cls.from_arcs(
            source,
            source // size * size + kept % size,
            transitions.index_select(0, on_device(kept, transitions.device)),
            start=start,
            final=final,
            columns=reads,
            state_offsets=np.arange(count + 1) * size,
        )

    @classmethod
    def batch(cls, graphs: Sequence["Graphs"]) -> "Graphs":
        """All the graphs of a list, in order."""
        if not graphs:
            raise ValueError("a batch needs at least one graph")
        return cls(
            torch.cat([part.weight for part in graphs]),
            torch.cat([part.start for part in graphs]),
            torch.cat([part.final for part in graphs]),
            Structure.join([part._structure for part in graphs]),
        )

    def to(self, device: torch.device | str) -> "Graphs":
        """The same graphs with their weights on `device`; differentiable."""
        weight, start, final = (on_device(w, torch.device(device)) for w in (self.weight, self.start, self.final))
        return Graphs(weight, start, final, self._structure)

    def with_durations(self, durations: Tensor) -> "Graphs":
        """Semi-Markov graphs: a visit to state s lasts d frames with log-probability `durations[s, d - 1]`.

        `durations` is [S, D], and its rows for non-emitting states are ignored. Arcs join whole visits, so a
        self-loop begins a new visit. The result has D + 1 states for each emitting one and is differentiable
        in the durations and in these graphs' weights. `viterbi` reports the original states.
        """
        old = self._structure
        if durations.ndim != 2 or len(durations) != len(old.columns) or durations.shape[1] < 1:
            raise ValueError(f"durations must have shape [{len(old.columns)}, D], not {list(durations.shape)}")
        longest, emitting = durations.shape[1], np.flatnonzero(old.columns >= 0)

        # A state becomes a non-emitting entry, then copies with D, ..., 2, 1 frames left to consume.
        sizes = np.where(old.columns >= 0, longest + 1, 1)
        offsets = offsets_of(sizes)
        entries, exits = offsets[:-1], offsets[1:] - 1
        copies = exits[emitting, None] - np.arange(longest)
        columns = np.repeat(old.columns, sizes)
        columns[entries] = -1
        structure = Structure.checked(
            np.concatenate([exits[old.source], np.repeat(entries[emitting], longest), copies[:, 1:].ravel()]),
            np.concatenate([entries[old.target], copies.ravel(), copies[:, :-1].ravel()]),
            columns,
            offsets[old.state_offsets],
            np.repeat(old.labels, sizes),
        )

        def spread(values: Tensor, states: np.ndarray) -> Tensor:
            blank = values.new_full((len(columns),), -torch.inf)
            return blank.index_copy(0, on_device(states, values.device), values)

        chosen = durations.index_select(0, on_device(emitting, durations.device)).flatten()
        weight = torch.cat(
            [on_device(self.weight, durations.device), chosen, chosen.new_zeros(len(emitting) * (longest - 1))]
        )
        return Graphs(weight, spread(self.start, entries), spread(self.final, exits), structure)
