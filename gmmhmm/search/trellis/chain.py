"""Exact forward-backward along a chain of states, which the path may leave anywhere.

A model that knows nothing yet keeps every state alive, so a beam saves nothing. This recursion multiplies plain
probabilities along whole rows of the trellis instead, which is many times faster for each cell.
"""

from typing import NamedTuple

import numpy as np

from gmmhmm.kernels.compilation import kernel

_NEGLIGIBLE = 1e-120  # a forward probability that counts as zero, so that no product is ever denormal
_PADDING = 2  # columns of zeros, so that a state can look two back or ahead


class Chain(NamedTuple):
    """S states in a row. Each array is [S], and holds probabilities apart from the first."""

    classes: np.ndarray  # the column of the likelihoods that each state reads
    start: np.ndarray
    stay: np.ndarray
    from_previous: np.ndarray  # of the arc from state s - 1 to s
    from_second_previous: np.ndarray  # of the arc from s - 2 to s


class ChainPosteriors(NamedTuple):
    """What `chain_posteriors` finds for T frames and C classes."""

    log_likelihoods: np.ndarray  # [T]: of each frame, given those before it
    occupancy: np.ndarray  # [T, C]
    likeliest: np.ndarray  # [T]: the state with the highest posterior


def chain_posteriors(likelihoods: np.ndarray, chain: Chain) -> ChainPosteriors:
    """`likelihoods` is float64 [T, C], and above zero. Time and memory go as T times S."""
    frame_count = len(likelihoods)
    alpha = np.zeros((frame_count, _PADDING + len(chain.classes)))
    totals = np.zeros(frame_count)
    _forward(likelihoods, chain, alpha, totals)
    occupancy = np.zeros_like(likelihoods)
    likeliest = np.zeros(frame_count, np.int64)
    _backward(likelihoods, chain, alpha, totals, occupancy, likeliest)
    return ChainPosteriors(np.log(totals), occupancy, likeliest)


@kernel
def _forward(likelihoods: np.ndarray, chain: Chain, alpha: np.ndarray, totals: np.ndarray) -> None:
    """Fill each row of `alpha` with probabilities that sum to one, and `totals` with what it was divided by."""
    classes, start, stay, from_previous, from_second_previous = chain
    state_count = len(classes)
    for frame in range(len(likelihoods)):
        row = alpha[frame, _PADDING:]
        if frame == 0:
            row[:] = start
        else:
            same, previous, second = alpha[frame - 1, 2:], alpha[frame - 1, 1:], alpha[frame - 1]
            for s in range(state_count):
                row[s] = same[s] * stay[s] + previous[s] * from_previous[s] + second[s] * from_second_previous[s]
        emitted = likelihoods[frame]
        total = 0.0
        for s in range(state_count):
            row[s] *= emitted[np.uint64(classes[s])]
            total += row[s]
        totals[frame] = total
        scale = 1 / total
        for s in range(state_count):
            value = row[s] * scale
            row[s] = value if value > _NEGLIGIBLE else 0.0


@kernel
def _backward(
    likelihoods: np.ndarray,
    chain: Chain,
    alpha: np.ndarray,
    totals: np.ndarray,
    occupancy: np.ndarray,
    likeliest: np.ndarray,
) -> None:
    """Fill `occupancy` and `likeliest`. Beta is scaled so that alpha times beta is the posterior."""
    classes, _, stay, from_previous, from_second_previous = chain
    state_count = len(classes)
    to_next = np.append(from_previous[1:], np.zeros(1))
    to_second_next = np.append(from_second_previous[2:], np.zeros(2))
    beta = np.ones(state_count)
    onward = np.zeros(state_count + _PADDING)  # beta times the frame's likelihood
    following, second = onward[1:], onward[2:]
    for frame in range(len(likelihoods) - 1, -1, -1):
        row = alpha[frame, _PADDING:]
        emitted = likelihoods[frame] / totals[frame]
        occupied = occupancy[frame]
        best = 0.0
        for s in range(state_count):
            posterior = row[s] * beta[s]
            onward[s] = 0.0
            if posterior > _NEGLIGIBLE:
                column = np.uint64(classes[s])
                onward[s] = beta[s] * emitted[column]
                occupied[column] += posterior
                if posterior > best:
                    best = posterior
                    likeliest[frame] = s
        for s in range(state_count):
            beta[s] = onward[s] * stay[s] + following[s] * to_next[s] + second[s] * to_second_next[s]
