"""Statistics of the fine features in each state, and the refiner's models from them."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.refiner import ConditionModel
from gmmhmm.features.fine import NARROW
from gmmhmm.statistics.lda import LdaStats, estimate_lda
from gmmhmm.statistics.sums import Moments, Stats

# A state's covariance is mostly the one that all share. With its own, a state that varies much takes the frames between
# it and a neighbour that varies little.
_SHARED_COVARIANCE = 0.6
_PRIOR_FRAMES = 100.0  # of the shared covariance, on top of that
_VARIANCE_FLOOR = 1e-3  # of the fine features, which an empty band leaves constant


@dataclass(frozen=True, eq=False)
class StateScatters(Stats):
    count: Tensor  # [states]
    first: Tensor  # [states, dimension]: Σ x
    scatter: Tensor  # [states, dimension, dimension]: Σ x xᵀ


def state_scatters(features: np.ndarray, states: np.ndarray, state_count: int) -> StateScatters:
    """Of `features` [frames, dimension], each of which is in one of `states` [frames]."""
    count = np.bincount(states, minlength=state_count)
    in_order = torch.from_numpy(features[np.argsort(states, kind="stable")])
    groups = [group.double() for group in in_order.split(count.tolist())]
    return StateScatters(
        count=torch.from_numpy(count).double(),
        first=torch.stack([group.sum(0) for group in groups]),
        scatter=torch.stack([group.T @ group for group in groups]),
    )


def estimate_condition(stats: StateScatters, *, discriminant: bool) -> ConditionModel:
    """Its Gaussians are over the narrow features, or with `discriminant` over as many from LDA of them all."""
    width = stats.first.shape[1]
    identity = torch.eye(width, dtype=torch.float64)
    frames = stats.count[:, None, None]
    scatter = stats.scatter + _VARIANCE_FLOOR * frames * identity
    moments = Moments(stats.count, stats.first, scatter.diagonal(dim1=1, dim2=2))
    whitening, _ = estimate_lda(LdaStats(moments, scatter.sum(0)), width)
    projection = (whitening if discriminant else identity)[:NARROW]

    means = stats.first / frames[:, 0].clamp(min=1)  # a state that was never heard has the level of speech, or 0
    deviations = scatter - means[:, :, None] * stats.first[:, None, :]
    own = (1 - _SHARED_COVARIANCE) * (projection @ deviations @ projection.T)
    shared = projection @ deviations.sum(0) @ projection.T / stats.count.sum()
    covariances = (own + (_SHARED_COVARIANCE * frames + _PRIOR_FRAMES) * shared) / (frames + _PRIOR_FRAMES)
    return ConditionModel.of(
        projection=projection,
        means=means @ projection.T,
        factors=torch.linalg.cholesky(covariances),
        whitening=whitening,
        centres=means @ whitening.T,
    )
