"""Sums over sparse posteriors in Triton. `entry_sums.py` has each function's reference, and says what it gives.

The entries are sorted by class, with the padding last. A program takes a tile of them and goes through the classes
that it holds, so a pdf's parameters are read once for many frames, and a common pdf is spread over many programs.
A program that holds only padding ends at once. Every offset is 64-bit.

A tile is summed in float32, and joins a class's total in float64.
"""

# Triton reads an annotation as part of a kernel's signature, so only constants have one.
# mypy: allow-untyped-defs, allow-incomplete-defs

from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from gmmhmm.acoustic.triton_kernels import gaussian_scores
from gmmhmm.kernels.backends import launching_on
from gmmhmm.kernels.float32_lanes import LOWEST
from gmmhmm.statistics.entry_sums import DeviceEntries, Sharing

_ENTRIES = 64  # in a tile
_GAUSSIANS = 16  # this and the next are the least sizes of a product
_TERMS = 16

_PADDING_KEY = 2**31 - 1
_PADDING = tl.constexpr(_PADDING_KEY)
_LOWEST_SCORE = tl.constexpr(LOWEST)


def sum_by_class(entries: DeviceEntries, sharing: Sharing | None, values: Tensor, count: int) -> tuple[Tensor, Tensor]:
    return _sums(entries, sharing, values, count, by_frame=False)


def sum_by_frame(entries: DeviceEntries, sharing: Sharing | None, values: Tensor, count: int) -> tuple[Tensor, Tensor]:
    return _sums(entries, sharing, values, count, by_frame=True)


def entry_scores(frames: Tensor, pdfs: Tensor, sharing: Sharing) -> Tensor:
    scores = sharing.terms.new_empty(len(frames))
    _launch(score_entries, keys=pdfs, frames=frames, scores=scores, **_mixture_arguments(sharing))
    return scores


def _sums(
    entries: DeviceEntries, sharing: Sharing | None, values: Tensor, count: int, *, by_frame: bool
) -> tuple[Tensor, Tensor]:
    dtype = torch.float32 if by_frame else torch.float64
    totals = values.new_zeros(count, dtype=dtype)
    sums = values.new_zeros(count, values.shape[1], dtype=dtype)
    unread = {"terms": values, "rows": values, "constants": values, "offsets": entries.classes, "WIDTH": 0}
    _launch(
        add_entries,
        keys=entries.classes.masked_fill(entries.weights == 0, _PADDING_KEY),
        frames=entries.frames,
        weights=entries.weights,
        values=values.contiguous(),
        totals=totals,
        sums=sums,
        negligible=sharing.negligible if sharing else 0.0,
        VALUES=values.shape[1],
        SHARES=sharing is not None,
        BY_FRAME=by_frame,
        **(_mixture_arguments(sharing) if sharing else unread),
    )
    return totals, sums


def _mixture_arguments(sharing: Sharing) -> dict[str, Any]:
    rows, constants = sharing.mixtures.natural
    return {
        "terms": sharing.terms,
        "rows": rows.contiguous(),
        "constants": constants,
        "offsets": sharing.mixtures.placed_offsets,
        "WIDTH": rows.shape[1],
    }


def _launch(kernel: Any, keys: Tensor, **arguments: Any) -> None:
    if not len(keys):
        return
    sorted_keys, order = keys.sort(stable=True)
    with launching_on(keys.device):
        kernel[(triton.cdiv(len(keys), _ENTRIES),)](
            keys=sorted_keys,
            order=order,
            entry_count=len(keys),
            ENTRIES=_ENTRIES,
            GAUSSIANS=_GAUSSIANS,
            TERMS=_TERMS,
            num_warps=4,
            num_stages=1,
            **arguments,
        )


@triton.jit
def _tile(keys, order, frames, entry_count, ENTRIES: tl.constexpr):
    """The class of each entry of this program, its place before sorting, and its frame."""
    place = tl.program_id(0).to(tl.int64) * ENTRIES + tl.arange(0, ENTRIES)
    key = tl.load(keys + place, mask=place < entry_count, other=_PADDING)
    entry = tl.load(order + place, mask=key < _PADDING, other=0)
    return key, entry, tl.load(frames + entry, mask=key < _PADDING, other=0).to(tl.int64)


@triton.jit
def _sum_gaussians(
    terms, rows, constants, frame, member, first, end, WIDTH: tl.constexpr, GAUSSIANS: tl.constexpr, TERMS: tl.constexpr
):
    """For each frame, the best score among a pdf's Gaussians, and their summed probability relative to it."""
    top = tl.full([frame.shape[0]], _LOWEST_SCORE, tl.float32)
    mass = tl.zeros([frame.shape[0]], tl.float32)
    for block in range(first, end, GAUSSIANS):
        gaussian = block + tl.arange(0, GAUSSIANS).to(tl.int64)
        score = gaussian_scores(terms, rows, constants, frame, member, gaussian, gaussian < end, WIDTH, TERMS)
        higher = tl.maximum(top, tl.max(score, 1))
        mass = mass * tl.exp(top - higher) + tl.sum(tl.exp(score - higher[:, None]), 1)
        top = higher
    return top, mass


@triton.jit
def _add_products(
    share, sources, has_source, targets, has_target, values, totals, sums, VALUES: tl.constexpr, TERMS: tl.constexpr
):
    """Add `share` [targets, sources] times the sources' rows of `values` to the targets' rows of `sums`."""
    total = tl.sum(share, 1)
    has_target &= tl.max(tl.abs(share), 1) > 0
    tl.atomic_add(totals + targets, total.to(totals.dtype.element_ty), mask=has_target, sem="relaxed")
    for first_column in range(0, VALUES, TERMS):
        column = (first_column + tl.arange(0, TERMS))[None, :]
        rows = tl.load(
            values + sources[:, None] * VALUES + column, mask=has_source[:, None] & (column < VALUES), other=0.0
        )
        products = tl.dot(share, rows, input_precision="ieee").to(sums.dtype.element_ty)
        is_written = has_target[:, None] & (column < VALUES)
        tl.atomic_add(sums + targets[:, None] * VALUES + column, products, mask=is_written, sem="relaxed")


@triton.jit(do_not_specialize=["entry_count"])
def add_entries(
    keys,  # [E]: sorted classes
    order,  # [E]: where each was before sorting
    frames,  # [E], not sorted, as is the next
    weights,
    terms,  # [N, WIDTH]: this and the next three are read only with SHARES
    rows,  # [Gaussians, WIDTH]
    constants,  # [Gaussians]
    offsets,  # [pdfs + 1]
    values,  # [N, VALUES]; or with BY_FRAME, a row for each class
    totals,  # the results, which start as zero
    sums,
    entry_count,
    negligible,
    WIDTH: tl.constexpr,
    VALUES: tl.constexpr,
    SHARES: tl.constexpr,
    BY_FRAME: tl.constexpr,
    ENTRIES: tl.constexpr,
    GAUSSIANS: tl.constexpr,
    TERMS: tl.constexpr,
):
    key, entry, frame = _tile(keys, order, frames, entry_count, ENTRIES)
    weight = tl.load(weights + entry, mask=key < _PADDING, other=0.0)
    current = tl.min(key)
    while current < _PADDING:
        member = key == current
        if SHARES:
            first = tl.load(offsets + current)
            end = tl.load(offsets + current + 1)
            top, mass = _sum_gaussians(terms, rows, constants, frame, member, first, end, WIDTH, GAUSSIANS, TERMS)
        else:  # the class is its own only Gaussian
            first = current.to(tl.int64)
            end = first + 1
        for block in range(first, end, GAUSSIANS):
            gaussian = block + tl.arange(0, GAUSSIANS).to(tl.int64)
            exists = gaussian < end
            if SHARES:
                score = gaussian_scores(terms, rows, constants, frame, member, gaussian, exists, WIDTH, TERMS)
                share = tl.exp(score - top[:, None]) * (weight / mass)[:, None]
            else:
                share = tl.where(exists[None, :], weight[:, None], 0.0)
            share = tl.where(member[:, None] & (tl.abs(share) > negligible), share, 0.0)
            if BY_FRAME:
                _add_products(share, gaussian, exists, frame, member, values, totals, sums, VALUES, TERMS)
            else:
                _add_products(tl.trans(share), frame, member, gaussian, exists, values, totals, sums, VALUES, TERMS)
        current = tl.min(tl.where(key > current, key, _PADDING))


@triton.jit(do_not_specialize=["entry_count"])
def score_entries(
    keys,  # the arguments are as for `add_entries`
    order,
    frames,
    terms,
    rows,
    constants,
    offsets,
    scores,  # [E], not sorted: the result
    entry_count,
    WIDTH: tl.constexpr,
    ENTRIES: tl.constexpr,
    GAUSSIANS: tl.constexpr,
    TERMS: tl.constexpr,
):
    key, entry, frame = _tile(keys, order, frames, entry_count, ENTRIES)
    current = tl.min(key)
    while current < _PADDING:
        member = key == current
        first = tl.load(offsets + current)
        end = tl.load(offsets + current + 1)
        top, mass = _sum_gaussians(terms, rows, constants, frame, member, first, end, WIDTH, GAUSSIANS, TERMS)
        tl.store(scores + entry, top + tl.log(mass), mask=member)
        current = tl.min(tl.where(key > current, key, _PADDING))
