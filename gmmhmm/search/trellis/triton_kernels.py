"""The choice of each frame's posteriors in Triton, with a program for each frame. `selection.py` gives the rule."""

# Triton reads an annotation as part of a kernel's signature, so only constants have one.
# mypy: allow-untyped-defs, allow-incomplete-defs

import numpy as np
import triton
import triton.language as tl
from torch import Tensor

from gmmhmm.kernels.backends import launching_on
from gmmhmm.kernels.transfer import on_device

_TILE = 4096  # slots times columns that a program compares at once
_MOST_COLUMNS = 256
_FEWEST_COLUMNS = 16


def select_cells(
    matrix: Tensor,
    rows: np.ndarray,
    widths: np.ndarray,
    phases: np.ndarray,
    min_posterior: float,
    columns: Tensor,
    weights: Tensor,
) -> None:
    """Fill `columns` and `weights` [N, slots] from the `rows` [N] of `matrix`. `widths` and `phases` are [N]."""
    device = matrix.device
    slots = columns.shape[1]
    padded_slots = triton.next_power_of_2(slots)
    if not len(rows):
        return
    with launching_on(device):
        fill_slots[(len(rows),)](
            matrix=matrix,
            rows=on_device(rows, device),
            widths=on_device(widths, device),
            phases=on_device(phases, device),
            columns=columns,
            weights=weights,
            min_posterior=float(min_posterior),
            row_size=matrix.shape[1],
            slots=slots,
            SLOTS=padded_slots,
            COLUMNS=min(max(_TILE // padded_slots, _FEWEST_COLUMNS), _MOST_COLUMNS),
            num_warps=4,
            num_stages=1,
        )


@triton.jit
def _kept(row, column, width, min_posterior):
    posterior = tl.load(row + column, mask=column < width, other=0.0)
    return tl.where(posterior > min_posterior, posterior, 0.0)


@triton.jit(do_not_specialize=["row_size", "slots"])
def fill_slots(
    matrix,
    rows,
    widths,
    phases,
    columns,
    weights,
    min_posterior,
    row_size,
    slots,
    SLOTS: tl.constexpr,
    COLUMNS: tl.constexpr,
):
    frame = tl.program_id(0).to(tl.int64)
    row = matrix + tl.load(rows + frame) * row_size
    lane = tl.arange(0, COLUMNS)
    width = tl.load(widths + frame).to(tl.int32)

    # The whole row is read once, which finds the short stretch that holds all that is kept.
    counts = tl.zeros([COLUMNS], tl.int32)
    masses = tl.zeros([COLUMNS], tl.float32)
    firsts = tl.zeros([COLUMNS], tl.int32) + width
    lasts = tl.zeros([COLUMNS], tl.int32)
    for block in range(0, width, COLUMNS):
        kept = _kept(row, block + lane, width, min_posterior)
        is_kept = kept > 0
        counts += is_kept.to(tl.int32)
        masses += kept
        firsts = tl.where(is_kept, tl.minimum(firsts, block + lane), firsts)
        lasts = tl.where(is_kept, block + lane, lasts)
    first_kept = tl.min(firsts)
    last_kept = tl.max(lasts)
    most_light = tl.where(tl.sum(counts) > slots, tl.sum(masses) / slots, 0.0)

    counts = tl.zeros([COLUMNS], tl.int32)
    masses = tl.zeros([COLUMNS], tl.float32)
    for block in range(first_kept, last_kept + 1, COLUMNS):
        kept = _kept(row, block + lane, width, min_posterior)
        is_heavy = kept > most_light
        counts += is_heavy.to(tl.int32)
        masses += tl.where(is_heavy, 0.0, kept)
    heavy_count = tl.sum(counts)
    share = tl.sum(masses) / tl.maximum(slots - heavy_count, 1)

    # A slot takes the first column of its kind at which the running sum of that kind passes the slot's mark.
    slot = tl.arange(0, SLOTS)
    takes_heavy = slot < heavy_count
    mark = tl.where(takes_heavy, slot.to(tl.float32), (slot - heavy_count + tl.load(phases + frame)) * share)
    chosen = tl.zeros([SLOTS], tl.int32) + last_kept
    heavy_before = tl.zeros([1], tl.float32)
    light_before = tl.zeros([1], tl.float32)
    for block in range(first_kept, last_kept + 1, COLUMNS):
        kept = _kept(row, block + lane, width, min_posterior)
        heavy = (kept > most_light).to(tl.float32)
        light = kept * (1.0 - heavy)
        heavy_so_far = tl.where(heavy > 0, heavy_before + tl.cumsum(heavy, 0), 0.0)
        light_so_far = tl.where(light > 0, light_before + tl.cumsum(light, 0), 0.0)
        so_far = tl.where(takes_heavy[:, None], heavy_so_far[None, :], light_so_far[None, :])
        passes = tl.where(so_far > mark[:, None], (block + lane)[None, :], last_kept)
        chosen = tl.minimum(chosen, tl.min(passes, 1))
        heavy_before += tl.sum(heavy)
        light_before += tl.sum(light)

    weight = tl.where(takes_heavy, tl.load(row + chosen, mask=takes_heavy, other=0.0), share)
    tl.store(columns + frame * slots + slot, chosen, mask=slot < slots)
    tl.store(weights + frame * slots + slot, weight, mask=slot < slots)
