"""Sliding windows and runs over frames."""

import numpy as np

from gmmhmm.kernels.compilation import kernel


def moving_mean(values: np.ndarray, width: int) -> np.ndarray:
    """float32 means of [frames] or [frames, columns], over `width` frames about each.

    Near an end the window stays inside, and so is not centred. With a width of 3, [0, 3, 6, 3] gives [3, 3, 4, 4].
    """
    rows = np.ascontiguousarray(values, np.float32).reshape(len(values), -1)
    means = np.empty_like(rows)
    _slide(rows, max(1, min(width, len(rows))), np.zeros(rows.shape[1]), means)
    return means.reshape(values.shape)


@kernel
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
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return [slice(first, end) for first, end in zip(edges[::2], edges[1::2]) if end - first >= min_length]
