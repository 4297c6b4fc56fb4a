"""Linear discriminant analysis."""

from dataclasses import dataclass

import torch
from torch import Tensor

from gmmhmm.statistics.occupancy import Occupancy
from gmmhmm.statistics.sums import Moments, Stats

_RIDGE = 1e-6  # of the mean variance: keeps a singular covariance invertible
_IDLE = 1e-7  # of the best separation
_BLOCK = 8192


@dataclass(frozen=True, eq=False)
class LdaStats(Stats):
    classes: Moments
    scatter: Tensor  # Σ x xᵀ


def lda_stats(features: Tensor, occupancy: Occupancy) -> LdaStats:
    scatter = features.new_zeros(features.shape[1], features.shape[1], dtype=torch.float64)
    for block, weights in zip(features.split(_BLOCK), occupancy.per_frame().split(_BLOCK)):
        wide = block.double()
        scatter.addmm_((wide * weights[:, None]).T, wide)
    return LdaStats(occupancy.moments(features), scatter)


def estimate_lda(stats: LdaStats, dimension: int) -> tuple[Tensor, Tensor]:
    """The projection [dimension, input] that whitens each class and best parts them, and its eigenvalues."""
    count, first = stats.classes.count, stats.classes.first
    total = count.sum().clamp(min=1e-30)
    of_means = (first / count.clamp(min=1e-30)[:, None]).T @ first / total
    mean = first.sum(0) / total
    between, within = of_means - mean.outer(mean), stats.scatter / total - of_means
    variances, axes = torch.linalg.eigh(within)
    whitening = axes / variances.clamp(min=_RIDGE * float(variances.mean()) + 1e-12).sqrt()
    separations, directions = torch.linalg.eigh(whitening.T @ between @ whitening)
    columns = whitening @ directions
    # With few classes, many directions part nothing. Order those by variance, or rounding would choose among them.
    idle = columns[:, separations < _IDLE * separations.max()]
    columns[:, : idle.shape[1]] = idle @ torch.linalg.eigh(idle.T @ idle)[1].flip(1)
    projection = columns.T.flip(0)[:dimension]
    # An eigenvector's sign is arbitrary; fix it so that rounding cannot flip it.
    signs = projection.gather(1, projection.abs().argmax(1, keepdim=True)).sign()
    return projection * signs, separations.flip(0)[:dimension]
