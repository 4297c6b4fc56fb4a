"""Forward-backward and Viterbi on the CPU that score and store only what the beam reaches.

The forward pass keeps a list of live states for each frame. The backward pass needs no scores: it hands each
state's occupancy to its predecessors in proportion to what they gave it,

    γ(t, i) = Σ_j γ(t + 1, j) exp(α(t, i) + a(i, j) - arrived(t + 1, j)),

where `arrived` is α before the frame's score is added.
"""

from typing import NamedTuple

import numpy as np

from gmmhmm.acoustic.scorer import Scorer, begin_block, score
from gmmhmm.kernels.compilation import f32, inline, lean_kernel, u64
from gmmhmm.kernels.float32_lanes import LANES, LOWEST

_WIDENING = 4.0  # of the beam, at each further attempt
_ATTEMPTS = 4
_MOST_CELLS = 40_000_000  # in the band of one utterance; each takes 16 bytes
_NEGLIGIBLE = 1e-7  # an occupancy that is not handed back
_NEGLIGIBLE_LOG_SHARE = -20

# The buffers' first sizes, and how they grow.
_BAND_CELLS_PER_FRAME = 32
_RESULT_CELLS_PER_FRAME = 3
_SPARE_CELLS = 4096
_BAND_GROWTH = 4

_DONE, _BAND_FULL, _CELLS_FULL = range(3)  # why the kernel returned
_UTTERANCE, _ATTEMPT, _CELLS_USED = range(3)  # the places in `progress`, from which it resumes

# log(1 + e^-x) on [0, 16] for linear interpolation, lowered by the chords' mean excess so that errors do not add up.
_WIDEST_GAP = 16
_STEPS = 128  # to a nat
_DECAY = np.exp(-np.arange(_WIDEST_GAP * _STEPS + 2) / _STEPS)
_SOFTPLUS = (np.log1p(_DECAY) - _DECAY / (1 + _DECAY) ** 2 / (12 * _STEPS**2)).astype(np.float32)


class GraphArrays(NamedTuple):
    """B graphs with S states and A arcs in all. Their first and last states, and no others, are non-emitting."""

    state_offsets: np.ndarray  # [B + 1]
    pdfs: np.ndarray  # [S]: -1 for a non-emitting state
    arc_offsets: np.ndarray  # [S + 1]
    targets: np.ndarray  # [A]
    weights: np.ndarray  # float32 [A]


class Cells(NamedTuple):
    """Sparse posteriors, in no particular order. A cell is one state at one frame, both numbered through the batch."""

    frames: np.ndarray  # int32 [cells]
    states: np.ndarray  # int32 [cells]
    weights: np.ndarray  # float32 [cells]: the posterior
    scores: np.ndarray  # float32 [cells]: the frame's scaled log-likelihood in that state


class Pruning(NamedTuple):
    """Which paths count, and which of their posteriors are kept."""

    beam: float  # in nats of the scores before they are scaled
    scale: float  # of the scores and the graph's weights
    viterbi: bool  # the best path alone, in place of the sum over paths
    min_posterior: float  # only cells above this are kept

    @classmethod
    def best_path(cls, beam: float) -> "Pruning":
        """The Viterbi path alone, with the scores as they are."""
        return cls(beam=beam, scale=1.0, viterbi=True, min_posterior=0.0)


class BandedResult(NamedTuple):
    """What `forward_backward` finds."""

    log_likelihood: np.ndarray  # float64 [B], scaled: -inf for an utterance that failed
    cells: Cells
    arc_counts: np.ndarray  # float32 [A]


class _Band(NamedTuple):
    """The live cells of one utterance, step after step. Step 0 holds the start state, and step t + 1 frame t."""

    states: np.ndarray  # [cells], as are the next three
    arrived: np.ndarray
    alpha: np.ndarray  # relative to the best state of the frame before
    gamma: np.ndarray
    step_starts: np.ndarray  # where each step's cells start
    step_bests: np.ndarray  # the highest alpha of each step
    cell_of_state: np.ndarray  # [S]: never cleared, so an entry holds only if that cell of this step has the state

    @classmethod
    def empty(cls, size: int, frame_count: int, state_count: int) -> "_Band":
        step_edges = frame_count + 3  # the first and last states have a step each
        return cls(
            states=np.empty(size, np.int32),
            arrived=np.empty(size, np.float32),
            alpha=np.empty(size, np.float32),
            gamma=np.empty(size, np.float32),
            step_starts=np.zeros(step_edges, np.int64),
            step_bests=np.zeros(step_edges, np.float32),
            cell_of_state=np.zeros(state_count, np.int32),
        )


def forward_backward(scorer: Scorer, graphs: GraphArrays, offsets: np.ndarray, pruning: Pruning) -> BandedResult:
    """The posteriors of B utterances, whose frames in `scorer` begin at `offsets` [B + 1].

    The graphs' weights are already scaled. A beam that loses the last state is widened. An utterance fails if the
    widest loses it too, or if its band would be too large.
    """
    totals = np.full(len(offsets) - 1, -np.inf)
    arc_counts = np.zeros(len(graphs.targets), np.float32)
    longest = int(np.diff(offsets).max())
    band_size = _BAND_CELLS_PER_FRAME * longest + _SPARE_CELLS
    band = _Band.empty(band_size, longest, state_count=len(graphs.pdfs))
    cells = _empty_cells(_RESULT_CELLS_PER_FRAME * int(offsets[-1]) + _SPARE_CELLS)
    progress = np.zeros(3, np.int64)
    while True:
        status = _run_utterances(scorer, graphs, offsets, pruning, band, cells, arc_counts, totals, progress)
        if status == _DONE:
            used_cells = Cells._make(column[: progress[_CELLS_USED]].copy() for column in cells)
            return BandedResult(log_likelihood=totals, cells=used_cells, arc_counts=arc_counts)
        if status == _CELLS_FULL:
            cells = Cells._make(np.concatenate([column, np.empty_like(column)]) for column in cells)
        elif band_size < _MOST_CELLS:
            band_size = min(_BAND_GROWTH * band_size, _MOST_CELLS)
            band = _Band.empty(band_size, longest, state_count=len(graphs.pdfs))
        else:  # this utterance fails
            progress[_UTTERANCE] += 1
            progress[_ATTEMPT] = 0


def _empty_cells(size: int) -> Cells:
    return Cells(
        frames=np.empty(size, np.int32),
        states=np.empty(size, np.int32),
        weights=np.empty(size, np.float32),
        scores=np.empty(size, np.float32),
    )


@inline
def _log_add(a: float, b: float) -> float:
    """log(e^a + e^b), from the table."""
    gap = min(abs(a - b), f32(_WIDEST_GAP)) * f32(_STEPS)
    below = np.uint32(gap)
    low, high = _SOFTPLUS[u64(below)], _SOFTPLUS[u64(below) + u64(1)]
    return max(a, b) + low + (high - low) * (gap - f32(below))


@inline
def _forward(
    scorer: Scorer,
    graphs: GraphArrays,
    start_state: int,
    first: int,
    end: int,
    pruning: Pruning,
    beam: float,
    band: _Band,
) -> float:
    """The log-likelihood: -inf if the beam lost every path, NaN if the band is full.

    The step after the last frame may enter only the last state, and the others only emitting ones.
    """
    states, arrived, alpha, _, step_starts, step_bests, cell_of_state = band
    states[0], alpha[0] = start_state, 0
    step_starts[0], step_starts[1] = 0, 1
    step_bests[0] = 0
    total = 0.0
    used = 1
    block = first
    for step in range(1, end - first + 2):
        frame = first + step - 1
        begin = used
        best = step_bests[step - 1]
        is_last_step = frame == end

        # Follow the arcs of the previous step's cells.
        for cell in range(step_starts[step - 1], begin):
            state, value = u64(states[u64(cell)]), alpha[u64(cell)] - best
            if used + graphs.arc_offsets[state + u64(1)] - graphs.arc_offsets[state] > len(states):
                return np.nan
            for arc in range(u64(graphs.arc_offsets[state]), u64(graphs.arc_offsets[state + u64(1)])):
                target, candidate = u64(graphs.targets[arc]), value + graphs.weights[arc]
                if (graphs.pdfs[target] < 0) != is_last_step:
                    continue
                target_cell = cell_of_state[target]
                if begin <= target_cell < used and states[u64(target_cell)] == target:
                    old = arrived[u64(target_cell)]
                    arrived[u64(target_cell)] = max(old, candidate) if pruning.viterbi else _log_add(old, candidate)
                else:
                    cell_of_state[target], states[u64(used)], arrived[u64(used)] = used, target, candidate
                    used += 1
        if is_last_step:
            step_starts[step + 1] = used
            return total + arrived[begin] if used > begin else -np.inf

        # Add the frame's scores.
        if (frame - first) % LANES == 0:
            block = frame
            begin_block(scorer, block, end)
        best = f32(-np.inf)
        for cell in range(u64(begin), u64(used)):
            value = score(scorer, graphs.pdfs[u64(states[cell])], block, frame - block)
            alpha[cell] = arrived[cell] + f32(pruning.scale) * value
            best = max(best, alpha[cell])
        if not best > -np.inf:
            break

        # Prune. Every cell is copied and only those in the beam are counted, since a branch would mispredict.
        cutoff = max(best - f32(beam), f32(LOWEST))  # even an endless beam drops impossible states
        kept = u64(begin)
        for cell in range(u64(begin), u64(used)):
            states[kept], arrived[kept], alpha[kept] = states[cell], arrived[cell], alpha[cell]
            kept += u64(alpha[cell] >= cutoff)
        used = int(np.int64(kept))
        step_starts[step + 1], step_bests[step] = used, best
        total += best
    return -np.inf


@inline
def _backward(
    graphs: GraphArrays,
    first: int,
    end: int,
    pruning: Pruning,
    band: _Band,
    cells: Cells,
    used: int,
    arc_counts: np.ndarray,
) -> int:
    """Append the utterance's posteriors to `cells`, and add to `arc_counts`.

    Returns the number of cells now used, or -1 if they are full.
    """
    states, arrived, alpha, gamma, step_starts, step_bests, cell_of_state = band
    gamma[step_starts[end - first + 1]] = 1
    for step in range(end - first, -1, -1):
        # Index the next step's occupied states. Dividing by their mass keeps rounding errors from adding up.
        next_begin, next_end = step_starts[step + 1], step_starts[step + 2]
        mass = f32(0)
        lowest, highest = len(cell_of_state), -1
        for cell in range(next_begin, next_end):
            if gamma[u64(cell)] > _NEGLIGIBLE:
                cell_of_state[u64(states[u64(cell)])] = cell
                lowest, highest = min(lowest, states[u64(cell)]), max(highest, states[u64(cell)])
                mass += gamma[u64(cell)]
        if used + next_begin - step_starts[step] > len(cells.frames):
            return -1

        found = False  # Viterbi takes only the first of tied arcs
        for cell in range(u64(step_starts[step]), u64(next_begin)):
            state, value = u64(states[cell]), alpha[cell] - step_bests[step]
            occupancy = f32(0)
            for arc in range(u64(graphs.arc_offsets[state]), u64(graphs.arc_offsets[state + u64(1)])):
                target = graphs.targets[arc]
                if not lowest <= target <= highest:
                    continue
                target_cell = u64(cell_of_state[u64(target)])
                is_live = u64(next_begin) <= target_cell < u64(next_end) and states[target_cell] == target
                if is_live and gamma[target_cell] > _NEGLIGIBLE:
                    gap = value + graphs.weights[arc] - arrived[target_cell]
                    if pruning.viterbi:
                        share = f32(gap >= 0 and not found)
                        found |= gap >= 0
                    else:
                        share = gamma[target_cell] / mass * np.exp(gap) if gap > _NEGLIGIBLE_LOG_SHARE else f32(0)
                    occupancy += share
                    arc_counts[arc] += share
            gamma[cell] = occupancy
            if step and occupancy > pruning.min_posterior:
                cells.frames[used], cells.states[used] = first + step - 1, state
                cells.weights[used], cells.scores[used] = occupancy, alpha[cell] - arrived[cell]
                used += 1
    return used


@lean_kernel
def _run_utterances(
    scorer: Scorer,
    graphs: GraphArrays,
    offsets: np.ndarray,
    pruning: Pruning,
    band: _Band,
    cells: Cells,
    arc_counts: np.ndarray,
    totals: np.ndarray,
    progress: np.ndarray,
) -> int:
    """Work on from `progress` until all is done or a buffer is full."""
    while progress[_UTTERANCE] < len(totals):
        utterance = progress[_UTTERANCE]
        start_state = graphs.state_offsets[utterance]
        first, end = offsets[utterance], offsets[utterance + 1]
        beam = pruning.beam * pruning.scale * _WIDENING ** float(progress[_ATTEMPT])
        total = _forward(scorer, graphs, start_state, first, end, pruning, beam, band)
        if np.isnan(total):
            return _BAND_FULL
        progress[_ATTEMPT] += 1
        if total > -np.inf:
            used = _backward(graphs, first, end, pruning, band, cells, progress[_CELLS_USED], arc_counts)
            if used < 0:  # undo this attempt, which is made again with more room
                arc_counts[graphs.arc_offsets[start_state] :] = 0
                progress[_ATTEMPT] -= 1
                return _CELLS_FULL
            totals[utterance] = total
            progress[_CELLS_USED] = used
        if total > -np.inf or progress[_ATTEMPT] == _ATTEMPTS:
            progress[_UTTERANCE] = utterance + 1
            progress[_ATTEMPT] = 0
    return _DONE
