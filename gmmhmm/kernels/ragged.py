"""Index arithmetic on ragged arrays."""

import itertools

import numpy as np


def offsets_of(sizes: np.ndarray | list[int]) -> np.ndarray:
    """Where each run starts, and where the last one ends."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def expand(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For runs of the given sizes laid end to end: each element's run, and its place in that run."""
    run = np.repeat(np.arange(len(sizes)), sizes)
    return run, np.arange(len(run)) - offsets_of(sizes)[run]


def runs_of(keys: np.ndarray) -> np.ndarray:
    """Where each run of equal keys starts, and where the last one ends."""
    return np.concatenate([[0], np.flatnonzero(keys[1:] != keys[:-1]) + 1, [len(keys)]])


def run_means(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.add.reduceat(values, edges[:-1]) / np.diff(edges)


def join(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of indices (i, j) with left[i] == right[j], sorted by i. Keys are small and not negative."""
    sizes = np.bincount(right, minlength=int(left.max(initial=0)) + 1)
    i, place = expand(sizes[left])
    return i, np.argsort(right, kind="stable")[offsets_of(sizes)[left[i]] + place]


def balanced_runs(sizes: np.ndarray, most: float, multiple: int = 1) -> list[slice]:
    """Cut items into consecutive runs of about equal size: at most about `most`, and a multiple in number."""
    if not len(sizes):
        return []
    count = int(np.ceil(max(sizes.sum(), 1) / most / multiple)) * multiple
    middles = np.cumsum(sizes) - sizes / 2
    cuts = np.unique([0, *middles.searchsorted(np.arange(1, count) * sizes.sum() / count), len(sizes)])
    return [slice(int(first), int(end)) for first, end in itertools.pairwise(cuts)]
