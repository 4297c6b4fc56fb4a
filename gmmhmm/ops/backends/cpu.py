"""The numba backend: lays out the weights, and deals utterances to threads."""

import numpy as np
import torch

from gmmhmm.kernels.float32_lanes import LANES
from gmmhmm.ops.backends.cpu_kernels import Workspace, forward_backward
from gmmhmm.ops.backends.interface import Request, Result
from gmmhmm.ops.backends.slices import Slices, slice_graphs
from gmmhmm.threads import parallel_map, thread_count

# Slots of trellis to reserve under a beam before its width is known. Untouched pages cost nothing.
_FIRST_TRELLIS = 1 << 24
# Frames times weights below which waking other threads costs more than it saves.
_SMALL_JOB = 1 << 18
# Arcs a state from which scaled probabilities are worth trying.
_DENSE = 4


def _aligned(size: int) -> np.ndarray:
    """Uninitialised float64 that begins a cache line, so that no slice straddles an extra one."""
    spare = np.empty(size + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][:size]


def _filled(size: int, value: float) -> np.ndarray:
    array = _aligned(size)
    array.fill(value)
    return array


def _factorise(graphs: Slices, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each slot's highest incoming weight, and each arc's probability relative to it."""
    rows = weights[: len(graphs.sources)].reshape(-1, LANES).copy()
    rows[graphs.row_offsets[1:] - 1] = -np.inf  # start weights are not arcs
    ceilings = np.maximum.reduceat(rows, graphs.row_offsets[:-1])
    with np.errstate(invalid="ignore"):
        gaps = (rows - np.repeat(ceilings, np.diff(graphs.row_offsets), 0)).ravel()
    return ceilings.ravel(), np.exp(gaps, out=_filled(len(gaps), 0), where=gaps > -300)  # no subnormals


def run(request: Request) -> Result:
    if request.scores.device.type != "cpu":
        raise ValueError(f"backend 'numba' needs scores on the CPU, not on {request.scores.device}")
    structure, lengths, scores = request.structure, request.lengths, request.scores.numpy()
    if Slices not in structure.derived:
        structure.derived[Slices] = slice_graphs(structure)
    graphs: Slices = structure.derived[Slices]
    slots, (batch, frames, width) = len(graphs.columns), scores.shape

    weights = _filled(len(graphs.sources) + slots, -np.inf)
    weights[graphs.places] = request.weights.numpy()
    dense = not request.best_only and len(structure.source) >= _DENSE * len(structure.columns)
    ceilings, factors = _factorise(graphs, weights) if dense else (np.empty(0), np.empty(0))
    total = np.empty(batch)
    occupancy = np.zeros((batch * request.needs_occupancy, frames, width), scores.dtype)
    counts = _filled(request.counts_shape[0] * request.needs_counts * len(weights), 0).reshape(-1, len(weights))
    path = np.full((batch * request.needs_path, frames), -1, np.int64)
    trellis_sizes = (lengths + 1) * (graphs.bounds[:, 2] - graphs.bounds[:, 0]) * LANES

    def work_through(utterances: np.ndarray) -> None:
        size = trellis_sizes[utterances].max() * request.needs_backward
        size = size if request.beam == np.inf else min(size, _FIRST_TRELLIS)
        while len(utterances):
            work = Workspace(
                scores,
                weights,
                ceilings,
                factors,
                request.beam,
                request.best_only,
                1e-20 if scores.dtype == np.float32 else 1e-100,
                total,
                occupancy,
                counts,
                path,
                alpha=_filled(2 * slots, -np.inf),
                posterior=_filled(2 * slots, 0),
                scaled=_filled(slots * dense, 0),
                bands=np.empty((frames + 1, 4), np.int64),
                trellis=_aligned(size),
            )
            done, size = forward_backward(graphs, work, utterances, lengths)
            utterances = utterances[done:]

    small = lengths.sum() * len(weights) < _SMALL_JOB * len(structure)
    shares = 1 if small else min(batch, thread_count())
    by_size = np.argsort(-trellis_sizes, kind="stable")
    turn = np.arange(batch) % (2 * shares)
    owner = np.minimum(turn, 2 * shares - 1 - turn)  # dealt back and forth, which evens the loads
    parallel_map(work_through, [by_size[owner == share] for share in range(shares)])

    total[_has_faulty_weight(request)] = np.nan
    return Result(*map(torch.from_numpy, (total, occupancy, counts.take(graphs.places, 1), path)))


def _has_faulty_weight(request: Request) -> np.ndarray:
    """Which utterances' graphs hold NaN or +inf. The kernel's comparisons would pass over them."""
    faulty = ~(request.weights.numpy() < np.inf)
    graphs = request.structure.weight_owners[faulty] if faulty.any() else np.empty(0, np.int64)
    return np.isin(np.arange(len(request.lengths)) % len(request.structure), graphs)
