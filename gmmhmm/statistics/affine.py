"""Maximum-likelihood transforms of features: fMLLR for a speaker, and MLLT for everyone.

With ξ = (x, 1) and rows w of the transform [A b], both maximise

    count · log|det A| + Σ_d (w_d · linear_d - ½ w_d · quadratic_d · w_d).
"""

import itertools
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.kernels.compilation import inline, kernel
from gmmhmm.statistics.occupancy import Occupancy
from gmmhmm.statistics.outer_products import weighted_outer_products
from gmmhmm.statistics.sums import Moments, Stats

_RIDGE = 1e-8


@dataclass(frozen=True, eq=False)
class AffineStats(Stats):
    count: Tensor  # []
    linear: Tensor  # [D, D + 1]: Σ γ μ_d / σ²_d ξ
    quadratic: Tensor  # [D, D + 1, D + 1]: Σ γ / σ²_d ξ ξᵀ

    def objective(self, transform: Tensor) -> Tensor:
        fit = (transform * self.linear).sum() - 0.5 * torch.einsum("di,dij,dj->", transform, self.quadratic, transform)
        return self.count * torch.linalg.slogdet(transform[:, :-1])[1] + fit


def identity(dimension: int) -> Tensor:
    return torch.eye(dimension, dimension + 1, dtype=torch.float64)


def affine_stats(
    gmm: DiagonalGmm, features: Tensor, gaussians: Occupancy, offsets: np.ndarray, groups: np.ndarray
) -> dict[int, AffineStats]:
    """Statistics for each group, such as a speaker. `offsets` bounds the utterances; `groups` labels them."""
    rows, counts = gaussians.expected_rows(gmm), gaussians.per_frame()
    result: dict[int, AffineStats] = {}
    edges = np.flatnonzero(np.diff(groups, prepend=-1, append=-1))
    for first, end in itertools.pairwise(edges):
        start, size = int(offsets[first]), int(offsets[end] - offsets[first])
        linear, quadratic = weighted_outer_products(
            features.narrow(0, start, size), rows.narrow(0, start, size), offsets[first : end + 1] - start
        )
        stats = AffineStats(counts.narrow(0, start, size).sum(dtype=torch.float64), linear, -2 * quadratic)
        group = int(groups[first])
        result[group] = result[group] + stats if group in result else stats
    return result


@lru_cache(maxsize=2)
def _one_typical_frame(gmm: DiagonalGmm) -> AffineStats:
    """The expected statistics of a frame drawn from the model itself, whose best transform is the identity."""
    _, means, variances = gmm.merged(gmm.owners, gmm.weights)
    extended = torch.nn.functional.pad(means, (0, 1), value=1.0)
    precisions = variances.reciprocal() / len(means)
    quadratic = torch.stack([(extended * column[:, None]).T @ extended for column in precisions.T])
    quadratic += torch.diag_embed(torch.nn.functional.pad(precisions.T @ variances, (0, 1)))
    return AffineStats(torch.ones((), dtype=torch.float64), (precisions * means).T @ extended, quadratic)


def estimate_fmllr(stats: AffineStats, gmm: DiagonalGmm, smoothing: float, iterations: int = 30) -> Tensor:
    """A speaker's transform, pulled towards the identity by `smoothing` frames' worth of the model's own."""
    if smoothing:
        stats = stats + _one_typical_frame(gmm).map(lambda x: x * smoothing)
    return _maximise(float(stats.count), stats.linear, stats.quadratic, iterations)


def estimate_mllt(
    stats: AffineStats, moments: Moments, gmm: DiagonalGmm, iterations: int = 100
) -> tuple[Tensor, float]:
    """The square matrix under which diagonal covariances about the current means fit best, and its gain."""
    means, precisions = gmm.means.double(), gmm.variances.double().reciprocal()
    residual = moments.first - 0.5 * moments.count[:, None] * means
    cross = torch.stack([(residual * column[:, None]).T @ means for column in precisions.T])
    centred = stats.quadratic[:, :-1, :-1] - cross - cross.transpose(1, 2)
    matrix = _maximise(float(stats.count), torch.zeros_like(centred[0]), centred, iterations)
    padded = replace(stats, linear=0 * stats.linear, quadratic=torch.nn.functional.pad(centred, (0, 1, 0, 1)))
    gain = padded.objective(torch.nn.functional.pad(matrix, (0, 1))) - padded.objective(identity(len(matrix)))
    return matrix, float(gain / stats.count.clamp(min=1e-30))


def _maximise(count: float, linear: Tensor, quadratic: Tensor, iterations: int) -> Tensor:
    """Row by row from the identity, which is also the answer when the statistics determine nothing."""
    start = torch.eye(*linear.shape, dtype=torch.float64)
    ridge = _RIDGE * quadratic.diagonal(dim1=1, dim2=2).mean(1)[:, None, None] * torch.eye(linear.shape[1])
    inverses, failed = torch.linalg.inv_ex(quadratic + ridge)
    if count <= 0 or failed.any():
        return start
    transform = start.clone()
    _update_rows(count, linear.contiguous().numpy(), inverses.contiguous().numpy(), iterations, transform.numpy())
    return transform if transform.isfinite().all() else start


@inline
def _add_scaled(target: np.ndarray, scale: float, source: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] += scale * source[i]


@inline
def _dot(short: np.ndarray, long: np.ndarray) -> float:
    result = 0.0
    for i in range(len(short)):
        result += short[i] * long[i]
    return result


@kernel
def _update_rows(
    count: float, linear: np.ndarray, inverses: np.ndarray, iterations: int, transform: np.ndarray
) -> None:
    """Each row's optimum is (α c + linear) quadratic⁻¹, where c is its cofactors and α solves a quadratic."""
    rows, width = transform.shape
    inverse, settled = np.zeros((rows, rows)), np.zeros((rows, width))  # A⁻¹, and linear quadratic⁻¹
    cofactors, along, change = np.zeros(rows), np.zeros(width), np.zeros(rows)
    for row in range(rows):
        inverse[row, row] = 1.0
        for i in range(width):
            _add_scaled(settled[row], linear[row, i], inverses[row, i])
    for step in range(iterations * rows):
        row = step % rows
        along[:] = 0.0
        change[:] = 0.0
        for i in range(rows):
            cofactors[i] = inverse[i, row]
            _add_scaled(along, cofactors[i], inverses[row, i])
        a, b = _dot(cofactors, along), _dot(cofactors, settled[row])
        alpha = (np.sqrt(b * b + 4 * a * count) - b) / (2 * a)
        for i in range(width):
            new = alpha * along[i] + settled[row, i]
            if i < rows:
                _add_scaled(change, new - transform[row, i], inverse[i])
            transform[row, i] = new
        for i in range(rows):  # Sherman-Morrison
            _add_scaled(inverse[i], -cofactors[i] / (1 + change[row]), change)
