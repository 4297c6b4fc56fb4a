"""Forward and backward over one utterance at a time, sixteen states to an instruction.

Scores are summed in float64 and only differences are exponentiated, so no path is too far behind to count.
A frame visits a *band*: a range of emitting slices and a range of non-emitting ones, the successors of what
was alive. `alpha` and `posterior` hold two frames, and are -inf and 0 outside the band. Frame t has the half that
begins at the *frame offset* `(t & 1) * slots`. `slices.py` describes slices, slots and rows.

That costs an exponential an arc. Graphs with many arcs to a state first try scaled probabilities, at one
multiplication an arc, and fall back for any slice with a state so far behind that it would lose digits.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gmmhmm.kernels import float64_lanes
from gmmhmm.kernels.compilation import inline, kernel
from gmmhmm.kernels.float32_lanes import LANES
from gmmhmm.kernels.float64_lanes import any_greater, if_greater, load, splat, store
from gmmhmm.kernels.vector_ir import Vector
from gmmhmm.ops.backends.slices import (
    BAND_SIZE,
    CONSECUTIVE,
    EMITTING_RANGE,
    FIRST_NON_EMITTING,
    GRAPH_BEGIN,
    GRAPH_END,
    NON_EMITTING_RANGE,
    SAME,
    Slices,
)

LOG_ZERO = -math.inf
# The float32 exponential drops terms below 2e-35, which are nothing beside a sum of this size.
_MIN_SCALED_MASS = 1e-18

# The sweeps of `_final_score`.
_FIND_BEST, _SUM_SHARES, _SEED_POSTERIOR = 0, 1, 2

Band = tuple[int, int, int, int]  # the first emitting slice and their end, then the same for non-emitting ones


class Workspace(NamedTuple):
    """One thread's view of a batch. Outputs that are not wanted are empty."""

    scores: np.ndarray  # [B, T, P]
    weights: np.ndarray  # laid out by `Slices.places`
    ceilings: np.ndarray  # [slots] the highest incoming weight; empty for no scaled probabilities
    factors: np.ndarray  # exp(weight - ceiling)
    beam: float
    best_only: bool
    min_posterior: float  # posteriors below this are dropped
    total: np.ndarray  # [B]
    occupancy: np.ndarray  # [B, T, P]
    counts: np.ndarray  # [B or 1, weights]
    path: np.ndarray  # [B, T]
    alpha: np.ndarray  # [2 * slots]
    posterior: np.ndarray  # [2 * slots]
    scaled: np.ndarray  # [slots] exp(alpha - its maximum) of the frame before
    bands: np.ndarray  # [T + 1, 4] the band of each frame
    trellis: np.ndarray  # each frame's band of alpha, one after another; empty for no backward pass


@inline
def _read_row(array: np.ndarray, base: int, indices: np.ndarray, patterns: np.ndarray, row: int) -> Vector:
    """Lane k is `array[base + indices[row * 16 + k]]`, read in the fastest way that the row's pattern allows."""
    row = np.uintp(row)  # type: ignore[assignment]  # spares numba's test for a negative index
    if patterns[row] == CONSECUTIVE:
        return load(array, base + indices[row * np.uintp(LANES)])
    if patterns[row] == SAME:
        return splat(array.flat[base + indices[row * np.uintp(LANES)]])
    return float64_lanes.gather(array, base, indices, row * np.uintp(LANES))


@inline
def _add_to_row(
    array: np.ndarray, base: int, indices: np.ndarray, patterns: np.ndarray, row: int, value: Vector
) -> None:
    """Add each lane to the element that `_read_row` would read."""
    first = base + indices[row * LANES]
    if patterns[row] == CONSECUTIVE:
        store(array, first, load(array, first) + value)
    elif patterns[row] == SAME:
        array.flat[first] += float64_lanes.total(value)
    else:
        float64_lanes.scatter_add(array, base, indices, row * LANES, value)


@inline
def _arc_scores(graphs: Slices, work: Workspace, frame_offset: int, row: int) -> Vector:
    """The scores of the paths along one row of arcs, which leave the frame at `frame_offset`."""
    source_alpha = _read_row(work.alpha, frame_offset, graphs.sources, graphs.source_patterns, row)
    return source_alpha + load(work.weights, row * LANES)


@inline
def _row_range(graphs: Slices, slice_id: int, may_start: bool) -> tuple[int, int]:
    """A slice's first row and their end. The row of start weights is among them only with `may_start`."""
    first = graphs.row_offsets[np.uintp(slice_id)]
    start_row = graphs.row_offsets[np.uintp(slice_id + 1)] - 1
    return first, start_row + may_start


@inline
def _sum_rows(graphs: Slices, work: Workspace, frame_offset: int, first: int, end: int) -> tuple[Vector, Vector]:
    """The best score over some rows, and the summed probability relative to it."""
    top = _arc_scores(graphs, work, frame_offset, first)
    mass = splat(1.0)
    for row in range(first + 1, end):
        value = _arc_scores(graphs, work, frame_offset, row)
        higher = if_greater(value, top, value, top)
        if not work.best_only:
            lower = if_greater(value, top, top, value)
            ratio = float64_lanes.exp(lower - higher, work.scores)
            mass = if_greater(value, top, float64_lanes.fma(mass, ratio, splat(1.0)), mass + ratio)
        top = higher
    return top, mass


@inline
def _incoming_score(graphs: Slices, work: Workspace, frame_offset: int, slice_id: int, may_start: bool) -> Vector:
    """The semiring's sum over the arcs into each slot of a slice."""
    first, end = _row_range(graphs, slice_id, may_start)
    top, mass = _sum_rows(graphs, work, frame_offset, first, end)
    return top if work.best_only else top + float64_lanes.log(mass, work.scores)


@inline
def _rescale(graphs: Slices, work: Workspace, graph: int, frame_offset: int) -> float:
    """Fill `work.scaled` from one frame, and return the maximum that it is relative to."""
    first, end = graphs.bounds[graph, GRAPH_BEGIN], graphs.bounds[graph, GRAPH_END]
    best = splat(LOG_ZERO)
    for slice_id in range(first, end):
        value = load(work.alpha, frame_offset + slice_id * LANES)
        best = if_greater(value, best, value, best)
    peak = float64_lanes.greatest(best)
    for slice_id in range(first, end):
        value = load(work.alpha, frame_offset + slice_id * LANES)
        store(work.scaled, slice_id * LANES, float64_lanes.exp(value - splat(peak), work.scores))
    return peak


@inline
def _scaled_arc_probabilities(graphs: Slices, work: Workspace, row: int) -> Vector:
    """`_arc_scores` as probabilities, relative to the frame's peak and the slots' ceilings."""
    return _read_row(work.scaled, 0, graphs.sources, graphs.source_patterns, row) * load(work.factors, row * LANES)


@inline
def _scaled_mass(graphs: Slices, work: Workspace, slice_id: int) -> tuple[Vector, bool]:
    """The probability that arrives, relative to the peak and the ceilings, and whether it can be trusted."""
    first, end = _row_range(graphs, slice_id, may_start=False)
    # A slot with no arcs begins at 1, so that it cannot fail the test. Its ceiling of -inf cancels that.
    mass = if_greater(load(work.ceilings, slice_id * LANES), splat(LOG_ZERO), splat(0.0), splat(1.0))
    for row in range(first, end):
        mass = mass + _scaled_arc_probabilities(graphs, work, row)
    return mass, not any_greater(splat(_MIN_SCALED_MASS), mass)


@inline
def _fill_band(array: np.ndarray, frame_offset: int, bands: np.ndarray, t: int, value: float) -> None:
    """Set every slot of frame t's band to `value`."""
    for side in range(EMITTING_RANGE, BAND_SIZE, 2):
        for slice_id in range(bands[t, side], bands[t, side + 1]):
            store(array, frame_offset + slice_id * LANES, splat(value))


@inline
def _extend_band(band: Band, successors: np.ndarray, slice_id: Any) -> Band:
    """The smallest band that holds both `band` and the successors of a slice."""
    slice_id = np.uintp(slice_id)
    return (
        min(band[0], successors[slice_id, 0]),
        max(band[1], successors[slice_id, 1]),
        min(band[2], successors[slice_id, 2]),
        max(band[3], successors[slice_id, 3]),
    )


@inline
def _forward(graphs: Slices, work: Workspace, utterance: int, graph: int, length: int) -> tuple[int, bool]:
    """The forward pass: how much trellis it needs, and whether the scores it read held no NaN or +inf."""
    slots = len(graphs.columns)
    _, frames, width = work.scores.shape
    alpha, bands, trellis = work.alpha, work.bands, work.trellis
    first, end = 0, 0  # the emitting slices of this frame; there are none before the first score
    used = 0
    positive_scores = splat(0.0)  # a sum that NaN or +inf would spoil, and -inf would not
    for t in range(length + 1):
        current, previous = (t & 1) * slots, (~t & 1) * slots
        cell = (utterance * frames + t - 1) * width

        # Emitting states take the arcs from the frame before, and this frame's scores.
        best = splat(LOG_ZERO)
        may_scale = t > 1 and len(work.ceilings) > 0
        peak = _rescale(graphs, work, graph, previous) if may_scale else 0.0
        for slice_id in range(first, end):
            score = _read_row(work.scores, cell, graphs.columns, graphs.column_patterns, slice_id)
            mass, scaled = _scaled_mass(graphs, work, slice_id) if may_scale else (score, False)
            if scaled:
                log_scale = splat(peak) + load(work.ceilings, slice_id * LANES)
                value = log_scale + float64_lanes.log(mass, work.scores) + score
            else:
                value = _incoming_score(graphs, work, previous, slice_id, may_start=t == 1) + score
            store(alpha, current + slice_id * LANES, value)
            best = if_greater(value, best, value, best)
            positive_scores = positive_scores + if_greater(splat(0.0), score, splat(0.0), score)
        if t:
            _fill_band(alpha, previous, bands, t - 1, LOG_ZERO)

        # Prune them, and gather into `band` the successors of those that survive.
        prunes = t < length and work.beam < math.inf
        cutoff = splat(float64_lanes.greatest(best) - work.beam if prunes else LOG_ZERO)
        band = (slots, 0, slots, 0)  # empty
        if t == 0:  # any state may have a start weight
            middle = graphs.bounds[graph, FIRST_NON_EMITTING]
            band = (graphs.bounds[graph, GRAPH_BEGIN], middle, middle, graphs.bounds[graph, GRAPH_END])
        for slice_id in range(first, end):
            value = load(alpha, current + slice_id * LANES)
            value = if_greater(cutoff, value, splat(LOG_ZERO), value)
            store(alpha, current + slice_id * LANES, value)
            if used < len(trellis):
                store(trellis, used, value)
            used += LANES
            if any_greater(value, splat(LOG_ZERO)):
                band = _extend_band(band, graphs.successors, slice_id)
        bands[t, EMITTING_RANGE] = first
        bands[t, EMITTING_RANGE + 1] = end

        # Non-emitting states take arcs within the frame. Those lead only to later slices, so one sweep will do.
        slice_id = band[NON_EMITTING_RANGE]
        bands[t, NON_EMITTING_RANGE] = slice_id
        while slice_id < band[NON_EMITTING_RANGE + 1]:
            value = _incoming_score(graphs, work, current, slice_id, may_start=t == 0)
            store(alpha, current + slice_id * LANES, value)
            if used < len(trellis):
                store(trellis, used, value)
            used += LANES
            if any_greater(value, splat(LOG_ZERO)):
                band = _extend_band(band, graphs.successors, slice_id)
            slice_id += 1
        bands[t, NON_EMITTING_RANGE + 1] = band[NON_EMITTING_RANGE + 1]
        first, end = band[EMITTING_RANGE], band[EMITTING_RANGE + 1]
    return used, float64_lanes.total(positive_scores) < math.inf


@inline
def _final_score(graphs: Slices, work: Workspace, length: int, counts_offset: int, seed_posterior: bool) -> float:
    """The total. With `seed_posterior`, also share a posterior of one among the states where paths end."""
    current = (length & 1) * len(graphs.columns)
    first_final = len(graphs.sources)  # among the weights
    top, winner = LOG_ZERO, 0
    mass = 0.0
    last_sweep = _SEED_POSTERIOR if seed_posterior else _SUM_SHARES
    for sweep in range(last_sweep + 1):
        for side in range(EMITTING_RANGE, BAND_SIZE, 2):
            for slot in range(work.bands[length, side] * LANES, work.bands[length, side + 1] * LANES):
                value = work.alpha[current + slot] + work.weights[first_final + slot]
                if sweep == _FIND_BEST and value > top:
                    top, winner = value, slot
                elif sweep != _FIND_BEST and value > LOG_ZERO:
                    share_if_best_only = 1.0 if slot == winner else 0.0
                    share = share_if_best_only if work.best_only else math.exp(value - top)
                    if sweep == _SUM_SHARES:
                        mass += share
                    else:
                        work.posterior[current + slot] = share / mass
                        if len(work.counts):
                            work.counts.flat[counts_offset + first_final + slot] = share / mass
    return top + math.log(max(mass, 1.0))


@inline
def _hand_back(
    graphs: Slices,
    work: Workspace,
    frame_offset: int,
    slice_id: int,
    may_start: bool,
    may_scale: bool,
    posterior: Vector,
    counts_offset: int,
) -> None:
    """Share a slice's posterior among its incoming arcs, in proportion to what they brought."""
    first, end = _row_range(graphs, slice_id, may_start)
    top = splat(LOG_ZERO)
    mass, scaled = _scaled_mass(graphs, work, slice_id) if may_scale else (top, False)
    if not scaled:
        top, mass = _sum_rows(graphs, work, frame_offset, first, end)
    unit_share = posterior / mass
    for row in range(first, end):
        if scaled:
            arc_posterior = unit_share * _scaled_arc_probabilities(graphs, work, row)
        elif work.best_only:  # of the arcs that tie for best, the first takes all
            arc_posterior = if_greater(top, _arc_scores(graphs, work, frame_offset, row), splat(0.0), unit_share)
            unit_share = unit_share - arc_posterior
        else:
            gap = _arc_scores(graphs, work, frame_offset, row) - top
            arc_posterior = unit_share * float64_lanes.exp(gap, work.scores)
        if any_greater(arc_posterior, splat(0.0)):
            _add_to_row(work.posterior, frame_offset, graphs.sources, graphs.source_patterns, row, arc_posterior)
            if len(work.counts):
                place = counts_offset + row * LANES
                store(work.counts, place, load(work.counts, place) + arc_posterior)


@inline
def _pop_frame(work: Workspace, frame_offset: int, t: int, used: int) -> int:
    """Move frame t, the last one in the trellis, back into alpha. Returns how much trellis is still used."""
    for side in range(NON_EMITTING_RANGE, -1, -2):
        for slice_id in range(work.bands[t, side + 1] - 1, work.bands[t, side] - 1, -1):
            used -= LANES
            store(work.alpha, frame_offset + slice_id * LANES, load(work.trellis, used))
    return used


@inline
def _backward(
    graphs: Slices, work: Workspace, utterance: int, graph: int, length: int, used: int, counts_offset: int
) -> None:
    """Fill the outputs from the seeded posterior. This leaves alpha and the posterior clear for the next utterance."""
    slots = len(graphs.columns)
    _, frames, width = work.scores.shape
    bands = work.bands
    min_posterior = splat(work.min_posterior)
    used = _pop_frame(work, (length & 1) * slots, length, used)
    for t in range(length, -1, -1):
        current, previous = (t & 1) * slots, (~t & 1) * slots
        if t:
            used = _pop_frame(work, previous, t - 1, used)
        may_scale = t > 1 and len(work.ceilings) > 0
        if may_scale:
            _rescale(graphs, work, graph, previous)
        for side in range(NON_EMITTING_RANGE, -1, -2):
            emits = side == EMITTING_RANGE
            for slice_id in range(bands[t, side + 1] - 1, bands[t, side] - 1, -1):
                posterior = load(work.posterior, current + slice_id * LANES)
                store(work.posterior, current + slice_id * LANES, splat(0.0))
                store(work.alpha, current + slice_id * LANES, splat(LOG_ZERO))
                if not any_greater(posterior, min_posterior):
                    continue
                posterior = if_greater(posterior, min_posterior, posterior, splat(0.0))
                if emits and len(work.occupancy):
                    cell = (utterance * frames + t - 1) * width
                    _add_to_row(work.occupancy, cell, graphs.columns, graphs.column_patterns, slice_id, posterior)
                if emits and len(work.path):  # one lane has a posterior of 1, and the rest have 0
                    labels = load(graphs.labels, slice_id * LANES)
                    work.path[utterance, t - 1] = float64_lanes.total(posterior * labels)
                frame_offset = previous if emits else current
                may_start = t == 1 if emits else t == 0
                tries_scaling = may_scale and emits
                _hand_back(graphs, work, frame_offset, slice_id, may_start, tries_scaling, posterior, counts_offset)


@kernel
def forward_backward(graphs: Slices, work: Workspace, utterances: np.ndarray, lengths: np.ndarray) -> tuple[int, int]:
    """Fill the outputs of `utterances` in order, and stop at one that the trellis is too small for.

    Returns how many are done and, if not all, the size of trellis that the next one needs.
    """
    slots = len(graphs.columns)
    shared = len(graphs.bounds) == 1
    work.alpha[0] = work.alpha[slots] = 0.0  # the source of the start rows
    for done in range(len(utterances)):
        utterance = utterances[done]
        length = lengths[utterance]
        graph = 0 if shared else utterance
        counts_offset = utterance * len(work.weights) if shared else 0
        used, scores_valid = _forward(graphs, work, utterance, graph, length)
        keeps_trellis = len(work.trellis) > 0
        if keeps_trellis and used > len(work.trellis):
            return done, used
        needs_backward = scores_valid and keeps_trellis
        total = _final_score(graphs, work, length, counts_offset, seed_posterior=needs_backward)
        work.total[utterance] = total if scores_valid else math.nan
        if needs_backward and total > LOG_ZERO:
            _backward(graphs, work, utterance, graph, length, used, counts_offset)
        else:
            _fill_band(work.alpha, (length & 1) * slots, work.bands, length, LOG_ZERO)
    return len(utterances), 0
