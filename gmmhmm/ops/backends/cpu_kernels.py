"""Forward and backward over one utterance at a time, sixteen states to an instruction.

Scores are summed in float64 and only differences are exponentiated, so no path is too far behind to count.
A frame visits a *band*: a range of emitting slices and a range of non-emitting ones, the successors of what
was alive. `alpha` and `posterior` hold two frames, and are -inf and 0 outside the band.

That costs an exponential an arc. Graphs with many arcs to a state first try scaled probabilities, at one
multiplication an arc, and fall back for any slice with a state so far behind that it would lose digits.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from gmmhmm.kernels import float64_lanes
from gmmhmm.kernels.compilation import kernel
from gmmhmm.kernels.float32_lanes import LANES
from gmmhmm.kernels.float64_lanes import any_greater, if_greater, load, splat, store
from gmmhmm.ops.backends.slices import CONSECUTIVE, SAME, Slices

NEVER = -math.inf
# The float32 exponential drops terms below 2e-35, which are nothing beside a sum of this size.
_LEAST_SCALED_MASS = 1e-18

# `simd.inline` without the entry points for Python, which for these wide records are slow to compile.
_inline: Any = numba.njit(  # type: ignore[call-overload]
    error_model="numpy", forceinline=True, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True
)


class Workspace(NamedTuple):
    """One thread's view of a batch. Outputs that are not wanted are empty."""

    scores: np.ndarray  # [B, T, P]
    weights: np.ndarray  # laid out by `Slices.places`
    ceilings: np.ndarray  # [slots] the highest incoming weight; empty for no scaled probabilities
    factors: np.ndarray  # exp(weight - ceiling)
    beam: float
    best_only: bool
    negligible: float  # posteriors below this are dropped
    total: np.ndarray  # [B]
    occupancy: np.ndarray  # [B, T, P]
    counts: np.ndarray  # [B or 1, weights]
    path: np.ndarray  # [B, T]
    alpha: np.ndarray  # [2 * slots]
    posterior: np.ndarray  # [2 * slots]
    scaled: np.ndarray  # [slots] exp(alpha - its maximum) of the frame before
    bands: np.ndarray  # [T + 1, 4]
    trellis: np.ndarray  # each frame's band of alpha, one after another; empty for no backward pass


@_inline
def _read(array: np.ndarray, base: int, indices: np.ndarray, patterns: np.ndarray, row: int) -> Any:
    row = np.uintp(row)  # type: ignore[assignment]  # spares numba's test for a negative index
    if patterns[row] == CONSECUTIVE:
        return load(array, base + indices[row * np.uintp(LANES)])
    if patterns[row] == SAME:
        return splat(array.flat[base + indices[row * np.uintp(LANES)]])
    return float64_lanes.gather(array, base, indices, row * np.uintp(LANES))


@_inline
def _add(array: np.ndarray, base: int, indices: np.ndarray, patterns: np.ndarray, row: int, value: Any) -> None:
    first = base + indices[row * LANES]
    if patterns[row] == CONSECUTIVE:
        store(array, first, load(array, first) + value)
    elif patterns[row] == SAME:
        array.flat[first] += float64_lanes.total(value)
    else:
        float64_lanes.scatter_add(array, base, indices, row * LANES, value)


@_inline
def _arcs(graphs: Slices, work: Workspace, frame: int, row: int) -> Any:
    """The scores of the paths along one row of arcs, from the frame at offset `frame` of alpha."""
    return _read(work.alpha, frame, graphs.sources, graphs.source_patterns, row) + load(work.weights, row * LANES)


@_inline
def _rows(graphs: Slices, piece: int, may_start: bool) -> tuple[int, int]:
    return graphs.row_offsets[np.uintp(piece)], graphs.row_offsets[np.uintp(piece + 1)] - 1 + may_start


@_inline
def _arriving(graphs: Slices, work: Workspace, frame: int, first: int, end: int) -> tuple[Any, Any]:
    """The best score over some rows, and the summed probability relative to it."""
    top, mass = _arcs(graphs, work, frame, first), splat(1.0)
    for row in range(first + 1, end):
        value = _arcs(graphs, work, frame, row)
        higher = if_greater(value, top, value, top)
        if not work.best_only:
            ratio = float64_lanes.exp(if_greater(value, top, top, value) - higher, work.scores)
            mass = if_greater(value, top, float64_lanes.fma(mass, ratio, splat(1.0)), mass + ratio)
        top = higher
    return top, mass


@_inline
def _arrive(graphs: Slices, work: Workspace, frame: int, piece: int, may_start: bool) -> Any:
    first, end = _rows(graphs, piece, may_start)
    top, mass = _arriving(graphs, work, frame, first, end)
    return top if work.best_only else top + float64_lanes.log(mass, work.scores)


@_inline
def _rescale(graphs: Slices, work: Workspace, graph: int, frame: int) -> float:
    """Fill `work.scaled` from one frame, and return the maximum that it is relative to."""
    first, end, best = graphs.bounds[graph, 0], graphs.bounds[graph, 2], splat(NEVER)
    for piece in range(first, end):
        value = load(work.alpha, frame + piece * LANES)
        best = if_greater(value, best, value, best)
    peak = float64_lanes.greatest(best)
    for piece in range(first, end):
        value = load(work.alpha, frame + piece * LANES)
        store(work.scaled, piece * LANES, float64_lanes.exp(value - splat(peak), work.scores))
    return peak


@_inline
def _scaled_arcs(graphs: Slices, work: Workspace, row: int) -> Any:
    return _read(work.scaled, 0, graphs.sources, graphs.source_patterns, row) * load(work.factors, row * LANES)


@_inline
def _scaled_mass(graphs: Slices, work: Workspace, piece: int) -> tuple[Any, bool]:
    """The probability that arrives, relative to the peak and the ceilings, and whether it can be trusted."""
    first, end = _rows(graphs, piece, False)
    mass = if_greater(load(work.ceilings, piece * LANES), splat(NEVER), splat(0.0), splat(1.0))
    for row in range(first, end):
        mass = mass + _scaled_arcs(graphs, work, row)
    return mass, not any_greater(splat(_LEAST_SCALED_MASS), mass)


@_inline
def _fill(array: np.ndarray, frame: int, bands: np.ndarray, t: int, value: float) -> None:
    for side in range(0, 4, 2):
        for piece in range(bands[t, side], bands[t, side + 1]):
            store(array, frame + piece * LANES, splat(value))


@_inline
def _extend(band: tuple[int, int, int, int], successors: np.ndarray, piece: Any) -> tuple[int, int, int, int]:
    piece = np.uintp(piece)
    return (
        min(band[0], successors[piece, 0]),
        max(band[1], successors[piece, 1]),
        min(band[2], successors[piece, 2]),
        max(band[3], successors[piece, 3]),
    )


@_inline
def _forward(graphs: Slices, work: Workspace, utterance: int, graph: int, length: int) -> tuple[int, bool]:
    """How much trellis the utterance needs, and whether the scores it read held no NaN or +inf."""
    slots, (_, frames, width) = len(graphs.columns), work.scores.shape
    alpha, bands, trellis = work.alpha, work.bands, work.trellis
    first, end, used, faults = 0, 0, 0, splat(0.0)
    for t in range(length + 1):
        now, before = (t & 1) * slots, (~t & 1) * slots
        cell, best = (utterance * frames + t - 1) * width, splat(NEVER)
        may_scale = t > 1 and len(work.ceilings) > 0
        peak = _rescale(graphs, work, graph, before) if may_scale else 0.0
        for piece in range(first, end):
            score = _read(work.scores, cell, graphs.columns, graphs.column_patterns, piece)
            mass, scaled = _scaled_mass(graphs, work, piece) if may_scale else (score, False)
            if scaled:
                value = splat(peak) + load(work.ceilings, piece * LANES) + float64_lanes.log(mass, work.scores) + score
            else:
                value = _arrive(graphs, work, before, piece, t == 1) + score
            store(alpha, now + piece * LANES, value)
            best = if_greater(value, best, value, best)
            faults = faults + if_greater(splat(0.0), score, splat(0.0), score)
        if t:
            _fill(alpha, before, bands, t - 1, NEVER)
        floor = splat(float64_lanes.greatest(best) - work.beam if t < length and work.beam < math.inf else NEVER)

        band = (slots, 0, slots, 0)
        if t == 0:
            band = (graphs.bounds[graph, 0], graphs.bounds[graph, 1], graphs.bounds[graph, 1], graphs.bounds[graph, 2])
        for piece in range(first, end):
            value = load(alpha, now + piece * LANES)
            value = if_greater(floor, value, splat(NEVER), value)
            store(alpha, now + piece * LANES, value)
            if used < len(trellis):
                store(trellis, used, value)
            used += LANES
            if any_greater(value, splat(NEVER)):
                band = _extend(band, graphs.successors, piece)
        bands[t, 0], bands[t, 1], bands[t, 2] = first, end, band[2]

        piece = band[2]
        while piece < band[3]:  # arcs between non-emitting slices only lead to later ones
            value = _arrive(graphs, work, now, piece, t == 0)
            store(alpha, now + piece * LANES, value)
            if used < len(trellis):
                store(trellis, used, value)
            used += LANES
            if any_greater(value, splat(NEVER)):
                band = _extend(band, graphs.successors, piece)
            piece += 1
        bands[t, 3] = band[3]
        first, end = band[0], band[1]
    return used, float64_lanes.total(faults) < math.inf


@_inline
def _finish(graphs: Slices, work: Workspace, length: int, tally: int, seed: bool) -> float:
    """The total. With `seed`, also share a posterior of one among the states where paths end."""
    now, finals = (length & 1) * len(graphs.columns), len(graphs.sources)
    top, mass, winner = NEVER, 0.0, 0
    for sweep in range(3 if seed else 2):
        for side in range(0, 4, 2):
            for slot in range(work.bands[length, side] * LANES, work.bands[length, side + 1] * LANES):
                value = work.alpha[now + slot] + work.weights[finals + slot]
                if sweep == 0 and value > top:
                    top, winner = value, slot
                elif sweep and value > NEVER:
                    share = (1.0 if slot == winner else 0.0) if work.best_only else math.exp(value - top)
                    if sweep == 1:
                        mass += share
                    else:
                        work.posterior[now + slot] = share / mass
                        if len(work.counts):
                            work.counts.flat[tally + finals + slot] = share / mass
    return top + math.log(max(mass, 1.0))


@_inline
def _hand_back(
    graphs: Slices,
    work: Workspace,
    frame: int,
    piece: int,
    may_start: bool,
    may_scale: bool,
    posterior: Any,
    tally: int,
) -> None:
    """Share a slice's posterior among its incoming arcs, in proportion to what they brought."""
    first, end = _rows(graphs, piece, may_start)
    top = splat(NEVER)
    mass, scaled = _scaled_mass(graphs, work, piece) if may_scale else (top, False)
    if not scaled:
        top, mass = _arriving(graphs, work, frame, first, end)
    rest = posterior / mass
    for row in range(first, end):
        if scaled:
            flow = rest * _scaled_arcs(graphs, work, row)
        elif work.best_only:
            flow = if_greater(top, _arcs(graphs, work, frame, row), splat(0.0), rest)
            rest = rest - flow
        else:
            flow = rest * float64_lanes.exp(_arcs(graphs, work, frame, row) - top, work.scores)
        if any_greater(flow, splat(0.0)):
            _add(work.posterior, frame, graphs.sources, graphs.source_patterns, row, flow)
            if len(work.counts):
                store(work.counts, tally + row * LANES, load(work.counts, tally + row * LANES) + flow)


@_inline
def _restore(work: Workspace, frame: int, t: int, used: int) -> int:
    """Move frame t, the last one in the trellis, back into alpha."""
    for side in range(2, -1, -2):
        for piece in range(work.bands[t, side + 1] - 1, work.bands[t, side] - 1, -1):
            used -= LANES
            store(work.alpha, frame + piece * LANES, load(work.trellis, used))
    return used


@_inline
def _backward(graphs: Slices, work: Workspace, utterance: int, graph: int, length: int, used: int, tally: int) -> None:
    slots, (_, frames, width) = len(graphs.columns), work.scores.shape
    bands, negligible = work.bands, splat(work.negligible)
    used = _restore(work, (length & 1) * slots, length, used)
    for t in range(length, -1, -1):
        now, before = (t & 1) * slots, (~t & 1) * slots
        if t:
            used = _restore(work, before, t - 1, used)
        may_scale = t > 1 and len(work.ceilings) > 0
        if may_scale:
            _rescale(graphs, work, graph, before)
        for side in range(2, -1, -2):
            emits = side == 0
            for piece in range(bands[t, side + 1] - 1, bands[t, side] - 1, -1):
                posterior = load(work.posterior, now + piece * LANES)
                store(work.posterior, now + piece * LANES, splat(0.0))
                store(work.alpha, now + piece * LANES, splat(NEVER))
                if not any_greater(posterior, negligible):
                    continue
                posterior = if_greater(posterior, negligible, posterior, splat(0.0))
                if emits and len(work.occupancy):
                    cell = (utterance * frames + t - 1) * width
                    _add(work.occupancy, cell, graphs.columns, graphs.column_patterns, piece, posterior)
                if emits and len(work.path):
                    work.path[utterance, t - 1] = float64_lanes.total(posterior * load(graphs.labels, piece * LANES))
                frame, may_start = (before, t == 1) if emits else (now, t == 0)
                _hand_back(graphs, work, frame, piece, may_start, may_scale and emits, posterior, tally)


@kernel
def forward_backward(graphs: Slices, work: Workspace, utterances: np.ndarray, lengths: np.ndarray) -> tuple[int, int]:
    """How many of `utterances` are done and, if not all, the size of trellis that the next one needs."""
    slots, shared = len(graphs.columns), len(graphs.bounds) == 1
    work.alpha[0] = work.alpha[slots] = 0.0  # the source of the start rows
    for done in range(len(utterances)):
        utterance = utterances[done]
        length = lengths[utterance]
        graph, tally = (0, utterance * len(work.weights)) if shared else (utterance, 0)
        used, sound = _forward(graphs, work, utterance, graph, length)
        if 0 < len(work.trellis) < used:
            return done, used
        needs_backward = sound and len(work.trellis) > 0
        total = _finish(graphs, work, length, tally, needs_backward)
        work.total[utterance] = total if sound else math.nan
        if needs_backward and total > NEVER:
            _backward(graphs, work, utterance, graph, length, used, tally)
        else:
            _fill(work.alpha, (length & 1) * slots, work.bands, length, NEVER)
    return len(utterances), 0
