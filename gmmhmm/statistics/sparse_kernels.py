"""CPU kernels over sparse occupancies. `entries` is (frames, classes, weights)."""

import numpy as np

from gmmhmm.kernels.compilation import f32, inline, lean_kernel, u64
from gmmhmm.kernels.float32_lanes import LANES, LOWEST, add_to_doubles, exp, fma, load, splat, store, total

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]

NEGLIGIBLE = 1e-4  # of a frame
_MOST_MERGED = 32  # entries of a frame that are searched for repeats of a pdf, at a cost of their number squared


@inline
def _with_squares(features: np.ndarray, frame: int, row: np.ndarray) -> None:
    """Write a frame's (x, x²) at the start of `row`."""
    dimension = np.uint64(features.shape[1])
    for column in range(dimension):
        value = features[np.uint64(frame), column]
        row[column] = value
        row[dimension + column] = value * value


@lean_kernel
def add_moments(features: np.ndarray, entries: Entries, row: np.ndarray, count: np.ndarray, sums: np.ndarray) -> None:
    """Add to each class's `count`, and its Σ (x, x²) to `sums` [classes, width]. `row` [width] is scratch."""
    frames, classes, weights = entries
    width = len(row)
    current = -1  # the frame that is in `row`
    for entry in range(len(frames)):
        if frames[entry] != current:
            current = frames[entry]
            _with_squares(features, current, row)
        count[np.uint64(classes[entry])] += weights[entry]
        weight = splat(weights[entry])
        start = classes[entry] * width
        for at in range(0, width, LANES):
            add_to_doubles(sums, start + at, weight * load(row, at))


@inline
def _merged_weight(pdfs: np.ndarray, weights: np.ndarray, entry: int, begin: int, end: int) -> float:
    """States in several contexts often share a pdf. The first of a frame's entries for it takes all their weight."""
    weight = f32(0)
    is_first = True
    # Products stand for branches, which would be unpredictable.
    for other in range(u64(begin), u64(end)):
        same = pdfs[other] == pdfs[u64(entry)]
        weight += weights[other] * f32(same)
        is_first &= (other >= u64(entry)) | (not same)
    return weight * f32(is_first)


@lean_kernel
def gaussian_posteriors(
    features: np.ndarray,
    entries: Entries,
    gmm: tuple[np.ndarray, np.ndarray, np.ndarray],
    scratch: tuple[np.ndarray, np.ndarray],
    result: Entries,
) -> int:
    """Turn entries of pdfs into entries of Gaussians in `result`, and return how many there are.

    `gmm` is `DiagonalGmm.packed`. Negligible entries are left out.
    """
    frames, pdfs, weights = entries
    rows, constants, offsets = gmm
    row, scores = scratch
    result_frames, result_gaussians, result_weights = result
    width = len(row)
    used = np.uint64(0)
    current = -1  # the frame that is in `row`
    begin, end = 0, 0  # its entries that may merge
    for entry in range(len(frames)):
        if frames[entry] != current:
            current = frames[entry]
            begin, end = entry, entry + 1
            while end < min(len(frames), begin + _MOST_MERGED) and frames[end] == current:
                end += 1
            _with_squares(features, current, row)
        weight = _merged_weight(pdfs, weights, entry, begin, end) if entry < end else weights[entry]
        if weight == 0:
            continue

        # The score of each Gaussian of the pdf.
        first = offsets[pdfs[entry]]
        size = offsets[pdfs[entry] + 1] - first
        best = np.float32(LOWEST)
        for g in range(size):
            products = splat(0.0)
            for at in range(0, width, LANES):
                products = fma(load(rows, (first + g) * width + at), load(row, at), products)
            scores[g] = value = total(products) + constants[np.uint64(first + g)]
            best = max(best, value)

        # Their softmax, times the pdf's weight.
        store(scores, size, splat(-np.inf))
        sums = splat(0.0)
        for at in range(0, size, LANES):
            relative = exp(load(scores, at) - splat(best))
            store(scores, at, relative)
            sums += relative
        scale = weight / total(sums)
        for g in range(size):
            posterior = scores[g] * scale
            result_frames[used] = current
            result_gaussians[used] = first + g
            result_weights[used] = posterior
            used += np.uint64(abs(posterior) > NEGLIGIBLE)  # or else the next one overwrites it
    return int(used)


@lean_kernel
def add_rows(entries: Entries, rows: np.ndarray, result: np.ndarray) -> None:
    """Add the flat `rows` of each frame's classes, by their weights, to `result` [frames, width]."""
    frames, classes, weights = entries
    width = result.shape[1]
    for entry in range(len(frames)):
        weight = splat(weights[entry])
        source = classes[entry] * width
        target = frames[entry] * width
        for at in range(0, width, LANES):
            store(result, target + at, fma(weight, load(rows, source + at), load(result, target + at)))
