"""Binary searches in sorted arrays."""

import numpy as np

NOT_FOUND = -1


def positions(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each of `wanted` is in the ascending `keys`, or NOT_FOUND: [7, 4] in [2, 5, 7] gives [2, -1]."""
    if not len(keys):
        return np.full(len(wanted), NOT_FOUND)
    nearest = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[nearest] == wanted, nearest, NOT_FOUND)


def cumulative_weights(weights: np.ndarray) -> np.ndarray:
    """The running sums that `draw_between` takes: [1, 3, 2] gives [0, 1, 4, 6]."""
    return np.append(0, np.cumsum(weights))


def draw_between(
    cumulative: np.ndarray, start: np.ndarray, stop: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """One index from each `range(start, stop)`, where i weighs `cumulative[i + 1] - cumulative[i]`."""
    point = random.uniform(cumulative[start], cumulative[stop])
    index = np.searchsorted(cumulative, point, side="right") - 1
    return np.clip(index, start, stop - 1)  # rounding may leave a point on the edge
