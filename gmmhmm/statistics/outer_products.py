"""The sums of outer products behind fMLLR, MLLT and MLLR."""

import numpy as np
import torch
from torch import Tensor

from gmmhmm.kernels.compilation import inline, kernel
from gmmhmm.kernels.float32_lanes import LANES, add_to_doubles, aligned_zeros, load, store
from gmmhmm.kernels.matrix_products import four_rows

_BLOCK = 128  # frames summed in float32 before they join the float64 total
_DEVICE_BLOCK = 4096  # frames
_GROUP = 4  # pairs that `four_rows` takes at once


def append_one(rows: Tensor) -> Tensor:
    """ξ = (x, 1) for each row x, so that an affine transform is one matrix."""
    return torch.nn.functional.pad(rows, (0, 1), value=1.0)


def scatter_by_dimension(weights: Tensor, left: Tensor, right: Tensor) -> Tensor:
    """Σ_n weights[n, d] left[n] right[n]ᵀ for each d, as [D, left's width, right's width]. Suits few rows."""
    return torch.stack([(left * column[:, None]).T @ right for column in weights.T])


def weighted_outer_products(features: Tensor, weights: Tensor, offsets: np.ndarray) -> tuple[Tensor, Tensor]:
    """With ξ = (x, 1) and weights (u, v), each half [N, D]: Σ u_d ξ as [D, D + 1], Σ v_d ξ ξᵀ as [D, D + 1, D + 1].

    On the CPU no block straddles one of the `offsets`, so the rounding is the same in every batch.
    """
    if features.device.type == "cpu":
        return _on_cpu(features, weights, offsets)
    return _on_device(features, weights, offsets)


def _on_device(features: Tensor, weights: Tensor, offsets: np.ndarray) -> tuple[Tensor, Tensor]:
    extended = append_one(features.double())
    u, v = weights.double().chunk(2, dim=1)
    size = extended.shape[1]
    quadratic = extended.new_zeros((size - 1) * size, size)
    for block, scales in zip(extended.split(_DEVICE_BLOCK), v.split(_DEVICE_BLOCK)):
        quadratic.addmm_((scales.unsqueeze(2) * block.unsqueeze(1)).flatten(1).T, block)
    return u.T @ extended, quadratic.view(size - 1, size, size)


def _on_cpu(features: Tensor, weights: Tensor, offsets: np.ndarray) -> tuple[Tensor, Tensor]:
    """Both sums are Σ weight_d ξ_i ξ_j over a list of pairs (i, j), since the last element of ξ is 1.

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


@kernel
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
