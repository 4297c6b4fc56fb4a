"""CPU kernels over sparse occupancies. `entries` is (frames, classes, weights)."""

import numpy as np

from gmmhmm.kernels.compilation import f32, inline, kernel, u64
from gmmhmm.kernels.float32_lanes import LANES, add_to_doubles, exp, fma, load, splat, store, total

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]

NEGLIGIBLE = 1e-4  # of a frame
_MOST_MERGED = 32


@inline
def _with_squares(features: np.ndarray, frame: int, row: np.ndarray) -> None:
    dimension = np.uint64(features.shape[1])
    for column in range(dimension):
        value = features[np.uint64(frame), column]
        row[column] = value
        row[dimension + column] = value * value


@kernel
def add_moments(features: np.ndarray, entries: Entries, row: np.ndarray, count: np.ndarray, sums: np.ndarray) -> None:
    frames, classes, weights = entries
    width, current = len(row), -1
    for entry in range(len(frames)):
        if frames[entry] != current:
            current = frames[entry]
            _with_squares(features, current, row)
        count[np.uint64(classes[entry])] += weights[entry]
        weight, start = splat(weights[entry]), classes[entry] * width
        for at in range(0, width, LANES):
            add_to_doubles(sums, start + at, weight * load(row, at))


@inline
def _merged_weight(pdfs: np.ndarray, weights: np.ndarray, entry: int, begin: int, end: int) -> float:
    """States in several contexts often share a pdf. The first of a frame's entries for it takes all their weight."""
    weight, is_first = f32(0), True
    for other in range(u64(begin), u64(end)):
        same = pdfs[other] == pdfs[u64(entry)]
        weight += weights[other] * f32(same)
        is_first &= (other >= u64(entry)) | (not same)
    return weight * f32(is_first)


@kernel
def share_out(
    features: np.ndarray,
    entries: Entries,
    gmm: tuple[np.ndarray, np.ndarray, np.ndarray],
    scratch: tuple[np.ndarray, np.ndarray],
    result: Entries,
) -> int:
    """Turn entries of pdfs into entries of Gaussians, and return how many there are."""
    frames, pdfs, weights = entries
    rows, constants, offsets = gmm
    row, shares = scratch
    width, current, used, begin, end = len(row), -1, np.uint64(0), 0, 0
    for entry in range(len(frames)):
        if frames[entry] != current:
            current, begin, end = frames[entry], entry, entry + 1
            while end < min(len(frames), begin + _MOST_MERGED) and frames[end] == current:
                end += 1
            _with_squares(features, current, row)
        weight = _merged_weight(pdfs, weights, entry, begin, end) if entry < end else weights[entry]
        if weight == 0:
            continue
        first = offsets[pdfs[entry]]
        size = offsets[pdfs[entry] + 1] - first
        best = np.float32(-3e38)
        for g in range(size):
            products = splat(0.0)
            for at in range(0, width, LANES):
                products = fma(load(rows, (first + g) * width + at), load(row, at), products)
            shares[g] = value = total(products) + constants[np.uint64(first + g)]
            best = max(best, value)
        store(shares, size, splat(-np.inf))
        sums = splat(0.0)
        for at in range(0, size, LANES):
            relative = exp(load(shares, at) - splat(best))
            store(shares, at, relative)
            sums += relative
        scale = weight / total(sums)
        for g in range(size):
            result[0][used], result[1][used], result[2][used] = current, first + g, shares[g] * scale
            used += np.uint64(abs(shares[g] * scale) > NEGLIGIBLE)
    return int(used)


@kernel
def add_rows(entries: Entries, rows: np.ndarray, result: np.ndarray) -> None:
    frames, classes, weights = entries
    width = result.shape[1]
    for entry in range(len(frames)):
        weight, source, target = splat(weights[entry]), classes[entry] * width, frames[entry] * width
        for at in range(0, width, LANES):
            store(result, target + at, fma(weight, load(rows, source + at), load(result, target + at)))
