"""Graphs laid out for vector instructions.

Each group of states is cut into *slices* of sixteen *slots*. A slice has *rows* of sixteen arcs, one into
each slot: row k holds every slot's k-th incoming arc, or a weight of -inf. Its last row holds the start
weights, as arcs from slot 0. The first and last slices are empty, so a vector read near a state is in bounds.

Three emitting states in a chain, each with a self-loop, take slots 16 to 18, which begin slice 1. Its rows are:

    into slot      16  17  18
    row 2, from    16  17  18     the self-loops
    row 3, from     .  16  17     the steps along the chain
    row 4, from     0   0   0     the start weights
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmmhmm.kernels.compilation import kernel
from gmmhmm.kernels.float32_lanes import LANES
from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.ops.backends.interface import NO_STATE
from gmmhmm.ops.structure import Indices, Structure

# The pattern of a row's sixteen indices. The first two are read with one instruction.
SAME, CONSECUTIVE, SCATTERED = 0, 1, 2

# A *band* is two ranges of slices. Each range begins at one of these places in the band, and ends at the next.
EMITTING_RANGE, NON_EMITTING_RANGE = 0, 2
BAND_SIZE = 4

# The columns of `Slices.bounds`.
GRAPH_BEGIN, FIRST_NON_EMITTING, GRAPH_END = 0, 1, 2

_UNUSED = -1


class Slices(NamedTuple):
    """The layout of a `Structure`. It holds no weights, only their places."""

    bounds: Indices  # [G, 3] each graph's first slice, its first non-emitting one, and its end
    row_offsets: Indices  # [slices + 1]
    sources: NDArray[np.int32]  # [rows * 16] slots
    source_patterns: NDArray[np.int8]  # [rows]
    columns: NDArray[np.int32]  # [slots]
    column_patterns: NDArray[np.int8]  # [slices]
    successors: Indices  # [slices, 4] the band that each slice's outgoing arcs lead to
    labels: NDArray[np.float64]  # [slots]
    places: Indices  # [A + 2S] of the weights, in a vector of all the rows and then each slot's final weight


def slice_graphs(structure: Structure) -> Slices:
    """Lay out the structure's schedule, with each group beginning a new slice."""
    schedule = structure.schedule
    group_sizes = np.diff(schedule.group_offsets)
    slices_per_group = (group_sizes + LANES - 1) // LANES
    group_slices = 1 + offsets_of(slices_per_group)  # after the empty first slice
    slice_count = group_slices[-1] + 1  # with the empty last one
    group_shifts = group_slices[:-1] * LANES - schedule.group_offsets[:-1]
    slots = np.arange(len(schedule.states)) + np.repeat(group_shifts, group_sizes)  # of each position

    emitting_groups = schedule.graph_groups[:-1]
    bounds = group_slices[np.stack([emitting_groups, emitting_groups + 1, schedule.graph_groups[1:]], axis=1)]

    def by_slot(by_position: Indices, filler: int) -> Indices:
        result = np.full(slice_count * LANES, filler)
        result[slots] = by_position
        return result

    in_degrees = by_slot(np.diff(schedule.arc_offsets), filler=0)
    arc_rows = np.maximum.reduceat(in_degrees, np.arange(slice_count) * LANES).clip(min=1)
    row_offsets = offsets_of(arc_rows + 1)  # and a row of start weights
    row_count = row_offsets[-1]

    sources = np.full(row_count * LANES, _UNUSED, np.int32)
    empty_band = np.array([slice_count, 0, slice_count, 0], np.int64)
    successors = np.tile(empty_band, (slice_count, 1))
    arc_places = np.empty_like(schedule.arcs)
    _place_arcs(
        arc_offsets=schedule.arc_offsets,
        arc_sources=schedule.sources,
        columns=schedule.columns,
        slots=slots,
        row_offsets=row_offsets,
        sources=sources,
        successors=successors,
        places=arc_places,
    )
    start_rows = row_offsets[slots // LANES + 1] - 1
    start_places = start_rows * LANES + slots % LANES
    final_places = len(sources) + slots

    source_patterns = np.empty(row_count, np.int8)
    _complete_rows(sources, source_patterns, may_read_unused=True)
    columns = by_slot(schedule.columns, filler=_UNUSED).astype(np.int32)
    column_patterns = np.empty(slice_count, np.int8)
    _complete_rows(columns, column_patterns, may_read_unused=False)  # a column that no state reads may hold NaN
    return Slices(
        bounds=bounds,
        row_offsets=row_offsets,
        sources=sources,
        source_patterns=source_patterns,
        columns=columns,
        column_patterns=column_patterns,
        successors=successors,
        labels=by_slot(schedule.labels, filler=NO_STATE).astype(np.float64),
        places=np.concatenate([arc_places, start_places, final_places]),
    )


@kernel
def _place_arcs(
    arc_offsets: Indices,
    arc_sources: Indices,
    columns: Indices,
    slots: Indices,
    row_offsets: Indices,
    sources: NDArray[np.int32],
    successors: Indices,
    places: Indices,
) -> None:
    """Give each arc of the schedule its row and lane, which fills `sources`, `successors` and `places`."""
    for position in range(len(slots)):
        target_slice, lane = slots[position] // LANES, slots[position] % LANES
        side = EMITTING_RANGE if columns[position] >= 0 else NON_EMITTING_RANGE
        for arc in range(arc_offsets[position], arc_offsets[position + 1]):
            source_slot = slots[arc_sources[arc]]
            row = row_offsets[target_slice] + arc - arc_offsets[position]
            places[arc] = row * LANES + lane
            sources[places[arc]] = source_slot
            source_slice = source_slot // LANES
            successors[source_slice, side] = min(successors[source_slice, side], target_slice)
            successors[source_slice, side + 1] = max(successors[source_slice, side + 1], target_slice + 1)


@kernel
def _complete_rows(indices: NDArray[np.int32], patterns: NDArray[np.int8], may_read_unused: bool) -> None:
    """Find each row's pattern, and fill its unused lanes.

    With `may_read_unused`, the row `. 16 17 .` becomes `15 16 17 18`, which is CONSECUTIVE. Without it, unused lanes
    repeat a used index: `16 16 17 16`, which is SCATTERED.
    """
    for row in range(len(patterns)):
        first_used = _UNUSED
        base = 0  # what lane 0 holds if the row is consecutive
        same = consecutive = True
        for lane in range(LANES):
            index = indices[row * LANES + lane]
            if index != _UNUSED:
                if first_used == _UNUSED:
                    first_used = index
                    base = index - lane
                same &= index == first_used
                consecutive &= index == base + lane
            else:
                consecutive &= may_read_unused
        consecutive &= not same
        if same:
            patterns[row] = SAME
        elif consecutive:
            patterns[row] = CONSECUTIVE
        else:
            patterns[row] = SCATTERED
        for lane in range(LANES):
            if indices[row * LANES + lane] == _UNUSED:
                indices[row * LANES + lane] = base + lane if consecutive else max(first_used, 0)
