"""Scores on demand for the CPU searches: a pdf is scored when the beam first reaches it in a block of frames.

A block is sixteen frames, one in each vector lane. A search calls `begin_block`, then `score` for the pdfs it needs.
"""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm, row_width
from gmmhmm.kernels.compilation import inline, lean_kernel
from gmmhmm.kernels.float32_lanes import LANES, LOWEST, aligned_zeros, exp, load, log, maximum, prefetch, splat, store
from gmmhmm.kernels.matrix_products import four_rows

_NO_BLOCK = -1
_GAUSSIANS_PER_STEP = 4  # as many as `four_rows` takes


class Scorer(NamedTuple):
    """Inputs and scratch space of one thread. If the scores are given, all arrays but `frames` are empty."""

    frames: np.ndarray  # [N, dimension] features; or [N, pdfs] scores if there are no Gaussians
    rows: np.ndarray  # [Gaussians * width]: this and the next two are `DiagonalGmm.packed`
    constants: np.ndarray  # [Gaussians]
    offsets: np.ndarray  # [pdfs + 1]
    width: int  # of a row; 0 if the scores are given
    panel: np.ndarray  # [width * LANES]: x and x² of the current block, one frame in each lane
    components: np.ndarray  # the block's scores under each Gaussian of the pdf in hand
    scores: np.ndarray  # [pdfs * LANES]
    scored_at: np.ndarray  # [pdfs]: the first frame of the block that `scores` holds


def lazy_scorer(gmm: DiagonalGmm, features: Tensor) -> Scorer:
    """Score features [N, dimension], which are on the CPU, only as they are asked for."""
    rows, constants, offsets = gmm.packed
    width = row_width(gmm.dimension)
    max_components = int(gmm.sizes.max()) + _GAUSSIANS_PER_STEP - 1  # a pdf's last step may run past its end
    return Scorer(
        frames=features.contiguous().numpy(),
        rows=rows,
        constants=constants,
        offsets=offsets,
        width=width,
        panel=aligned_zeros(width * LANES),
        components=aligned_zeros(max_components * LANES),
        scores=aligned_zeros(gmm.pdf_count * LANES),
        scored_at=np.full(gmm.pdf_count, _NO_BLOCK, np.int64),
    )


def table_scorer(scores: Tensor) -> Scorer:
    """Serve scores [N, pdfs] that are already computed."""
    # The types are those of a lazy scorer, so one compiled kernel serves both.
    no_floats = np.zeros(0, np.float32)
    no_integers = np.zeros(0, np.int64)
    return Scorer(
        frames=scores.detach().float().cpu().contiguous().numpy(),
        rows=no_floats,
        constants=no_floats,
        offsets=no_integers,
        width=0,
        panel=no_floats,
        components=no_floats,
        scores=no_floats,
        scored_at=no_integers,
    )


@inline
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
    """Fill the pdf's lanes of `scorer.scores`: the log of the sum over its Gaussians, for the current block."""
    rows, constants, width = scorer.rows, scorer.constants, scorer.width
    components = scorer.components
    first, last = scorer.offsets[pdf], scorer.offsets[pdf + 1] - 1
    for at in range(first * width, (last + 1) * width, LANES):  # a large model outgrows the cache
        prefetch(rows, at)
    best = splat(LOWEST)
    for g0 in range(first, last + 1, _GAUSSIANS_PER_STEP):
        g1, g2, g3 = min(g0 + 1, last), min(g0 + 2, last), min(g0 + 3, last)  # a short step repeats the last
        starts = (g0 * width, g1 * width, g2 * width, g3 * width)
        a, b, c, d = four_rows(rows, starts, scorer.panel, at=0, depth=2 * scorer.frames.shape[1])
        a = a + splat(constants[g0])
        b = b + splat(constants[g1])
        c = c + splat(constants[g2])
        d = d + splat(constants[g3])
        at = (g0 - first) * LANES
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


@lean_kernel
def score_column(scorer: Scorer, pdf: int, result: np.ndarray) -> None:
    """Fill `result` [N] with one pdf's score at every frame."""
    for block in range(0, len(result), LANES):
        begin_block(scorer, block, len(result))
        for lane in range(min(LANES, len(result) - block)):
            result[block + lane] = score(scorer, pdf, block, lane)
