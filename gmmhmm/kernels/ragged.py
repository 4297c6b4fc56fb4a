"""Index arithmetic on ragged arrays: *runs* of different sizes, laid end to end in one flat array."""

import itertools

import numpy as np


def offsets_of(sizes: np.ndarray | list[int]) -> np.ndarray:
    """Where each run starts, and where the last one ends.

    >>> offsets_of([2, 0, 3]).tolist()
    [0, 2, 2, 5]
    """
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def expand(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For runs of the given sizes: each element's run, and its place in that run.

    >>> run, place = expand(np.array([2, 0, 3]))
    >>> run.tolist(), place.tolist()
    ([0, 0, 2, 2, 2], [0, 1, 0, 1, 2])
    """
    run = np.repeat(np.arange(len(sizes)), sizes)
    place = np.arange(len(run)) - offsets_of(sizes)[run]
    return run, place


def runs_of(keys: np.ndarray) -> np.ndarray:
    """Where each run of equal keys starts, and where the last one ends.

    >>> runs_of(np.array([7, 7, 4, 7])).tolist()
    [0, 2, 3, 4]
    """
    changes = np.flatnonzero(keys[1:] != keys[:-1]) + 1
    return np.concatenate([[0], changes, [len(keys)]])


def run_means(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The mean of each run, given the offsets of runs that are not empty and that reach the end of `values`.

    >>> run_means(np.array([1.0, 3.0, 8.0]), np.array([0, 2, 3])).tolist()
    [2.0, 8.0]
    """
    return np.add.reduceat(values, edges[:-1]) / (edges[1:] - edges[:-1])


def join(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of indices (i, j) with left[i] == right[j], sorted by i. Keys are small and not negative.

    >>> i, j = join(np.array([5, 3, 4]), np.array([4, 5, 5]))
    >>> i.tolist(), j.tolist()
    ([0, 0, 2], [1, 2, 0])
    """
    key_counts = np.bincount(right, minlength=int(left.max(initial=0)) + 1)
    right_by_key = np.argsort(right, kind="stable")
    left_indices, match = expand(key_counts[left])
    right_indices = right_by_key[offsets_of(key_counts)[left[left_indices]] + match]
    return left_indices, right_indices


def balanced_runs(sizes: np.ndarray, most: float, multiple: int = 1) -> list[slice]:
    """Cut items into consecutive runs whose total sizes are about equal, and at most about `most`.

    The number of runs is rounded up to a multiple of `multiple`, but runs that would be empty are left out.

    >>> balanced_runs(np.array([4, 1, 1, 2]), most=5)
    [slice(0, 1, None), slice(1, 4, None)]
    """
    if not len(sizes):
        return []
    total = sizes.sum()
    run_count = int(np.ceil(max(total, 1) / most / multiple)) * multiple
    ideal_cuts = np.arange(1, run_count) * total / run_count
    middles = np.cumsum(sizes) - sizes / 2  # an item joins the run in which its middle falls
    cuts = np.unique([0, *middles.searchsorted(ideal_cuts), len(sizes)])
    return [slice(int(first), int(end)) for first, end in itertools.pairwise(cuts)]
