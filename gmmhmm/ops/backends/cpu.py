"""The numba backend: lays out the weights, and shares the utterances among threads."""

from typing import NamedTuple

import numpy as np
import torch

from gmmhmm.kernels.float32_lanes import CACHE_LINE_BYTES, LANES
from gmmhmm.ops.backends.cpu_kernels import Workspace, forward_backward
from gmmhmm.ops.backends.interface import NO_STATE, Request, Result
from gmmhmm.ops.backends.slices import BAND_SIZE, GRAPH_BEGIN, GRAPH_END, Slices, slice_graphs
from gmmhmm.ops.structure import Indices, Structure
from gmmhmm.threads import parallel_map, thread_count

# Slots of trellis to reserve under a beam before its width is known. Untouched pages cost nothing.
_INITIAL_TRELLIS_SIZE = 1 << 24
# Frames times weights below which waking other threads costs more than it saves.
_MIN_PARALLEL_WORK = 1 << 18
# Arcs a state from which scaled probabilities are worth trying.
_MIN_DEGREE_FOR_SCALING = 4
# An arc this far below the best into its state counts as 0 when scaled, so that no product is subnormal.
_MIN_LOG_FACTOR = -300
# Posteriors below these are dropped, by the type of the scores.
_MIN_POSTERIOR = {torch.float32: 1e-20, torch.float64: 1e-100}


class _ScaledWeights(NamedTuple):
    """The arcs' weights as probabilities. Both are empty where scaling is not worth trying."""

    ceilings: np.ndarray  # [slots] the highest weight into each
    factors: np.ndarray  # [rows * 16] exp(weight - ceiling)


def run(request: Request) -> Result:
    """Answer a request whose tensors are on the CPU."""
    lengths = request.lengths
    scores = request.scores.numpy()
    batch, frames, _ = scores.shape
    graphs = _cached_slices(request.structure)
    slots = len(graphs.columns)

    weights = _aligned_full(len(graphs.sources) + slots, -np.inf)
    weights[graphs.places] = request.weights.numpy()
    use_scaling = _is_worth_scaling(request)
    scaled_weights = _scale_weights(graphs, weights) if use_scaling else _ScaledWeights(np.empty(0), np.empty(0))

    total = np.empty(batch)
    occupancy = np.zeros(request.occupancy_shape, scores.dtype)
    count_rows = request.counts_shape[0] if request.needs_counts else 0
    counts = _aligned_full(count_rows * len(weights), 0).reshape(count_rows, len(weights))
    path = np.full(request.path_shape, NO_STATE, np.int64)

    def new_workspace(trellis_size: int) -> Workspace:
        return Workspace(
            scores=scores,
            weights=weights,
            ceilings=scaled_weights.ceilings,
            factors=scaled_weights.factors,
            beam=request.beam,
            best_only=request.best_only,
            min_posterior=_MIN_POSTERIOR[request.scores.dtype],
            total=total,
            occupancy=occupancy,
            counts=counts,
            path=path,
            alpha=_aligned_full(2 * slots, -np.inf),
            posterior=_aligned_full(2 * slots, 0),
            scaled=_aligned_full(slots if use_scaling else 0, 0),
            bands=np.empty((frames + 1, BAND_SIZE), np.int64),
            trellis=_aligned_empty(trellis_size),
        )

    slices_per_graph = graphs.bounds[:, GRAPH_END] - graphs.bounds[:, GRAPH_BEGIN]
    full_trellis_sizes = (lengths + 1) * slices_per_graph * LANES

    def run_share(utterances: Indices) -> None:
        trellis_size = full_trellis_sizes[utterances].max() if request.needs_backward else 0
        if request.beam < np.inf:
            trellis_size = min(trellis_size, _INITIAL_TRELLIS_SIZE)
        while len(utterances):  # the kernel stops at an utterance that needs a larger trellis
            done, trellis_size = forward_backward(graphs, new_workspace(trellis_size), utterances, lengths)
            utterances = utterances[done:]

    is_small = lengths.sum() * len(weights) < _MIN_PARALLEL_WORK * len(request.structure)
    threads = 1 if is_small else min(batch, thread_count())
    parallel_map(run_share, _balanced_shares(full_trellis_sizes, threads))

    total[_has_invalid_weight(request)] = np.nan
    return Result(
        total=torch.from_numpy(total),
        occupancy=torch.from_numpy(occupancy),
        counts=torch.from_numpy(counts.take(graphs.places, axis=1)),
        path=torch.from_numpy(path),
    )


def _cached_slices(structure: Structure) -> Slices:
    if Slices not in structure.derived:
        structure.derived[Slices] = slice_graphs(structure)
    return structure.derived[Slices]


def _is_worth_scaling(request: Request) -> bool:
    """Scaled probabilities save an exponential for each arc, of which the max semiring has none."""
    structure = request.structure
    return not request.best_only and len(structure.source) >= _MIN_DEGREE_FOR_SCALING * len(structure.columns)


def _scale_weights(graphs: Slices, weights: np.ndarray) -> _ScaledWeights:
    rows = weights[: len(graphs.sources)].reshape(-1, LANES).copy()
    start_rows = graphs.row_offsets[1:] - 1
    rows[start_rows] = -np.inf  # start weights are not arcs
    ceilings = np.maximum.reduceat(rows, graphs.row_offsets[:-1])
    with np.errstate(invalid="ignore"):  # a slot with no arcs has a ceiling of -inf
        log_factors = (rows - np.repeat(ceilings, np.diff(graphs.row_offsets), axis=0)).ravel()
    factors = _aligned_full(len(log_factors), 0)
    np.exp(log_factors, out=factors, where=log_factors > _MIN_LOG_FACTOR)
    return _ScaledWeights(ceilings=ceilings.ravel(), factors=factors)


def _balanced_shares(costs: Indices, threads: int) -> list[Indices]:
    """The utterances of each thread. They are dealt back and forth, the costliest first, which evens the loads.

    >>> [share.tolist() for share in _balanced_shares(np.array([10, 40, 20, 30]), threads=2)]
    [[1, 0], [3, 2]]
    """
    by_cost = np.argsort(-costs, kind="stable")
    turn = np.arange(len(costs)) % (2 * threads)
    thread_of_rank = np.minimum(turn, 2 * threads - 1 - turn)
    return [by_cost[thread_of_rank == thread] for thread in range(threads)]


def _has_invalid_weight(request: Request) -> np.ndarray:
    """[B]: whether each utterance's graph holds NaN or +inf. The kernel's comparisons would pass over them."""
    invalid = ~(request.weights.numpy() < np.inf)
    if not invalid.any():
        return np.zeros(len(request.lengths), bool)
    graph_of_utterance = np.arange(len(request.lengths)) % len(request.structure)
    return np.isin(graph_of_utterance, request.structure.weight_owners[invalid])


def _aligned_empty(size: int) -> np.ndarray:
    """Uninitialised float64 that begins a cache line, so that no slice straddles an extra one."""
    oversized = np.empty(size + LANES)
    skip = -oversized.ctypes.data % CACHE_LINE_BYTES // oversized.itemsize
    return oversized[skip : skip + size]


def _aligned_full(size: int, value: float) -> np.ndarray:
    array = _aligned_empty(size)
    array.fill(value)
    return array
