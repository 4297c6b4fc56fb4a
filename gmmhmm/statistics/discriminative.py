"""Extended Baum-Welch: the update of diagonal mixtures from numerator and denominator statistics."""

import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.statistics.sums import Moments

_WEIGHT_SMOOTHING = 0.025  # of the Gaussians' smoothing, for each pdf
_WEIGHT_STEPS = 50
_LEAST_WEIGHT = 1e-5


def about_means(gmm: DiagonalGmm, stats: Moments) -> Moments:
    """The moments of x - μ."""
    means = gmm.means.double()
    first = stats.first - stats.count[:, None] * means
    return Moments(stats.count, first, stats.second - (stats.first + first) * means)


def moved(gmm: DiagonalGmm, centred: Moments, inertia: Tensor, weights: Tensor) -> DiagonalGmm:
    """Each Gaussian as estimated from `centred` moments together with `inertia` frames drawn from itself."""
    total = (centred.count + inertia)[:, None]
    shift = centred.first / total
    variances = (centred.second + inertia[:, None] * gmm.variances) / total - shift**2
    return DiagonalGmm(gmm.sizes, weights.to(gmm.weights), (gmm.means + shift).float(), variances.float())


def extended_baum_welch(
    gmm: DiagonalGmm, numerator: Moments, denominator: Moments, e: float, smoothing: float
) -> DiagonalGmm:
    """I-smoothing adds `smoothing` frames of each Gaussian as it is now to the numerator.

    The constant D is `e` times the denominator's count, or twice what keeps the variances positive if that is more.
    """
    centred = about_means(gmm, numerator + denominator.map(torch.neg))
    variances = gmm.variances.double()
    count, second = centred.count[:, None] + smoothing, centred.second / variances + smoothing
    # A new variance is positive where (second + D)(count + D) > first² / variance.
    roots = (((second - count) ** 2 + 4 * centred.first**2 / variances).sqrt() - second - count) / 2
    constant = torch.maximum(e * denominator.count, 2 * roots.amax(1)).clamp(min=1e-10)
    weights = _weights(gmm, numerator.count + _WEIGHT_SMOOTHING * smoothing * gmm.weights, denominator.count)
    return moved(gmm, centred, constant + smoothing, weights)


def _weights(gmm: DiagonalGmm, numerator: Tensor, denominator: Tensor) -> Tensor:
    """Povey's fixed-point iteration for the maximum of Σ numerator log w - denominator w / old w."""
    weights = gmm.weights.double()
    ratios = denominator / weights
    highest = ratios.new_zeros(gmm.pdf_count).scatter_reduce_(0, gmm.owners, ratios, "amax")[gmm.owners]
    for _ in range(_WEIGHT_STEPS):
        weights = numerator + (highest - ratios + 1e-10) * weights
        weights = weights / gmm.sum_by_pdf(weights)[gmm.owners]
    weights = weights.clamp(min=_LEAST_WEIGHT)
    return weights / gmm.sum_by_pdf(weights)[gmm.owners]
