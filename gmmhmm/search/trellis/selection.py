"""The posteriors that matter, in a fixed number of *slots* for each frame, so that nothing waits to learn how many.

Posteriors at or below `min_posterior` are dropped, as in the banded trellis. If the rest fit in the slots, they are
kept as they are. If not, as at a flat start, none of their mass is lost. The *heavy* ones, above an equal share of a
slot, are kept as they are. The slots left over share the mass of the *light* ones equally, and each goes to the column
at its own quantile of that mass. The quantiles shift from frame to frame, so each column gets its due on average.

With three slots, and the quantiles in the middle of their halves of the light mass 0.4, at 0.1 and 0.3:

    posteriors            0.05  0.15  0.6   0.15  0.05
    light mass so far     0.05  0.2   0.2   0.35  0.4
    kept                  0     0.2   0.6   0.2   0
"""

import numpy as np
import torch
from torch import Tensor

from gmmhmm.kernels.backends import Backend, chosen_backend
from gmmhmm.kernels.compilation import f32, inline, kernel, u64
from gmmhmm.kernels.float32_lanes import LANES, greatest, load
from gmmhmm.kernels.ragged import expand
from gmmhmm.kernels.transfer import on_device

# Frame t has its quantiles at (t * stride % phases + 0.5) / phases. The ratio is near the golden one, so that the
# frames of any short stretch have phases far apart.
_PHASES = 64
_PHASE_STRIDE = 39

_BLOCK_CELLS = 1 << 18  # that the reference takes at once


def select_cells(
    occupancy: Tensor,
    lengths: np.ndarray,
    widths: np.ndarray,
    slots: int,
    min_posterior: float,
    backend: Backend = "auto",
) -> tuple[Tensor, Tensor]:
    """The columns, int32 [N, slots], and the weights, float32 [N, slots], of the utterances' frames end to end.

    A slot that is not needed has a weight of zero, and the frame's last kept column, or else column 0.

    Args:
        occupancy: Contiguous float32 [B, T, C], which is zero in the columns past each utterance's width.
        lengths: [B], each utterance's frames.
        widths: [B], each utterance's columns.
        slots: For each frame.
        min_posterior: Only posteriors above this count.
        backend: The form that runs.
    """
    utterances, times = expand(lengths)
    rows = utterances * occupancy.shape[1] + times
    phases = ((times * _PHASE_STRIDE % _PHASES + 0.5) / _PHASES).astype(np.float32)
    frame_widths = widths[utterances].astype(np.int64)
    matrix = occupancy.flatten(0, 1)
    columns = matrix.new_empty(len(rows), slots, dtype=torch.int32)
    weights = matrix.new_empty(len(rows), slots)

    backend = chosen_backend(backend, matrix.device)
    if backend == "triton":
        from gmmhmm.search.trellis import triton_kernels

        triton_kernels.select_cells(matrix, rows, frame_widths, phases, min_posterior, columns, weights)
    elif backend == "numba":
        threshold = f32(min_posterior)
        _select_with_numba(matrix.numpy(), rows, frame_widths, phases, threshold, columns.numpy(), weights.numpy())
    else:
        size = 1 + _BLOCK_CELLS // matrix.shape[1]
        by_frame = (on_device(rows, matrix.device), on_device(phases, matrix.device), columns, weights)
        for block_rows, block_phases, block_columns, block_weights in zip(*(part.split(size) for part in by_frame)):
            found = _select_with_torch(matrix.index_select(0, block_rows), block_phases, slots, min_posterior)
            block_columns.copy_(found[0])
            block_weights.copy_(found[1])
    return columns, weights


def _select_with_torch(posteriors: Tensor, phases: Tensor, slots: int, min_posterior: float) -> tuple[Tensor, Tensor]:
    """The reference, for `posteriors` [N, C]."""
    width = posteriors.shape[1]
    is_kept = posteriors > min_posterior
    kept = posteriors.masked_fill(~is_kept, 0)
    overflows = is_kept.sum(1, keepdim=True) > slots
    is_heavy = kept > overflows * kept.sum(1, keepdim=True) / slots
    light = kept.masked_fill(is_heavy, 0)
    heavy_count = is_heavy.sum(1, keepdim=True)
    share = light.sum(1, keepdim=True) / (slots - heavy_count).clamp(min=1)

    slot = torch.arange(slots, device=posteriors.device).repeat(len(posteriors), 1)
    heavy_columns = torch.searchsorted(is_heavy.cumsum(1), slot, right=True)
    quantiles = (slot - heavy_count + phases.unsqueeze(1)) * share
    light_columns = torch.searchsorted(light.cumsum(1), quantiles, right=True)
    last_kept = (is_kept * torch.arange(width, device=posteriors.device)).amax(1, keepdim=True)
    columns = torch.where(slot < heavy_count, heavy_columns, light_columns).minimum(last_kept)
    return columns, torch.where(slot < heavy_count, kept.gather(1, columns), share)


@inline
def _find_kept(row: np.ndarray, width: int, min_posterior: float, found: np.ndarray) -> int:
    """List in `found` the columns that are above `min_posterior`, and return how many they are."""
    count = 0
    for first in range(0, width, LANES):
        if first + LANES > width or greatest(load(row, first)) > min_posterior:
            for column in range(first, min(first + LANES, width)):
                found[u64(count)] = column
                count += row[u64(column)] > min_posterior
    return count


@kernel
def _select_with_numba(
    matrix: np.ndarray,
    rows: np.ndarray,
    widths: np.ndarray,
    phases: np.ndarray,
    min_posterior: float,
    columns: np.ndarray,
    weights: np.ndarray,
) -> None:
    slots = columns.shape[1]
    found = np.empty(matrix.shape[1], np.int32)
    for frame in range(len(rows)):
        row = matrix[rows[frame]]
        count = _find_kept(row, widths[frame], min_posterior, found)
        most_light = f32(0)
        if count > slots:
            for nth in range(count):
                most_light += row[found[nth]]
            most_light /= f32(slots)

        heavy_count = 0
        light_mass = f32(0)
        for nth in range(count):
            posterior = row[found[nth]]
            if posterior > most_light:
                columns[frame, heavy_count] = found[nth]
                weights[frame, heavy_count] = posterior
                heavy_count += 1
            else:
                light_mass += posterior

        share = light_mass / f32(max(slots - heavy_count, 1))
        taken = 0  # of the kept columns
        so_far = f32(0)  # their light mass
        for slot in range(heavy_count, slots):
            quantile = (f32(slot - heavy_count) + phases[frame]) * share
            while taken < count and so_far <= quantile:
                posterior = row[found[taken]]
                so_far += posterior * f32(posterior <= most_light)
                taken += 1
            columns[frame, slot] = found[taken - 1] if taken else 0
            weights[frame, slot] = share
