"""Forward-backward and Viterbi on the CPU that score and store only what the beam reaches.

The forward pass keeps a list of live states for each frame. The backward pass needs no scores: it hands each
state's occupancy to its predecessors in proportion to what they gave it,

    γ(t, i) = Σ_j γ(t + 1, j) exp(α(t, i) + a(i, j) - arrived(t + 1, j)),

where `arrived` is α before the frame's score is added.
"""

from typing import NamedTuple

import numpy as np

from gmmhmm.acoustic.scorer import Scorer, begin_block, score
from gmmhmm.kernels.compilation import f32, inline, kernel, u64
from gmmhmm.kernels.float32_lanes import LANES

_WIDENING = 4.0
_ATTEMPTS = 4
_MOST_CELLS = 40_000_000  # in the band of one utterance; each takes 16 bytes
_NEGLIGIBLE = 1e-7

# log(1 + e^-x) on [0, 16] for linear interpolation, lowered by the chords' mean excess so that errors do not add up.
_STEPS = 128
_DECAY = np.exp(-np.arange(16 * _STEPS + 2) / _STEPS)
_SOFTPLUS = (np.log1p(_DECAY) - _DECAY / (1 + _DECAY) ** 2 / (12 * _STEPS**2)).astype(np.float32)


class Network(NamedTuple):
    """Graphs whose first and last states, and no others, are non-emitting."""

    state_offsets: np.ndarray
    pdfs: np.ndarray
    arc_offsets: np.ndarray
    targets: np.ndarray
    weights: np.ndarray


class Cells(NamedTuple):
    """Sparse posteriors, with each utterance's frames in descending order."""

    frames: np.ndarray
    states: np.ndarray
    weights: np.ndarray
    scores: np.ndarray  # the frame's scaled log-likelihood in that state


class _Band(NamedTuple):
    states: np.ndarray
    arrived: np.ndarray
    alpha: np.ndarray  # relative to the best state of the frame before
    gamma: np.ndarray
    starts: np.ndarray  # where each step's cells start; step 0 holds the start state
    bests: np.ndarray  # of each step
    places: np.ndarray  # of each state in the band, if it is in the current step


class Pruning(NamedTuple):
    beam: float
    scale: float  # of the scores
    viterbi: bool
    min_posterior: float

    @classmethod
    def best_path(cls, beam: float) -> "Pruning":
        """The Viterbi path alone, with the scores as they are."""
        return cls(beam=beam, scale=1.0, viterbi=True, min_posterior=0.0)


def forward_backward(
    scorer: Scorer, network: Network, offsets: np.ndarray, pruning: Pruning
) -> tuple[np.ndarray, Cells, np.ndarray]:
    """Log-likelihoods [B], cells and arc counts. A beam that loses the last state is widened."""
    totals, counts = np.full(len(offsets) - 1, -np.inf), np.zeros(len(network.targets), np.float32)
    longest = int(np.diff(offsets).max())
    band_size, cell_size = 32 * longest + 4096, 3 * int(offsets[-1]) + 4096
    steps = np.zeros(longest + 3, np.int64), np.zeros(longest + 3, np.float32)
    places = np.zeros(len(network.pdfs), np.int32)
    cells = Cells(*(np.empty(0, kind) for kind in ("i4", "i4", "f4", "f4")))
    progress = np.zeros(3, np.int64)  # utterance, attempt, cells used
    while True:
        band = _Band._make([*(np.empty(band_size, kind) for kind in ("i4", "f4", "f4", "f4")), *steps, places])
        if len(cells.frames) < cell_size:
            cells = Cells(*(np.concatenate([x, np.empty(cell_size - len(x), x.dtype)]) for x in cells))
        status = _run(scorer, network, offsets, pruning, band, cells, counts, totals, progress)
        if status == _DONE:
            return totals, Cells(*(x[: progress[2]].copy() for x in cells)), counts
        if status == _CELLS_FULL:
            cell_size *= 2
        elif band_size < _MOST_CELLS:
            band_size = min(4 * band_size, _MOST_CELLS)
        else:
            progress[:2] = progress[0] + 1, 0


_DONE, _BAND_FULL, _CELLS_FULL = range(3)


@inline
def _log_add(a: float, b: float) -> float:
    gap = min(abs(a - b), f32(16)) * f32(_STEPS)
    below = np.uint32(gap)
    low, high = _SOFTPLUS[u64(below)], _SOFTPLUS[u64(below) + u64(1)]
    return max(a, b) + low + (high - low) * (gap - f32(below))


@inline
def _forward(
    scorer: Scorer, network: Network, start: int, first: int, end: int, pruning: Pruning, beam: float, band: _Band
) -> float:
    """The log-likelihood: -inf if the beam lost every path, NaN if the band is full.

    The step after the last frame may enter only the last state, and the others only emitting ones.
    """
    states, arrived, alpha, _, starts, bests, places = band
    states[0], alpha[0], starts[0], starts[1], bests[0] = start, 0, 0, 1, 0
    total, used, block = 0.0, 1, first
    for step in range(1, end - first + 2):
        frame, begin, best = first + step - 1, used, bests[step - 1]
        closing = frame == end
        for cell in range(starts[step - 1], begin):
            state, value = u64(states[u64(cell)]), alpha[u64(cell)] - best
            if used + network.arc_offsets[state + u64(1)] - network.arc_offsets[state] > len(states):
                return np.nan
            for arc in range(u64(network.arc_offsets[state]), u64(network.arc_offsets[state + u64(1)])):
                target, candidate = u64(network.targets[arc]), value + network.weights[arc]
                if (network.pdfs[target] < 0) != closing:
                    continue
                place = places[target]
                if begin <= place < used and states[u64(place)] == target:
                    old = arrived[u64(place)]
                    arrived[u64(place)] = max(old, candidate) if pruning.viterbi else _log_add(old, candidate)
                else:
                    places[target], states[u64(used)], arrived[u64(used)] = used, target, candidate
                    used += 1
        if closing:
            starts[step + 1] = used
            return total + arrived[begin] if used > begin else -np.inf
        if (frame - first) % LANES == 0:
            block = frame
            begin_block(scorer, block, end)
        best = f32(-np.inf)
        for cell in range(u64(begin), u64(used)):
            value = score(scorer, network.pdfs[u64(states[cell])], block, frame - block)
            alpha[cell] = arrived[cell] + f32(pruning.scale) * value
            best = max(best, alpha[cell])
        if not best > -np.inf:
            break
        cutoff, kept = max(best - f32(beam), f32(-3e38)), u64(begin)
        for cell in range(u64(begin), u64(used)):
            states[kept], arrived[kept], alpha[kept] = states[cell], arrived[cell], alpha[cell]
            kept += u64(alpha[cell] >= cutoff)
        used = int(np.int64(kept))
        starts[step + 1], bests[step] = used, best
        total += best
    return -np.inf


@inline
def _backward(
    network: Network, first: int, end: int, pruning: Pruning, band: _Band, cells: Cells, used: int, counts: np.ndarray
) -> int:
    """The number of cells now used, or -1 if they are full."""
    states, arrived, alpha, gamma, starts, bests, places = band
    gamma[starts[end - first + 1]] = 1
    for step in range(end - first, -1, -1):
        later, stop, mass = starts[step + 1], starts[step + 2], f32(0)
        lowest, highest = len(places), -1
        for cell in range(later, stop):
            if gamma[u64(cell)] > _NEGLIGIBLE:
                places[u64(states[u64(cell)])] = cell
                lowest, highest = min(lowest, states[u64(cell)]), max(highest, states[u64(cell)])
                mass += gamma[u64(cell)]
        if used + later - starts[step] > len(cells.frames):
            return -1
        found = False
        for cell in range(u64(starts[step]), u64(later)):
            state, value, occupancy = u64(states[cell]), alpha[cell] - bests[step], f32(0)
            for arc in range(u64(network.arc_offsets[state]), u64(network.arc_offsets[state + u64(1)])):
                target = network.targets[arc]
                if not lowest <= target <= highest:
                    continue
                place = u64(places[u64(target)])
                if u64(later) <= place < u64(stop) and states[place] == target and gamma[place] > _NEGLIGIBLE:
                    gap = value + network.weights[arc] - arrived[place]
                    if pruning.viterbi:
                        share = f32(gap >= 0 and not found)
                        found |= gap >= 0
                    else:
                        share = gamma[place] / mass * np.exp(gap) if gap > -20 else f32(0)
                    occupancy += share
                    counts[arc] += share
            gamma[cell] = occupancy
            if step and occupancy > pruning.min_posterior:
                cells.frames[used], cells.states[used] = first + step - 1, state
                cells.weights[used], cells.scores[used] = occupancy, alpha[cell] - arrived[cell]
                used += 1
    return used


@kernel
def _run(
    scorer: Scorer,
    network: Network,
    offsets: np.ndarray,
    pruning: Pruning,
    band: _Band,
    cells: Cells,
    counts: np.ndarray,
    totals: np.ndarray,
    progress: np.ndarray,
) -> int:
    """Work on from `progress` until all is done or a buffer is full."""
    while progress[0] < len(totals):
        utterance = progress[0]
        start, first, end = network.state_offsets[utterance], offsets[utterance], offsets[utterance + 1]
        beam = pruning.beam * pruning.scale * _WIDENING ** float(progress[1])
        total = _forward(scorer, network, start, first, end, pruning, beam, band)
        if np.isnan(total):
            return _BAND_FULL
        progress[1] += 1
        if total > -np.inf:
            used = _backward(network, first, end, pruning, band, cells, progress[2], counts)
            if used < 0:
                counts[network.arc_offsets[start] :] = 0
                progress[1] -= 1
                return _CELLS_FULL
            totals[utterance], progress[2] = total, used
        if total > -np.inf or progress[1] == _ATTEMPTS:
            progress[0], progress[1] = utterance + 1, 0
    return _DONE
