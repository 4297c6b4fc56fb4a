"""Graphs laid out for vector instructions.

Each group of states is cut into *slices* of sixteen *slots*. A slice has *rows* of sixteen arcs, one into
each slot: row k holds every slot's k-th incoming arc, or a weight of -inf. Its last row holds the start
weights, as arcs from slot 0. The first and last slices are empty, so a vector read near a state is in bounds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmmhmm.kernels.compilation import kernel
from gmmhmm.kernels.float32_lanes import LANES
from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.ops.structure import Indices, Structure

# How sixteen indices relate. The first two are read with one instruction.
SAME, CONSECUTIVE, SCATTERED = 0, 1, 2

_UNUSED = -1


class Slices(NamedTuple):
    bounds: Indices  # [G, 3] each graph's first slice, its first non-emitting one, and its end
    row_offsets: Indices  # [slices + 1]
    sources: NDArray[np.int32]  # [rows * 16] slots
    source_patterns: NDArray[np.int8]  # [rows]
    columns: NDArray[np.int32]  # [slots]
    column_patterns: NDArray[np.int8]  # [slices]
    successors: Indices  # [slices, 4] the ranges of emitting, then non-emitting, slices that arcs lead to
    labels: NDArray[np.float64]  # [slots]
    places: Indices  # [A + 2S] of the weights, in a vector of all the rows and then each slot's final weight


def slice_graphs(structure: Structure) -> Slices:
    schedule = structure.schedule
    sizes = np.diff(schedule.group_offsets)
    group_slices = 1 + offsets_of(-(-sizes // LANES))
    count = group_slices[-1] + 1
    slots = np.arange(len(schedule.states)) + np.repeat(group_slices[:-1] * LANES - schedule.group_offsets[:-1], sizes)
    firsts = schedule.graph_groups[:-1]
    bounds = group_slices[np.stack([firsts, firsts + 1, schedule.graph_groups[1:]], 1)]

    def by_slot(values: Indices, filler: int) -> Indices:
        spread = np.full(count * LANES, filler)
        spread[slots] = values
        return spread

    degrees = by_slot(np.diff(schedule.arc_offsets), 0)
    row_offsets = offsets_of(np.maximum.reduceat(degrees, np.arange(count) * LANES).clip(1) + 1)
    sources = np.full(row_offsets[-1] * LANES, _UNUSED, np.int32)
    successors = np.tile(np.array([count, 0], np.int64), (count, 2))
    arc_places = np.empty_like(schedule.arcs)
    _place_arcs(
        schedule.arc_offsets, schedule.sources, schedule.columns, slots, row_offsets, sources, successors, arc_places
    )
    start_places = (row_offsets[slots // LANES + 1] - 1) * LANES + slots % LANES

    columns = by_slot(schedule.columns, _UNUSED).astype(np.int32)
    source_patterns, column_patterns = np.empty(row_offsets[-1], np.int8), np.empty(count, np.int8)
    _complete_rows(sources, source_patterns, True)
    _complete_rows(columns, column_patterns, False)  # a column that no state reads may hold NaN
    return Slices(
        bounds,
        row_offsets,
        sources,
        source_patterns,
        columns,
        column_patterns,
        successors,
        by_slot(schedule.labels, -1).astype(np.float64),
        np.concatenate([arc_places, start_places, len(sources) + slots]),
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
    for position in range(len(slots)):
        target, lane = slots[position] // LANES, slots[position] % LANES
        side = 0 if columns[position] >= 0 else 2
        for arc in range(arc_offsets[position], arc_offsets[position + 1]):
            slot = slots[arc_sources[arc]]
            places[arc] = (row_offsets[target] + arc - arc_offsets[position]) * LANES + lane
            sources[places[arc]] = slot
            source = slot // LANES
            successors[source, side] = min(successors[source, side], target)
            successors[source, side + 1] = max(successors[source, side + 1], target + 1)


@kernel
def _complete_rows(indices: NDArray[np.int32], patterns: NDArray[np.int8], may_stray: bool) -> None:
    """Find each row's pattern, and fill its unused lanes. Without `may_stray` they repeat a used index."""
    for row in range(len(patterns)):
        value, base, same, consecutive = _UNUSED, 0, True, True
        for lane in range(LANES):
            index = indices[row * LANES + lane]
            if index != _UNUSED:
                if value == _UNUSED:
                    value, base = index, index - lane
                same &= index == value
                consecutive &= index == base + lane
            else:
                consecutive &= may_stray
        consecutive &= not same
        patterns[row] = SAME if same else CONSECUTIVE if consecutive else SCATTERED
        for lane in range(LANES):
            if indices[row * LANES + lane] == _UNUSED:
                indices[row * LANES + lane] = base + lane if consecutive else max(value, 0)
