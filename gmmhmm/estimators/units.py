"""Arithmetic that does not depend on the units or the origin of the user's features.

Gaussians are scored and estimated from x and x², which cancel where x lies many deviations from zero. And the
updates have a least variance, which suits features of ordinary size alone.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from gmmhmm.acoustic.full import FullGmm
from gmmhmm.acoustic.mixtures import DiagonalGmm, Mixtures
from gmmhmm.acoustic.output import Output

# Of each feature in standard units. The updates' least variance, 1e-8, is then 1e-12 of the feature's own, which is
# about the least that sums of squares in float64 can measure.
_STANDARD_DEVIATION = 100.0

_MEDIAN_FRAMES = 100  # about as many as the origin is the median of
_ROUNDING_ERROR = 4 * torch.finfo(torch.float64).eps  # a feature that varies by less of its size is constant
_STANDARD_ROUNDING_ERROR = 1e-8  # the most that it then varies in standard units: far below the least deviation
_MOST_DEVIATIONS = 1e3  # from zero to a mean. There, cancellation costs a score about 1e-10.


@dataclass(frozen=True, eq=False)
class StandardUnits:
    """The units that EM works in: a user's x is `origin + scale * standard`."""

    origin: Tensor  # [D], on the CPU
    scale: Tensor  # [D], on the CPU

    @property
    def log_volume(self) -> float:
        """By how much a sample's log density is higher in these units than in the user's."""
        return float(self.scale.log().sum())

    def from_user(self, gmm: Mixtures) -> Mixtures:
        """The same Gaussians in these units."""
        return _moved(gmm, means=(gmm.means - self.origin) / self.scale, stretch=1 / self.scale)

    def to_user(self, gmm: Mixtures) -> Mixtures:
        """The same Gaussians in the user's units."""
        return _moved(gmm, means=self.origin + self.scale * gmm.means, stretch=self.scale)


def standardised(frames: Tensor) -> tuple[Tensor, StandardUnits]:
    """A copy of `frames` [N, D] in which every feature lies about zero with the same spread, and its units.

    A constant feature has no scale of its own, so it keeps the user's.
    """
    # Unlike a mean, a median is one of the values, so it is not rounded and a constant feature becomes exactly zero.
    some_frames = frames[:: 1 + len(frames) // _MEDIAN_FRAMES]
    origin = some_frames.sort(0).values[len(some_frames) // 2]
    centred = frames - origin
    deviation = torch.linalg.vector_norm(centred, dim=0) / math.sqrt(len(frames))
    is_constant = deviation <= _ROUNDING_ERROR * origin.abs()
    constant_scale = (deviation / _STANDARD_ROUNDING_ERROR).clamp(min=1)
    scale = torch.where(is_constant, constant_scale, deviation / _STANDARD_DEVIATION)
    return centred.div_(scale), StandardUnits(origin.cpu(), scale.cpu())


def state_scores(output: Output, frames: Tensor) -> Tensor:
    """`output.score(frames)`, accurate wherever the means lie."""
    if not isinstance(output, Mixtures):
        return output.score(frames)
    return output.to(frames.device).mix(component_scores(output, frames))


def component_scores(gmm: Mixtures, frames: Tensor) -> Tensor:
    """log(weight * density) [N, Gaussians], for Gaussians on the CPU, accurate wherever their means lie.

    The origin comes from the model alone, so that an outlier cannot spoil the scores of other samples.
    """
    if _is_near_zero(gmm):
        return gmm.to(frames.device).component_scores(frames)
    origin = gmm.means[0]
    centred = replace(gmm, means=gmm.means - origin)
    if _is_near_zero(centred):
        return centred.to(frames.device).component_scores(frames - origin.to(frames.device))
    # No one origin suits Gaussians so far apart.
    return torch.cat([component_scores(_single(gmm, index), frames) for index in range(gmm.component_count)], dim=1)


def _is_near_zero(gmm: Mixtures) -> bool:
    # A Cholesky factor's diagonal holds each feature's deviation given the features before it.
    deviations = gmm.factors.diagonal(dim1=1, dim2=2) if isinstance(gmm, FullGmm) else gmm.deviations
    return bool((gmm.means.abs() <= _MOST_DEVIATIONS * deviations).all())


def _single(gmm: Mixtures, index: int) -> Mixtures:
    """One of the Gaussians, with the weight that it has among them."""
    parameters = {name: tensor[index : index + 1] for name, tensor in gmm.tensors().items() if name != "sizes"}
    return replace(gmm, sizes=torch.ones(1, dtype=torch.int64), **parameters)


def _moved(gmm: Mixtures, means: Tensor, stretch: Tensor) -> Mixtures:
    """The Gaussians at new `means`, with each feature's deviations multiplied by `stretch` [D]."""
    if isinstance(gmm, DiagonalGmm):
        return replace(gmm, means=means, variances=gmm.variances * stretch.square())
    assert isinstance(gmm, FullGmm)
    return replace(gmm, means=means, factors=gmm.factors * stretch[:, None])
