"""Sliding windows and runs over frames."""

import numpy as np

from gmmhmm.kernels.compilation import lean_kernel


def moving_mean(values: np.ndarray, width: int) -> np.ndarray:
    """float32 means of [frames] or [frames, columns], over `width` frames about each.

    Near an end the window stays inside, and so is not centred. With a width of 3, [0, 3, 6, 3] gives [3, 3, 4, 4].
    """
    rows = np.ascontiguousarray(values, np.float32).reshape(len(values), -1)
    means = np.empty_like(rows)
    _slide(rows, max(1, min(width, len(rows))), np.zeros(rows.shape[1]), means)
    return means.reshape(values.shape)


@lean_kernel
def _slide(rows: np.ndarray, width: int, sums: np.ndarray, means: np.ndarray) -> None:
    for row in range(width):
        for column in range(len(sums)):
            sums[column] += rows[row, column]
    for row in range(len(rows)):
        leaving = row - width // 2 - 1
        if leaving >= 0 and leaving + width < len(rows):
            for column in range(len(sums)):
                sums[column] += np.float64(rows[leaving + width, column]) - rows[leaving, column]
        for column in range(len(sums)):
            means[row, column] = sums[column] * (1 / width)


def true_runs(mask: np.ndarray, min_length: int = 1) -> list[slice]:
    """Each run of True that is long enough. [1, 1, 0, 1] gives 0:2 and 3:4."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return [slice(first, end) for first, end in zip(edges[::2], edges[1::2]) if end - first >= min_length]


def best_segmentation(odds: np.ndarray, switch_cost: float) -> np.ndarray:
    """The mask that has the highest sum of `odds`, less `switch_cost` for each change: Viterbi over two states.

    At a cost of 2, [5, -1, 5, -9, -9] gives [1, 1, 1, 0, 0].
    """
    mask = np.empty(len(odds), bool)
    _segment(odds.astype(np.float64), switch_cost, np.empty(len(odds)), mask)
    return mask


@lean_kernel
def _segment(odds: np.ndarray, switch_cost: float, leads: np.ndarray, mask: np.ndarray) -> None:
    """`leads` gets how far the best path that is True at a frame is ahead of the best that is False there."""
    lead = 0.0
    for frame in range(len(odds)):
        lead = min(max(lead, -switch_cost), switch_cost) + odds[frame]
        leads[frame] = lead
    state = lead > 0
    for frame in range(len(odds) - 1, -1, -1):
        if abs(leads[frame]) > switch_cost:
            state = leads[frame] > 0
        mask[frame] = state
