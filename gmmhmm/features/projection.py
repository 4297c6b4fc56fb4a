"""Splicing and an affine map in one step, so that the spliced frames are never held in memory.

Frame t is spliced from frames t - context to t + context, with an utterance's first and last frames repeated past its
ends. Frames `a b c` with a context of 1 are padded to `a a b c c`, whose windows are `aab`, `abc` and `bcc`.

Both functions take frames [N, cepstra] of utterances that lie end to end at `offsets` [B + 1], and float32 `maps`
[maps, dimension, spliced + 1] whose last column is the bias. Utterance u takes `maps[map_indices[u]]`.
"""

import numpy as np
import torch
from torch import Tensor

from gmmhmm.kernels.compilation import lean_kernel
from gmmhmm.kernels.float32_lanes import LANES, aligned_zeros, load, store
from gmmhmm.kernels.matrix_products import four_rows
from gmmhmm.kernels.precision import exact_products
from gmmhmm.kernels.ragged import expand
from gmmhmm.kernels.transfer import on_device

_FRAMES_PER_STEP = 4  # as many as `four_rows` takes


def project_with_torch(
    frames: np.ndarray, offsets: np.ndarray, maps: Tensor, map_indices: np.ndarray, context: int, device: torch.device
) -> Tensor:
    """Features [N, dimension] on `device`, by one batched product over utterances padded to the longest."""
    lengths = np.diff(offsets)
    longest = int(lengths.max())
    spliced_size = maps.shape[2] - 1

    first = on_device(offsets[:-1], device)[:, None]
    last = on_device(offsets[1:] - 1, device)[:, None]
    rows = first + torch.arange(-context, longest + context, device=device)
    rows = torch.minimum(torch.maximum(rows, first), last)
    padded = on_device(frames, device).index_select(0, rows.flatten()).view(len(lengths), -1)
    spliced = padded.unfold(1, size=spliced_size, step=frames.shape[1])  # a view [B, longest, spliced]

    transposed = on_device(maps[torch.from_numpy(map_indices)].transpose(1, 2).contiguous(), device)
    matrices = transposed.narrow(1, 0, spliced_size)
    biases = transposed.narrow(1, spliced_size, 1)
    with exact_products(device):
        projected = torch.baddbmm(biases, spliced, matrices)
    utterance, time = expand(lengths)
    return projected.flatten(0, 1).index_select(0, on_device(utterance * longest + time, device))


def project_with_numba(
    frames: np.ndarray, offsets: np.ndarray, maps: Tensor, map_indices: np.ndarray, context: int, device: torch.device
) -> Tensor:
    """Features [N, dimension] on the CPU, which `device` must be."""
    dimension = maps.shape[1]
    size = len(frames) * dimension
    # The kernel's last step may read and write past the end, so both arrays have room to spare.
    result = np.empty(size + (_FRAMES_PER_STEP - 1) * dimension + LANES, np.float32)
    padded_length = np.diff(offsets).max() + 2 * context + _FRAMES_PER_STEP + 1
    _project(
        frames=frames,
        offsets=offsets,
        map_indices=map_indices.astype(np.int64),
        maps=_as_panels(maps),
        context=context,
        dimension=dimension,
        padded=np.zeros(padded_length * frames.shape[1], np.float32),
        result=result,
    )
    return torch.from_numpy(result[:size].reshape(-1, dimension))


def _as_panels(maps: Tensor) -> np.ndarray:
    """The maps as `four_rows` reads them: [maps, panels, depth + 1, LANES], padded with zeros.

    A panel holds sixteen rows of a map, transposed, and then their biases. `depth` is the spliced size made even.
    So a map [39, 117 + 1] becomes [3, 118 + 1, 16], and its element [20, 5] goes to [1, 5, 4].
    """
    map_count, dimension = maps.shape[:2]
    spliced_size = maps.shape[2] - 1
    panel_count = (dimension + LANES - 1) // LANES
    depth = spliced_size + spliced_size % 2
    padded = np.zeros((map_count, panel_count * LANES, depth + 1), np.float32)
    padded[:, :dimension, :spliced_size] = maps[..., :-1].numpy()
    padded[:, :dimension, depth] = maps[..., -1].numpy()
    panels = aligned_zeros(padded.size).reshape(map_count, panel_count, depth + 1, LANES)
    panels[...] = padded.reshape(map_count, panel_count, LANES, depth + 1).swapaxes(2, 3)
    return panels


@lean_kernel
def _project(
    frames: np.ndarray,
    offsets: np.ndarray,
    map_indices: np.ndarray,
    maps: np.ndarray,
    context: int,
    dimension: int,
    padded: np.ndarray,
    result: np.ndarray,
) -> None:
    """Fill the flat `result`. `padded` is scratch space for one utterance with its ends repeated.

    Stores may spill into later rows. The order of the loops overwrites each spill with the true value.
    """
    cepstra = frames.shape[1]
    panel_count = maps.shape[1]
    depth = maps.shape[2] - 1
    for utterance in range(len(map_indices)):
        first = offsets[utterance]
        length = offsets[utterance + 1] - first
        for row in range(length + 2 * context):
            source = first + min(max(row - context, 0), length - 1)
            for column in range(cepstra):
                padded[np.uint64(row * cepstra + column)] = frames[np.uint64(source), np.uint64(column)]
        for time in range(0, length, _FRAMES_PER_STEP):
            windows = (time * cepstra, (time + 1) * cepstra, (time + 2) * cepstra, (time + 3) * cepstra)
            for panel in range(panel_count - 1, -1, -1):
                panel_start = (map_indices[utterance] * panel_count + panel) * (depth + 1) * LANES
                bias = load(maps, panel_start + depth * LANES)
                a, b, c, d = four_rows(padded, windows, maps, panel_start, depth)
                out = (first + time) * dimension + panel * LANES
                store(result, out, a + bias)
                store(result, out + dimension, b + bias)
                store(result, out + 2 * dimension, c + bias)
                store(result, out + 3 * dimension, d + bias)
