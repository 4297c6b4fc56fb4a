"""The sums of outer products behind fMLLR, MLLT and MLLR.

With ξ = (x, 1) and weights (u, v), each half [N, D], both `outer_products_with_…` give Σ u_d ξ as [D, D + 1], and
Σ v_d ξ ξᵀ as [D, D + 1, D + 1]. `offsets` bounds the utterances.
"""

import numpy as np
import torch
from torch import Tensor

from gmmhmm.kernels.compilation import inline, lean_kernel
from gmmhmm.kernels.float32_lanes import LANES, add_to_doubles, aligned_zeros, load, store
from gmmhmm.kernels.matrix_products import four_rows
from gmmhmm.kernels.precision import exact_products
from gmmhmm.kernels.transfer import on_device

_BLOCK = 128  # frames summed in float32 before they join the float64 total
_DEVICE_BLOCK = 256  # likewise
_DEVICE_FRAMES = 4096  # whose products are held at once
_GROUP = 4  # pairs that `four_rows` takes at once


def append_one(rows: Tensor) -> Tensor:
    """ξ = (x, 1) for each row x, so that an affine transform is one matrix."""
    return torch.nn.functional.pad(rows, (0, 1), value=1.0)


def scatter_by_dimension(weights: Tensor, left: Tensor, right: Tensor) -> Tensor:
    """Σ_n weights[n, d] left[n] right[n]ᵀ for each d, as [D, left's width, right's width]. Suits few rows."""
    return torch.stack([(left * column[:, None]).T @ right for column in weights.T])


def outer_products_with_torch(features: Tensor, weights: Tensor, offsets: np.ndarray) -> tuple[Tensor, Tensor]:
    """On any device. Only the lower triangle is summed, and in float32 within a block, as a GPU's float64 is slow."""
    device = features.device
    size = features.shape[1] + 1
    rows, columns = np.tril_indices(size)
    left, right = on_device(rows, device), on_device(columns, device)
    linear = features.new_zeros(size, size - 1, dtype=torch.float64)
    triangle = features.new_zeros(len(rows), size - 1, dtype=torch.float64)
    with exact_products(device):
        for frames, scales in zip(append_one(features).split(_DEVICE_FRAMES), weights.split(_DEVICE_FRAMES)):
            extended = _in_blocks(frames).permute(2, 0, 1).contiguous()  # [D + 1, blocks, frames]
            u, v = _in_blocks(scales).chunk(2, dim=2)
            products = extended.index_select(0, left).mul_(extended.index_select(0, right))
            linear += torch.bmm(extended.transpose(0, 1), u).sum(0, dtype=torch.float64)
            triangle += torch.bmm(products.transpose(0, 1), v).sum(0, dtype=torch.float64)
    pair_of_cell = np.empty((size, size), np.int64)
    pair_of_cell[rows, columns] = pair_of_cell[columns, rows] = np.arange(len(rows))
    quadratic = triangle.T.index_select(1, on_device(pair_of_cell.ravel(), device))
    return linear.T.contiguous(), quadratic.view(size - 1, size, size)


def _in_blocks(rows: Tensor) -> Tensor:
    """[N, width] as [blocks, frames, width], filled up with zeros."""
    padded = torch.nn.functional.pad(rows, (0, 0, 0, -len(rows) % _DEVICE_BLOCK))
    return padded.reshape(len(padded) // _DEVICE_BLOCK, _DEVICE_BLOCK, rows.shape[1])


def outer_products_with_numba(features: Tensor, weights: Tensor, offsets: np.ndarray) -> tuple[Tensor, Tensor]:
    """On the CPU. No block straddles two utterances, so the rounding is the same in every batch.

    Both sums are Σ weight_d ξ_i ξ_j over a list of pairs (i, j), since the last element of ξ is 1.
    With D = 1, the linear pairs are (0, 1) and (1, 1), and the quadratic ones (0, 0), (1, 0) and (1, 1).
    """
    dimension = features.shape[1]
    size = dimension + 1
    rows, columns = np.tril_indices(size)
    linear_pairs = _padded_pairs(np.arange(size), np.full(size, dimension))
    pairs = np.concatenate([linear_pairs, _padded_pairs(rows, columns)])
    linear_count = len(linear_pairs)

    width = -(-dimension // LANES) * LANES
    sums = np.zeros((len(pairs), width))
    scratch = (
        aligned_zeros(size * _BLOCK),  # a block's ξ, as [D + 1, frames]
        aligned_zeros(2 * width * _BLOCK),  # its u and then its v, each as panels [frames, LANES]
        aligned_zeros(_GROUP * _BLOCK),  # ξ_i ξ_j for a group of pairs, as [pairs, frames]
    )
    _add_products(
        features.contiguous().numpy(), weights.contiguous().numpy(), offsets, pairs, linear_count, scratch, sums
    )

    linear = sums[:size, :dimension].T.copy()
    triangle = sums[linear_count : linear_count + len(rows), :dimension].T
    quadratic = np.empty((dimension, size, size))
    quadratic[:, rows, columns] = quadratic[:, columns, rows] = triangle
    return torch.from_numpy(linear), torch.from_numpy(quadratic)


def _padded_pairs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """[pairs, 2], filled up with (0, 0) to whole groups."""
    padding = -len(first) % _GROUP
    return np.pad(np.stack([first, second], 1), ((0, padding), (0, 0)))


@inline
def _add_block(
    size: int, pairs: np.ndarray, linear_count: int, scratch: tuple[np.ndarray, ...], sums: np.ndarray
) -> None:
    """Add the `size` frames that are in `scratch` to `sums`. `size` must be even."""
    columns, scales, products = scratch
    width = sums.shape[1]
    for pair in range(0, len(pairs), _GROUP):
        for row in range(_GROUP):
            i, j = pairs[pair + row, 0] * _BLOCK, pairs[pair + row, 1] * _BLOCK
            for at in range(0, size, LANES):
                store(products, row * _BLOCK + at, load(columns, i + at) * load(columns, j + at))
        for lane in range(0, width, LANES):
            panel = (lane if pair < linear_count else width + lane) * _BLOCK
            a, b, c, d = four_rows(products, (0, _BLOCK, 2 * _BLOCK, 3 * _BLOCK), scales, panel, size)
            add_to_doubles(sums, pair * width + lane, a)
            add_to_doubles(sums, (pair + 1) * width + lane, b)
            add_to_doubles(sums, (pair + 2) * width + lane, c)
            add_to_doubles(sums, (pair + 3) * width + lane, d)


@lean_kernel
def _add_products(
    features: np.ndarray,
    weights: np.ndarray,
    offsets: np.ndarray,
    pairs: np.ndarray,
    linear_count: int,
    scratch: tuple[np.ndarray, ...],
    sums: np.ndarray,
) -> None:
    """Fill `sums` [pairs, width], block by block. The first `linear_count` pairs are weighted by u, the rest by v."""
    columns, scales, _ = scratch
    dimension = features.shape[1]
    width = sums.shape[1]
    for utterance in range(len(offsets) - 1):
        size = 0  # frames in the block
        last = offsets[utterance + 1] - 1
        for frame in range(offsets[utterance], last + 1):
            if weights[frame, dimension] != 0:  # v is zero only at a frame with no occupancy
                for d in range(dimension):
                    columns[d * _BLOCK + size] = features[frame, d]
                    at = (d // LANES * _BLOCK + size) * LANES + d % LANES
                    scales[at] = weights[frame, d]
                    scales[width * _BLOCK + at] = weights[frame, dimension + d]
                columns[dimension * _BLOCK + size] = 1
                size += 1
            if size == _BLOCK or (size and frame == last):
                if size % 2:  # a frame of zeros makes the number even
                    for d in range(dimension + 1):
                        columns[d * _BLOCK + size] = 0
                _add_block(size + size % 2, pairs, linear_count, scratch, sums)
                size = 0
