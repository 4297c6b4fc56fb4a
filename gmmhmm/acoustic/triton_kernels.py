"""Scores of mixtures in one Triton launch: gather, product and log-sum-exp, with no Gaussian's score stored.

A program takes a tile of one utterance's frames and a tile of its pdfs. It goes through the pdfs' first Gaussians,
then their second ones, and so on, so each log-sum-exp stays in one register. A tile's pdfs are of like sizes, since
all go as far as the largest. Every offset is 64-bit.
"""

# Triton reads an annotation as part of a kernel's signature, so only constants have one.
# mypy: allow-untyped-defs, allow-incomplete-defs

import numpy as np
import triton
import triton.language as tl
from torch import Tensor

from gmmhmm.acoustic.mixtures import Mixtures
from gmmhmm.kernels.backends import launching_on
from gmmhmm.kernels.float32_lanes import LOWEST
from gmmhmm.kernels.ragged import expand, offsets_of
from gmmhmm.kernels.transfer import on_device

_FRAMES = 256  # in a tile: they share one reading of the parameters
_PDFS = 16
_TERMS = 16  # the least depth of a product

_LOG_ZERO = tl.constexpr(float("-inf"))
_LOWEST_SCORE = tl.constexpr(LOWEST)


def chosen_scores(mixtures: Mixtures, features: Tensor, offsets: np.ndarray, pdfs: np.ndarray, scale: float) -> Tensor:
    """As `pdf_scores.chosen_scores`. A *run* is neighbouring columns that want the same pdf."""
    device = features.device
    placed = mixtures.to(device)
    rows, constants = placed.natural
    lengths = np.diff(offsets)
    batch, columns = pdfs.shape
    scores = features.new_empty(batch, int(lengths.max()), columns)

    utterances, first_columns, repeats = _runs(pdfs)
    run_pdfs = pdfs[utterances, first_columns]
    sizes = np.diff(mixtures.offsets)[run_pdfs]
    by_size = np.lexsort((-sizes, utterances))  # so the tile that is part empty has the smallest
    run_counts = np.bincount(utterances, minlength=batch)
    pdf_tiles = triton.cdiv(int(run_counts.max()), _PDFS)
    tile_utterances, nth_tile = expand(-(-lengths // _FRAMES))
    if not pdf_tiles or not len(tile_utterances):
        return scores

    with launching_on(device):
        score_pdfs[(len(tile_utterances) * pdf_tiles,)](
            terms=placed.terms(features).contiguous(),
            rows=rows.contiguous(),
            constants=constants,
            offsets=on_device(offsets.astype(np.int64), device),
            tile_utterances=on_device(tile_utterances, device),
            tile_times=on_device(nth_tile * _FRAMES, device),
            run_offsets=on_device(offsets_of(run_counts), device),
            first_gaussians=on_device(mixtures.offsets[run_pdfs[by_size]], device),
            sizes=on_device(sizes[by_size], device),
            first_columns=on_device(first_columns[by_size], device),
            repeats=on_device(repeats[by_size], device),
            scores=scores,
            scale=float(scale),
            pdf_tiles=pdf_tiles,
            longest=scores.shape[1],
            columns=columns,
            WIDTH=rows.shape[1],
            FRAMES=_FRAMES,
            PDFS=_PDFS,
            TERMS=_TERMS,
            num_warps=8,
            num_stages=2,
        )
    return scores


def _runs(pdfs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each run's row, first column and length.

    The rows [7, 7, 4] and [4, -1, -1] have the runs (0, 0, 2), (0, 2, 1) and (1, 0, 1).
    """
    begins = np.ones(pdfs.shape, bool)
    begins[:, 1:] = pdfs[:, 1:] != pdfs[:, :-1]
    rows, first_columns = np.nonzero(begins)
    lengths = np.diff(np.flatnonzero(begins), append=pdfs.size)
    wanted = pdfs[rows, first_columns] >= 0
    return rows[wanted], first_columns[wanted], lengths[wanted]


@triton.jit
def gaussian_scores(
    terms, rows, constants, frame, has_frame, gaussian, has_gaussian, WIDTH: tl.constexpr, TERMS: tl.constexpr
):
    """[frames, Gaussians]: row · terms + constant, which is -inf for a Gaussian that is masked out."""
    products = tl.zeros([frame.shape[0], gaussian.shape[0]], tl.float32)
    for first_term in range(0, WIDTH, TERMS):
        term = first_term + tl.arange(0, TERMS)
        left_mask = has_frame[:, None] & (term < WIDTH)[None, :]
        left = tl.load(terms + frame[:, None] * WIDTH + term[None, :], mask=left_mask, other=0.0)
        right_mask = (term < WIDTH)[:, None] & has_gaussian[None, :]
        right = tl.load(rows + gaussian[None, :] * WIDTH + term[:, None], mask=right_mask, other=0.0)
        # The default is TF32, whose ten bits are too few for a small difference of large terms.
        products = tl.dot(left, right, products, input_precision="ieee")
    return products + tl.load(constants + gaussian, mask=has_gaussian, other=_LOG_ZERO)[None, :]


@triton.jit(do_not_specialize=["pdf_tiles", "longest", "columns"])
def score_pdfs(
    terms,  # [N, WIDTH]
    rows,  # [Gaussians, WIDTH]
    constants,  # [Gaussians]
    offsets,  # [B + 1]: each utterance's frames
    tile_utterances,  # [tiles of frames], as is the next
    tile_times,
    run_offsets,  # [B + 1]: each utterance's runs
    first_gaussians,  # [runs], as are the next three
    sizes,
    first_columns,
    repeats,
    scores,  # [B, longest, columns]: the result
    scale,
    pdf_tiles,  # programs for each tile of frames
    longest,
    columns,
    WIDTH: tl.constexpr,
    FRAMES: tl.constexpr,
    PDFS: tl.constexpr,
    TERMS: tl.constexpr,
):
    program = tl.program_id(0).to(tl.int64)
    tile = program // pdf_tiles
    utterance = tl.load(tile_utterances + tile)
    first_run = tl.load(run_offsets + utterance) + program % pdf_tiles * PDFS
    end_run = tl.load(run_offsets + utterance + 1)
    if first_run >= end_run:
        return
    run = first_run + tl.arange(0, PDFS)
    first_gaussian = tl.load(first_gaussians + run, mask=run < end_run, other=0)
    size = tl.load(sizes + run, mask=run < end_run, other=0)
    time = tl.load(tile_times + tile) + tl.arange(0, FRAMES)
    frame = tl.load(offsets + utterance) + time
    has_frame = frame < tl.load(offsets + utterance + 1)

    # Each sum is kept as its best score, and its probability relative to that.
    top = tl.full([FRAMES, PDFS], _LOWEST_SCORE, tl.float32)
    mass = tl.zeros([FRAMES, PDFS], tl.float32)
    for nth in range(tl.max(size)):
        score = gaussian_scores(
            terms, rows, constants, frame, has_frame, first_gaussian + nth, nth < size, WIDTH, TERMS
        )
        is_best = score > top
        ratio = tl.exp(-tl.abs(score - top))
        mass = tl.where(is_best, mass * ratio + 1.0, mass + ratio)
        top = tl.where(is_best, score, top)
    result = scale * (top + tl.log(mass))

    first_column = tl.load(first_columns + run, mask=run < end_run, other=0)
    repeat_count = tl.load(repeats + run, mask=run < end_run, other=0)
    cell = (utterance * longest + time)[:, None] * columns + first_column[None, :]
    for repeat in range(tl.max(repeat_count)):
        tl.store(scores + cell + repeat, result, mask=has_frame[:, None] & (repeat < repeat_count)[None, :])
