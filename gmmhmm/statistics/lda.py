"""Linear discriminant analysis."""

from dataclasses import dataclass

import torch
from torch import Tensor

from gmmhmm.statistics.occupancy import Occupancy
from gmmhmm.statistics.sums import TINY_COUNT, Moments, Stats

_RIDGE = 1e-6  # of the mean variance: keeps a singular covariance invertible
_LEAST_VARIANCE = 1e-12  # does so where even the mean variance is zero
_NULL_EIGENVALUE = 1e-7  # of the largest: a direction below this parts no classes
_BLOCK = 8192  # frames


@dataclass(frozen=True, eq=False)
class LdaStats(Stats):
    """Each class's moments, and the scatter of all frames."""

    classes: Moments
    scatter: Tensor  # [input, input]: Σ x xᵀ


def lda_stats(features: Tensor, occupancy: Occupancy) -> LdaStats:
    """Statistics of `features` [N, input], given their occupancy of the classes."""
    dimension = features.shape[1]
    scatter = features.new_zeros(dimension, dimension, dtype=torch.float64)
    for block, weights in zip(features.split(_BLOCK), occupancy.per_frame().split(_BLOCK)):
        frames = block.double()
        scatter.addmm_((frames * weights[:, None]).T, frames)
    return LdaStats(occupancy.moments(features), scatter)


def estimate_lda(stats: LdaStats, dimension: int) -> tuple[Tensor, Tensor]:
    """The projection [dimension, input] that whitens each class and best parts them, and its eigenvalues."""
    between, within = _covariances(stats)
    variances, axes = torch.linalg.eigh(within)
    floor = _RIDGE * float(variances.mean()) + _LEAST_VARIANCE
    whitening = axes / variances.clamp(min=floor).sqrt()
    eigenvalues, directions = torch.linalg.eigh(whitening.T @ between @ whitening)
    columns = whitening @ directions  # the best is last

    # With few classes, many directions part nothing. Order those by variance, or rounding would choose among them.
    null_space = columns[:, eigenvalues < _NULL_EIGENVALUE * eigenvalues.max()]
    rotation = torch.linalg.eigh(null_space.T @ null_space).eigenvectors.flip(1)
    columns[:, : null_space.shape[1]] = null_space @ rotation

    projection = columns.T.flip(0)[:dimension]
    # An eigenvector's sign is arbitrary; fix it so that rounding cannot flip it.
    signs = projection.gather(1, projection.abs().argmax(1, keepdim=True)).sign()
    return projection * signs, eigenvalues.flip(0)[:dimension]


def _covariances(stats: LdaStats) -> tuple[Tensor, Tensor]:
    """The between-class and the within-class covariance."""
    count, first = stats.classes.count, stats.classes.first
    total = count.sum().clamp(min=TINY_COUNT)
    class_means = first / count.clamp(min=TINY_COUNT)[:, None]
    scatter_of_means = class_means.T @ first / total
    global_mean = first.sum(0) / total
    between = scatter_of_means - global_mean.outer(global_mean)
    within = stats.scatter / total - scatter_of_means
    return between, within
