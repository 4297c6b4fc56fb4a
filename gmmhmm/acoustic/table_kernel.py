"""The numba kernel of `chosen_scores`.

Every frame needs every one of an utterance's pdfs, so unlike `scorer.py` it can take many frames at once. That reads
each parameter a quarter as often. A block is four vectors of sixteen frames.
"""

import numpy as np

from gmmhmm.acoustic.mixtures import DiagonalGmm, row_width
from gmmhmm.kernels.compilation import f32, inline, kernel, u64
from gmmhmm.kernels.float32_lanes import LANES, LOWEST, aligned_zeros, exp, fma, load, log, maximum, splat, store
from gmmhmm.kernels.ragged import expand

_BLOCK = 4 * LANES
_STEP = 4  # Gaussians scored at once
_COLUMNS = 64  # written at once


def fill_table(gmm: DiagonalGmm, features: np.ndarray, pdfs: np.ndarray, scale: float, table: np.ndarray) -> None:
    """Write to `table` [T, C] the scaled scores of `features` [T, dimension] under `pdfs` [C], which may repeat."""
    rows, constants, offsets = gmm.packed
    distinct, places = np.unique(pdfs, return_inverse=True)
    sizes = np.diff(offsets)[distinct]
    owners, components = expand(sizes)
    gaussians = np.pad(offsets[distinct][owners] + components, (0, _STEP))  # the last step may run past the end
    _fill(
        features=features,
        gmm=(rows, constants, row_width(gmm.dimension)),
        gaussians=gaussians,
        sizes=sizes,
        places=(places * _BLOCK).astype(np.uint32),
        scale=f32(scale),
        panel=aligned_zeros(2 * gmm.dimension * _BLOCK),
        pending=aligned_zeros((int(sizes.max()) + _STEP) * _BLOCK),
        by_pdf=aligned_zeros(len(distinct) * _BLOCK),
        table=table,
    )


@inline
def _fill_panel(features: np.ndarray, first: int, panel: np.ndarray) -> None:
    """[2 * dimension, block]: x and x² of the frames from `first` on. The last frame is repeated past the end."""
    frame_count, dimension = features.shape
    for lane in range(_BLOCK):
        frame = u64(min(first + lane, frame_count - 1))
        for column in range(dimension):
            value = features[frame, u64(column)]
            panel[u64(column * _BLOCK + lane)] = value
            panel[u64((dimension + column) * _BLOCK + lane)] = value * value


@inline
def _store_block(scores: np.ndarray, at: int, constant: float, vectors: tuple) -> None:
    store(scores, at, vectors[0] + splat(constant))
    store(scores, at + LANES, vectors[1] + splat(constant))
    store(scores, at + 2 * LANES, vectors[2] + splat(constant))
    store(scores, at + 3 * LANES, vectors[3] + splat(constant))


@inline
def _score_step(gmm: tuple, gaussians: np.ndarray, first: int, panel: np.ndarray, scores: np.ndarray, at: int) -> None:
    """Write from `at` on the block's scores under four of `gaussians`, a to d. Their sixteen sums stay in registers."""
    rows, constants, width = gmm
    a, b, c, d = gaussians[first], gaussians[first + 1], gaussians[first + 2], gaussians[first + 3]
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = d0 = d1 = d2 = d3 = splat(0.0)
    for term in range(len(panel) // _BLOCK):
        x0, x1 = load(panel, term * _BLOCK), load(panel, term * _BLOCK + LANES)
        x2, x3 = load(panel, term * _BLOCK + 2 * LANES), load(panel, term * _BLOCK + 3 * LANES)
        weight = splat(rows[u64(a * width + term)])
        a0, a1, a2, a3 = fma(weight, x0, a0), fma(weight, x1, a1), fma(weight, x2, a2), fma(weight, x3, a3)
        weight = splat(rows[u64(b * width + term)])
        b0, b1, b2, b3 = fma(weight, x0, b0), fma(weight, x1, b1), fma(weight, x2, b2), fma(weight, x3, b3)
        weight = splat(rows[u64(c * width + term)])
        c0, c1, c2, c3 = fma(weight, x0, c0), fma(weight, x1, c1), fma(weight, x2, c2), fma(weight, x3, c3)
        weight = splat(rows[u64(d * width + term)])
        d0, d1, d2, d3 = fma(weight, x0, d0), fma(weight, x1, d1), fma(weight, x2, d2), fma(weight, x3, d3)
    _store_block(scores, at, constants[a], (a0, a1, a2, a3))
    _store_block(scores, at + _BLOCK, constants[b], (b0, b1, b2, b3))
    _store_block(scores, at + 2 * _BLOCK, constants[c], (c0, c1, c2, c3))
    _store_block(scores, at + 3 * _BLOCK, constants[d], (d0, d1, d2, d3))


@inline
def _mix(scores: np.ndarray, size: int, scale: float, result: np.ndarray, at: int) -> None:
    """Write from `at` on the scaled log-sum-exp of the first `size` blocks of `scores`."""
    for lane in range(0, _BLOCK, LANES):
        best = splat(LOWEST)
        for component in range(size):
            best = maximum(load(scores, component * _BLOCK + lane), best)
        total = splat(0.0)
        for component in range(size):
            total += exp(load(scores, component * _BLOCK + lane) - best)
        store(result, at + lane, splat(scale) * (best + log(total)))


@kernel
def _fill(
    features: np.ndarray,
    gmm: tuple[np.ndarray, np.ndarray, int],
    gaussians: np.ndarray,
    sizes: np.ndarray,
    places: np.ndarray,
    scale: float,
    panel: np.ndarray,
    pending: np.ndarray,
    by_pdf: np.ndarray,
    table: np.ndarray,
) -> None:
    """`gaussians` are those of the distinct pdfs in turn, and `places` [C] says where each column is in `by_pdf`.

    A step may straddle pdfs, so the scores that a pdf leaves over stay in `pending` for the next.
    """
    for first in range(0, len(features), _BLOCK):
        _fill_panel(features, first, panel)
        scored = 0
        pending_count = 0
        for pdf in range(len(sizes)):
            size = sizes[pdf]
            while pending_count < size:
                _score_step(gmm, gaussians, scored, panel, pending, pending_count * _BLOCK)
                scored += _STEP
                pending_count += _STEP
            _mix(pending, size, scale, by_pdf, pdf * _BLOCK)
            pending_count -= size
            for at in range(0, pending_count * _BLOCK, LANES):
                store(pending, at, load(pending, size * _BLOCK + at))

        # A few columns at a time, whose scores then stay in the cache from one frame to the next.
        for first_column in range(0, len(places), _COLUMNS):
            for lane in range(u64(min(_BLOCK, len(features) - first))):
                for column in range(u64(first_column), u64(min(first_column + _COLUMNS, len(places)))):
                    table[u64(first) + lane, column] = by_pdf[u64(places[column]) + lane]
