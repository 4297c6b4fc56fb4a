"""Scores on demand for the CPU searches: a pdf is scored when the beam first reaches it in a block of frames."""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm, row_width
from gmmhmm.kernels.compilation import inline, kernel
from gmmhmm.kernels.float32_lanes import LANES, aligned_zeros, exp, load, log, maximum, prefetch, splat, store
from gmmhmm.kernels.matrix_products import four_rows

_NO_BLOCK = -1


class Scorer(NamedTuple):
    """Inputs and scratch space of one thread."""

    frames: np.ndarray  # [N, dimension] features; or [N, pdfs] scores if there are no Gaussians
    rows: np.ndarray
    constants: np.ndarray
    offsets: np.ndarray
    width: int  # of a row; 0 if the scores are given
    panel: np.ndarray  # x and x² of the current block, one frame in each lane
    components: np.ndarray
    scores: np.ndarray  # [pdfs * LANES]
    scored_at: np.ndarray  # [pdfs]: the first frame of the block that `scores` holds


def lazy_scorer(gmm: DiagonalGmm, features: Tensor) -> Scorer:
    rows, constants, offsets = gmm.packed
    width = row_width(gmm.dimension)
    panel, components = aligned_zeros(width * LANES), aligned_zeros((int(gmm.sizes.max()) + 3) * LANES)
    scores, scored_at = aligned_zeros(gmm.pdf_count * LANES), np.full(gmm.pdf_count, _NO_BLOCK, np.int64)
    return Scorer(features.contiguous().numpy(), rows, constants, offsets, width, panel, components, scores, scored_at)


def table_scorer(scores: Tensor) -> Scorer:
    """Serve scores [N, pdfs] that are already computed."""
    floats, integers = np.zeros(0, np.float32), np.zeros(0, np.int64)
    table = scores.detach().float().cpu().contiguous().numpy()
    return Scorer(table, floats, floats, integers, 0, floats, floats, floats, integers)


@kernel
def begin_block(scorer: Scorer, block: int, end: int) -> None:
    """Make frames [block, block + LANES) current. Lanes at or past `end` repeat the last frame."""
    if scorer.width:
        dimension = scorer.frames.shape[1]
        for lane in range(LANES):
            frame = np.uint64(min(block + lane, end - 1))
            for column in range(dimension):
                scorer.panel[np.uint64(column * LANES + lane)] = scorer.frames[frame, np.uint64(column)]
        for column in range(dimension):
            values = load(scorer.panel, column * LANES)
            store(scorer.panel, (dimension + column) * LANES, values * values)


@inline
def _score_block(scorer: Scorer, pdf: int) -> None:
    rows, constants, components, width = scorer.rows, scorer.constants, scorer.components, scorer.width
    first, last = scorer.offsets[pdf], scorer.offsets[pdf + 1] - 1
    for at in range(first * width, (last + 1) * width, LANES):  # a large model outgrows the cache
        prefetch(rows, at)
    best = splat(-3e38)
    for g in range(first, last + 1, 4):
        h, i, j = min(g + 1, last), min(g + 2, last), min(g + 3, last)
        starts = (g * width, h * width, i * width, j * width)
        a, b, c, d = four_rows(rows, starts, scorer.panel, 0, 2 * scorer.frames.shape[1])
        a, b, c, d = (
            a + splat(constants[g]),
            b + splat(constants[h]),
            c + splat(constants[i]),
            d + splat(constants[j]),
        )
        at = (g - first) * LANES
        store(components, at, a)
        store(components, at + LANES, b)
        store(components, at + 2 * LANES, c)
        store(components, at + 3 * LANES, d)
        best = maximum(maximum(maximum(a, b), maximum(c, d)), best)
    total = splat(0.0)
    for component in range(last + 1 - first):
        total += exp(load(components, component * LANES) - best)
    store(scorer.scores, pdf * LANES, best + log(total))


@inline
def score(scorer: Scorer, pdf: int, block: int, lane: int) -> float:
    """The log-likelihood of frame block + lane, where `block` is current."""
    if not scorer.width:
        return scorer.frames[np.uint64(block + lane), np.uint64(pdf)]
    if scorer.scored_at[np.uint64(pdf)] != block:
        scorer.scored_at[np.uint64(pdf)] = block
        _score_block(scorer, pdf)
    return scorer.scores[np.uint64(pdf * LANES + lane)]


@kernel
def score_column(scorer: Scorer, pdf: int, result: np.ndarray) -> None:
    """One pdf's score at every frame."""
    for block in range(0, len(result), LANES):
        begin_block(scorer, block, len(result))
        for lane in range(min(LANES, len(result) - block)):
            result[block + lane] = score(scorer, pdf, block, lane)
