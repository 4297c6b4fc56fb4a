"""The costly sums behind fMLLR and MLLT."""

import numpy as np
import torch
from torch import Tensor

from gmmhmm.kernels.compilation import inline, kernel
from gmmhmm.kernels.float32_lanes import LANES, add_to_doubles, aligned_zeros, load, store
from gmmhmm.kernels.matrix_products import four_rows

_BLOCK = 128  # frames summed in float32 before they join the float64 total
_DEVICE_BLOCK = 4096


def weighted_outer_products(features: Tensor, weights: Tensor, offsets: np.ndarray) -> tuple[Tensor, Tensor]:
    """With ξ = (x, 1) and weights (u, v), each half [N, D]: Σ u_d ξ as [D, D + 1], Σ v_d ξ ξᵀ as [D, D + 1, D + 1].

    On the CPU no block straddles one of the `offsets`, so the rounding is the same in every batch.
    """
    return (_on_cpu if features.device.type == "cpu" else _on_device)(features, weights, offsets)


def _on_device(features: Tensor, weights: Tensor, offsets: np.ndarray) -> tuple[Tensor, Tensor]:
    extended = torch.nn.functional.pad(features.double(), (0, 1), value=1.0)
    u, v = weights.double().chunk(2, 1)
    size = extended.shape[1]
    quadratic = extended.new_zeros((size - 1) * size, size)
    for block, scales in zip(extended.split(_DEVICE_BLOCK), v.split(_DEVICE_BLOCK)):
        quadratic.addmm_((scales.unsqueeze(2) * block.unsqueeze(1)).flatten(1).T, block)
    return u.T @ extended, quadratic.view(size - 1, size, size)


def _on_cpu(features: Tensor, weights: Tensor, offsets: np.ndarray) -> tuple[Tensor, Tensor]:
    dimension = features.shape[1]
    panels = -(-dimension // LANES)
    # Σ u_d ξ_i is the case of a second factor of 1, so one loop serves both sums.
    lower = np.stack(np.tril_indices(dimension + 1), 1)
    single = np.stack([np.arange(dimension + 1), np.full(dimension + 1, dimension)], 1)
    pairs = [np.pad(p, ((0, -len(p) % 4), (0, 0))) for p in (single, lower)]
    sums = np.zeros((len(pairs[0]) + len(pairs[1]), panels * LANES))
    scratch = tuple(aligned_zeros(n * _BLOCK) for n in (dimension + 1, 2 * panels * LANES, 4))
    arrays = features.contiguous().numpy(), weights.contiguous().numpy()
    _add_products(*arrays, offsets, np.concatenate(pairs), len(pairs[0]), scratch, sums)
    quadratic = np.empty((dimension, dimension + 1, dimension + 1))
    triangle = sums[len(pairs[0]) :][: len(lower), :dimension].T
    quadratic[:, lower[:, 0], lower[:, 1]] = quadratic[:, lower[:, 1], lower[:, 0]] = triangle
    return torch.from_numpy(sums[: dimension + 1, :dimension].T.copy()), torch.from_numpy(quadratic)


@inline
def _add_block(size: int, pairs: np.ndarray, singles: int, scratch: tuple[np.ndarray, ...], sums: np.ndarray) -> None:
    columns, scales, products = scratch
    width = sums.shape[1]
    for pair in range(0, len(pairs), 4):
        for row in range(4):
            i, j = pairs[pair + row, 0] * _BLOCK, pairs[pair + row, 1] * _BLOCK
            for at in range(0, size, LANES):
                store(products, row * _BLOCK + at, load(columns, i + at) * load(columns, j + at))
        for lane in range(0, width, LANES):
            panel = (lane if pair < singles else width + lane) * _BLOCK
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
    singles: int,
    scratch: tuple[np.ndarray, ...],
    sums: np.ndarray,
) -> None:
    columns, scales, _ = scratch
    dimension, width = features.shape[1], sums.shape[1]
    for utterance in range(len(offsets) - 1):
        size, last = 0, offsets[utterance + 1] - 1
        for frame in range(offsets[utterance], last + 1):
            if weights[frame, dimension] != 0:
                for d in range(dimension):
                    columns[d * _BLOCK + size] = features[frame, d]
                    at = (d // LANES * _BLOCK + size) * LANES + d % LANES
                    scales[at], scales[width * _BLOCK + at] = weights[frame, d], weights[frame, dimension + d]
                columns[dimension * _BLOCK + size] = 1
                size += 1
            if size == _BLOCK or (size and frame == last):
                if size % 2:
                    for d in range(dimension + 1):
                        columns[d * _BLOCK + size] = 0
                _add_block(size + size % 2, pairs, singles, scratch, sums)
                size = 0
