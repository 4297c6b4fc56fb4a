"""Where each state of a chain ends, when all of them are passed in order and each boundary lies in a narrow band.

The banded trellis must choose among pronunciations, and prunes as it goes. Here the states and the band are given.
"""

from typing import NamedTuple

import numpy as np

from gmmhmm.acoustic.refiner import PANELS, PackedGaussians
from gmmhmm.kernels.compilation import f32, lean_kernel
from gmmhmm.kernels.float32_lanes import LANES, fma, splat, total
from gmmhmm.kernels.matrix_products import four_rows
from gmmhmm.kernels.ragged import offsets_of

_LOWEST_SCORE = -20.0  # below a frame's best, so that no path's probability underflows while it is still needed


class Band(NamedTuple):
    """The frames that each state may take. Neither array ever falls, the first state has frame 0 and the last the last.

    A cell is a state at one of its frames. With `first` [0, 1] and `end` [2, 4], cells 0 and 1 are state 0 at frames 0
    and 1, and cells 2 to 4 are state 1 at frames 1 to 3. The `offsets` are [0, 2, 5].
    """

    first: np.ndarray  # [states]
    end: np.ndarray  # [states]
    offsets: np.ndarray  # [states + 1]

    @classmethod
    def of(cls, first: np.ndarray, end: np.ndarray) -> "Band | None":
        """Narrowed to the frames that leave one for every other state. None if that leaves a state without."""
        places = np.arange(len(first))
        first = np.maximum.accumulate(first - places) + places
        end = np.minimum.accumulate((end - places)[::-1])[::-1] + places
        if (end <= first).any() or (first[1:] > end[:-1]).any():
            return None
        return cls(first, end, offsets_of(end - first))


def cell_scores(
    band: Band, features: np.ndarray, states: np.ndarray, means: np.ndarray, gaussians: PackedGaussians
) -> np.ndarray:
    """float32 [cells]: log-likelihoods but for a constant, under the covariances of `states` about `means`.

    `features` is [frames, dimension], and `means` has a row for each state of the chain.
    """
    dimension = features.shape[1]
    # Four frames are scored at once, and the spare ones overwritten.
    scores = np.empty(band.offsets[-1] + 3, np.float32)
    whitening, constants = gaussians.whitening, gaussians.constants
    _cell_scores(*band, features.ravel(), states, means.ravel(), whitening, constants, dimension, scores)
    return scores[: band.offsets[-1]]


def median_ends(band: Band, scores: np.ndarray) -> np.ndarray | None:
    """[states]: the median of where each ends, in frames, over all paths. None if rounding has lost every path.

    A path's weight is the exponential of the sum of its cells' `scores`, which this overwrites. The chance of ending at
    a frame's edge is spread over the half frame on either side, so a median is a whole number only if it is certain.
    """
    _subtract_best(*band, scores, best=np.full(band.end[-1], -np.inf, np.float32))
    likelihoods = np.exp(scores, out=scores)
    count = len(band.first)
    ends = np.full(count, np.nan)
    scratch = (np.empty(len(scores)), np.zeros(count), np.ones(count), np.zeros(count + 1))
    _median_ends(*band, likelihoods, scratch, ends)
    return ends if np.isfinite(ends).all() else None


@lean_kernel
def _cell_scores(
    first: np.ndarray,
    end: np.ndarray,
    offsets: np.ndarray,
    features: np.ndarray,
    states: np.ndarray,
    means: np.ndarray,
    whitening: np.ndarray,
    constants: np.ndarray,
    dimension: int,
    scores: np.ndarray,
) -> None:
    panel_size = dimension * LANES
    last_row = len(features) - dimension
    for place in range(len(states)):
        left = states[place] * PANELS * panel_size
        right = left + panel_size
        row = place * dimension
        left_mean = four_rows(means, (row, row, row, row), whitening, left, dimension)[0]
        right_mean = four_rows(means, (row, row, row, row), whitening, right, dimension)[0]
        for frame in range(first[place], end[place], 4):
            row = frame * dimension
            rows = (
                row,
                min(row + dimension, last_row),
                min(row + 2 * dimension, last_row),
                min(row + 3 * dimension, last_row),
            )
            lefts = four_rows(features, rows, whitening, left, dimension)
            rights = four_rows(features, rows, whitening, right, dimension)
            cell = offsets[place] + frame - first[place]
            for step in range(4):
                on_left = lefts[step] - left_mean
                on_right = rights[step] - right_mean
                squares = fma(on_left, on_left, fma(on_right, on_right, splat(0.0)))
                scores[cell + step] = constants[states[place]] - f32(0.5) * total(squares)


@lean_kernel
def _subtract_best(
    first: np.ndarray, end: np.ndarray, offsets: np.ndarray, scores: np.ndarray, best: np.ndarray
) -> None:
    """Make `scores` relative to each frame's `best`, and no lower than `_LOWEST_SCORE`."""
    for state in range(len(first)):
        for frame in range(first[state], end[state]):
            best[frame] = max(best[frame], scores[offsets[state] + frame - first[state]])
    for state in range(len(first)):
        for frame in range(first[state], end[state]):
            cell = offsets[state] + frame - first[state]
            relative = scores[cell] - best[frame]
            scores[cell] = f32(_LOWEST_SCORE) if relative < _LOWEST_SCORE else relative


@lean_kernel
def _median_ends(
    first: np.ndarray,
    end: np.ndarray,
    offsets: np.ndarray,
    likelihoods: np.ndarray,
    scratch: tuple[np.ndarray, ...],
    ends: np.ndarray,
) -> None:
    """Forward-backward in plain probabilities, rescaled at each frame. The states [low, high) have that frame."""
    count = len(first)
    frames = end[-1]
    alphas = scratch[0]  # by cell
    current = scratch[1]  # by state, at the frame in hand
    ended_later = scratch[2]  # by state: the chance that it has ended by the start of the next frame
    onward = scratch[3]  # by state: the backward probability at the next frame, times the likelihood there

    low = high = 0
    scale = 1.0
    for frame in range(frames):
        while high < count and first[high] <= frame:
            high += 1
        previous_low = low
        while end[low] <= frame:
            low += 1
        entering = 1.0 if frame == 0 else current[low - 1] if low > previous_low else 0.0
        mass = 0.0
        for state in range(low, high):
            cell = offsets[state] + frame - first[state]
            staying = current[state]
            current[state] = (staying + entering) * scale * likelihoods[cell]
            alphas[cell] = current[state]
            mass += current[state]
            entering = staying
        scale = 1 / mass

    ends[-1] = frames
    onward[count] = 1.0
    low = high = count
    scale = 1.0
    for frame in range(frames - 1, -1, -1):
        while low > 0 and end[low - 1] > frame:
            low -= 1
        previous_high = high
        while first[high - 1] > frame:
            high -= 1
        mass = 0.0
        onward_mass = 0.0
        for state in range(low, high):
            cell = offsets[state] + frame - first[state]
            beta = (onward[state] + onward[state + 1]) * scale
            current[state] = alphas[cell] * beta
            onward[state] = beta * likelihoods[cell]
            mass += current[state]
            onward_mass += onward[state]
        onward[high] = 0.0
        scale = 1 / onward_mass

        # A state has ended by the start of this frame if the path is in a later one.
        ended = 0.0
        for state in range(min(previous_high, count - 1) - 1, low - 1, -1):
            if state + 1 < high:
                ended += current[state + 1] / mass
            if ended < 0.5 <= ended_later[state]:
                ends[state] = frame + 0.5 + (0.5 - ended) / (ended_later[state] - ended)
            ended_later[state] = ended
