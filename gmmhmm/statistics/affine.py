"""Maximum-likelihood transforms of features: fMLLR for a speaker, and MLLT for everyone.

With ξ = (x, 1) and rows w of the transform [A b], both maximise

    count · log|det A| + Σ_d (w_d · linear_d - ½ w_d · quadratic_d · w_d).
"""

import itertools
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.kernels.compilation import inline, lean_kernel
from gmmhmm.statistics.occupancy import FrameWeights, SparseOccupancy
from gmmhmm.statistics.outer_products import (
    append_one,
    outer_products_with_numba,
    outer_products_with_torch,
    scatter_by_dimension,
)
from gmmhmm.statistics.sums import TINY_COUNT, Moments, Stats

_RIDGE = 1e-8  # of the mean of its diagonal: keeps a singular quadratic term invertible


@dataclass(frozen=True, eq=False)
class AffineStats(Stats):
    """The terms of the objective. γ is the occupancy at a frame of a Gaussian of mean μ and variance σ²."""

    count: Tensor  # []
    linear: Tensor  # [D, D + 1]: Σ γ μ_d / σ²_d ξ
    quadratic: Tensor  # [D, D + 1, D + 1]: Σ γ / σ²_d ξ ξᵀ

    def objective(self, transform: Tensor) -> Tensor:
        """The auxiliary function of a float64 transform [D, D + 1], up to a constant."""
        linear_term = (transform * self.linear).sum()
        quadratic_term = torch.einsum("di,dij,dj->", transform, self.quadratic, transform)
        log_determinant = torch.linalg.slogdet(transform[:, :-1]).logabsdet
        return self.count * log_determinant + (linear_term - 0.5 * quadratic_term)


def identity(dimension: int) -> Tensor:
    """The transform [D, D + 1] that changes nothing."""
    return torch.eye(dimension, dimension + 1, dtype=torch.float64)


def affine_stats(
    gmm: DiagonalGmm, features: Tensor, gaussians: FrameWeights, offsets: np.ndarray, groups: np.ndarray
) -> dict[int, AffineStats]:
    """Statistics for each group, such as a speaker. `offsets` bounds the utterances; `groups` labels them.

    Neighbours in one group are summed together: groups [4, 4, 2, 4] make the runs 0:2, 2:3 and 3:4.
    """
    rows = gaussians.expected_rows(gmm)
    counts = gaussians.per_frame()
    outer_products = outer_products_with_numba if isinstance(gaussians, SparseOccupancy) else outer_products_with_torch
    by_group: dict[int, AffineStats] = {}
    run_edges = np.flatnonzero(np.diff(groups, prepend=-1, append=-1))
    for first, end in itertools.pairwise(run_edges):
        start = int(offsets[first])
        size = int(offsets[end]) - start
        linear, quadratic = outer_products(
            features=features.narrow(0, start, size),
            weights=rows.narrow(0, start, size),
            offsets=offsets[first : end + 1] - start,
        )
        count = counts.narrow(0, start, size).sum(dtype=torch.float64)
        stats = AffineStats(count, linear, -2 * quadratic)  # the rows hold -1 / 2σ²
        group = int(groups[first])
        by_group[group] = by_group[group] + stats if group in by_group else stats
    return by_group


@lru_cache(maxsize=2)
def _prior_stats(gmm: DiagonalGmm) -> AffineStats:
    """The expected statistics of one frame drawn from the model itself, whose best transform is the identity."""
    _, means, variances = gmm.merged(gmm.owners, gmm.weights)
    extended = append_one(means)
    precisions = variances.reciprocal() / len(means)
    linear = (precisions * means).T @ extended
    quadratic = scatter_by_dimension(precisions, extended, extended)
    quadratic += torch.diag_embed(pad(precisions.T @ variances, (0, 1)))
    return AffineStats(torch.ones((), dtype=torch.float64), linear, quadratic)


def estimate_fmllr(stats: AffineStats, gmm: DiagonalGmm, smoothing: float, iterations: int = 30) -> Tensor:
    """A speaker's transform [D, D + 1], pulled towards the identity by `smoothing` frames' worth of the model's own."""
    if smoothing:
        stats = stats + _prior_stats(gmm).map(lambda sums: sums * smoothing)
    return _maximise(float(stats.count), stats.linear, stats.quadratic, iterations)


def estimate_mllt(
    stats: AffineStats, moments: Moments, gmm: DiagonalGmm, iterations: int = 100
) -> tuple[Tensor, float]:
    """The matrix [D, D] under which diagonal covariances about the current means fit best, and its gain a frame."""
    means = gmm.means.double()
    precisions = gmm.variances.double().reciprocal()
    # Σ γ (x - μ)(x - μ)ᵀ is Σ γ x xᵀ less a cross term and its transpose, each of which takes half of Σ γ μ μᵀ.
    residual = moments.first - 0.5 * moments.count[:, None] * means
    cross = scatter_by_dimension(precisions, residual, means)
    centred = stats.quadratic[:, :-1, :-1] - cross - cross.transpose(1, 2)
    matrix = _maximise(float(stats.count), torch.zeros_like(centred[0]), centred, iterations)

    # The objective is that of an affine transform with no offset.
    centred_stats = replace(stats, linear=0 * stats.linear, quadratic=pad(centred, (0, 1, 0, 1)))
    gain = centred_stats.objective(pad(matrix, (0, 1))) - centred_stats.objective(identity(len(matrix)))
    return matrix, float(gain / stats.count.clamp(min=TINY_COUNT))


class _RowScratch(NamedTuple):
    """What `_update_rows` keeps as it goes. All but the first start as zeros."""

    inverse: np.ndarray  # A⁻¹
    linear_part: np.ndarray  # linear quadratic⁻¹
    cofactors: np.ndarray  # up to a scale, which α absorbs
    cofactor_part: np.ndarray  # c quadratic⁻¹
    change: np.ndarray  # (new row - old row) A⁻¹


def _maximise(count: float, linear: Tensor, quadratic: Tensor, iterations: int) -> Tensor:
    """Row by row from the identity, which is also the answer when the statistics determine nothing."""
    rows, width = linear.shape
    start = torch.eye(rows, width, dtype=torch.float64)
    mean_diagonals = quadratic.diagonal(dim1=1, dim2=2).mean(1)
    ridge = _RIDGE * mean_diagonals[:, None, None] * torch.eye(width)
    inverses, failed = torch.linalg.inv_ex(quadratic + ridge)
    if count <= 0 or failed.any():
        return start
    transform = start.clone()
    scratch = _RowScratch(np.eye(rows), np.zeros((rows, width)), np.zeros(rows), np.zeros(width), np.zeros(rows))
    _update_rows(
        count, linear.contiguous().numpy(), inverses.contiguous().numpy(), iterations, scratch, transform.numpy()
    )
    return transform if transform.isfinite().all() else start


@inline
def _add_scaled(target: np.ndarray, scale: float, source: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] += scale * source[i]


@inline
def _dot(short: np.ndarray, long: np.ndarray) -> float:
    """The product of `short` with the start of `long`."""
    result = 0.0
    for i in range(len(short)):
        result += short[i] * long[i]
    return result


@lean_kernel
def _update_rows(
    count: float, linear: np.ndarray, inverses: np.ndarray, iterations: int, scratch: _RowScratch, transform: np.ndarray
) -> None:
    """Improve `transform`, which starts as the identity, in place. `inverses` holds each row's quadratic⁻¹.

    A row's optimum is (α c + linear) quadratic⁻¹, where c is its cofactors and α solves a α² + b α = count.
    """
    rows, width = transform.shape
    inverse, linear_part, cofactors, cofactor_part, change = scratch
    for row in range(rows):
        for i in range(width):
            _add_scaled(linear_part[row], linear[row, i], inverses[row, i])
    for step in range(iterations * rows):
        row = step % rows
        cofactor_part[:] = 0.0
        change[:] = 0.0
        for i in range(rows):
            cofactors[i] = inverse[i, row]
            _add_scaled(cofactor_part, cofactors[i], inverses[row, i])
        a = _dot(cofactors, cofactor_part)
        b = _dot(cofactors, linear_part[row])
        alpha = (np.sqrt(b * b + 4 * a * count) - b) / (2 * a)
        for i in range(width):
            new = alpha * cofactor_part[i] + linear_part[row, i]
            if i < rows:
                _add_scaled(change, new - transform[row, i], inverse[i])
            transform[row, i] = new
        for i in range(rows):  # Sherman-Morrison
            _add_scaled(inverse[i], -cofactors[i] / (1 + change[row]), change)
