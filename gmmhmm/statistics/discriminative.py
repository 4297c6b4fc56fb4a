"""Extended Baum-Welch: the update of diagonal mixtures from numerator and denominator statistics."""

from dataclasses import replace

import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.statistics.diagonal import centred_moments, smoothed_update
from gmmhmm.statistics.sums import Moments

_WEIGHT_SMOOTHING = 0.025  # of the Gaussians' smoothing, for each pdf
_WEIGHT_STEPS = 50
_LEAST_WEIGHT = 1e-5
_EPSILON = 1e-10  # keeps the update defined for a Gaussian or a pdf with no frames


def extended_baum_welch(
    gmm: DiagonalGmm, numerator: Moments, denominator: Moments, e: float, smoothing: float
) -> DiagonalGmm:
    """One update. I-smoothing adds `smoothing` frames of each Gaussian, as it stands, to the numerator.

    The constant D is `e` times the denominator's count, or twice what keeps the variances positive if that is more.
    """
    centred = centred_moments(gmm, numerator + denominator.map(torch.neg))
    least_constant = _least_constant(gmm, centred, smoothing)
    constant = torch.maximum(e * denominator.count, 2 * least_constant).clamp(min=_EPSILON)
    smoothed_counts = numerator.count + _WEIGHT_SMOOTHING * smoothing * gmm.weights
    weights = _updated_weights(gmm, smoothed_counts, denominator.count)
    return smoothed_update(gmm, centred, prior_counts=constant + smoothing, weights=weights)


def moved_alike(gmm: DiagonalGmm, before: DiagonalGmm, after: DiagonalGmm) -> DiagonalGmm:
    """`gmm` after the step that led from `before` to `after`: means by its shift, and the rest by its factors."""
    weights = gmm.weights * after.weights.clamp(min=_EPSILON) / before.weights.clamp(min=_EPSILON)
    return replace(
        gmm,
        weights=weights / gmm.sum_by_pdf(weights)[gmm.owners],
        means=gmm.means + (after.means - before.means),
        variances=gmm.variances * (after.variances / before.variances),
    )


def _least_constant(gmm: DiagonalGmm, centred: Moments, smoothing: float) -> Tensor:
    """For each Gaussian, the D above which all its new variances are positive."""
    variances = gmm.variances.double()
    count = centred.count[:, None] + smoothing
    second = centred.second / variances + smoothing
    # A new variance is positive where (second + D)(count + D) > first² / variance.
    discriminant = (second - count) ** 2 + 4 * centred.first**2 / variances
    larger_roots = (discriminant.sqrt() - second - count) / 2
    return larger_roots.amax(1)


def _updated_weights(gmm: DiagonalGmm, numerator: Tensor, denominator: Tensor) -> Tensor:
    """Povey's fixed-point iteration for the maximum of Σ numerator log w - denominator w / old w."""
    weights = gmm.weights.double()
    ratios = denominator / weights
    highest = ratios.new_zeros(gmm.pdf_count).scatter_reduce_(0, gmm.owners, ratios, "amax")[gmm.owners]
    for _ in range(_WEIGHT_STEPS):
        weights = numerator + (highest - ratios + _EPSILON) * weights
        weights = weights / gmm.sum_by_pdf(weights)[gmm.owners]
    weights = weights.clamp(min=_LEAST_WEIGHT)
    return weights / gmm.sum_by_pdf(weights)[gmm.owners]
