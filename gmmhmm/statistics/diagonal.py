"""Estimation of diagonal mixtures."""

import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm, Mixtures
from gmmhmm.statistics.occupancy import Occupancy
from gmmhmm.statistics.settings import Diagnostics, UpdateSettings
from gmmhmm.statistics.sums import TINY_COUNT, Moments

_LEAST_VARIANCE = 1e-8  # for a dimension that is constant throughout


def accumulate(gmm: DiagonalGmm, features: Tensor, occupancy: Occupancy) -> Moments:
    """Each Gaussian's moments of `features` [N, dimension], given their occupancy of the pdfs."""
    return occupancy.of_gaussians(gmm, features).moments(features)


def variance_floor(stats: Moments, settings: UpdateSettings) -> Tensor:
    """The least variances, as [1, dimension]."""
    global_variance = stats.pooled().mean_and_variance().variance
    return (global_variance * settings.variance_floor).clamp(min=_LEAST_VARIANCE)


def single_gaussians(stats: Moments, settings: UpdateSettings) -> DiagonalGmm:
    """One Gaussian for each class. A class with too few frames gets that of all frames."""
    mean, variance = stats.mean_and_variance()
    global_mean, global_variance = stats.pooled().mean_and_variance()
    count = stats.count[:, None]
    smoothing = settings.variance_smoothing
    smoothed = (count * variance + smoothing * global_variance) / (count + smoothing)
    has_min_occupancy = count >= settings.min_occupancy
    return DiagonalGmm.single(
        means=torch.where(has_min_occupancy, mean, global_mean),
        variances=torch.where(has_min_occupancy, smoothed, global_variance).maximum(variance_floor(stats, settings)),
    )


def updated_weights(mixtures: Mixtures, count: Tensor, settings: UpdateSettings) -> Tensor:
    """Floored weights from each Gaussian's `count`. A pdf with too few frames keeps its weights."""
    pdf_count = mixtures.sum_by_pdf(count)[mixtures.owners]
    weights = (count / pdf_count.clamp(min=TINY_COUNT)).clamp(min=settings.weight_floor)
    weights = weights / mixtures.sum_by_pdf(weights)[mixtures.owners]
    return torch.where(pdf_count >= settings.min_occupancy, weights.to(mixtures.weights), mixtures.weights)


def auxiliary(gmm: DiagonalGmm, stats: Moments) -> float:
    """The expected log-likelihood that EM maximises."""
    rows, constants = gmm.natural
    linear, quadratic = rows.chunk(2, dim=1)
    return float((stats.count * constants).sum() + (stats.first * linear).sum() + (stats.second * quadratic).sum())


def update(gmm: DiagonalGmm, stats: Moments, settings: UpdateSettings) -> tuple[DiagonalGmm, Diagnostics]:
    """The maximum-likelihood update, with each variance smoothed towards its pdf's mean variance and floored.

    A Gaussian with too few frames keeps its mean and variance.
    """
    mean, variance = stats.mean_and_variance()
    count = stats.count[:, None]
    smoothing = settings.variance_smoothing
    if smoothing:
        pdf_variance = gmm.sum_by_pdf(count * variance) / gmm.sum_by_pdf(count).clamp(min=TINY_COUNT)
        variance.lerp_(pdf_variance[gmm.owners], smoothing / (count + smoothing))
    floor = variance_floor(stats, settings)
    has_min_occupancy = count >= settings.min_occupancy
    updated = DiagonalGmm(
        sizes=gmm.sizes,
        weights=updated_weights(gmm, stats.count, settings),
        means=torch.where(has_min_occupancy, mean.to(gmm.means), gmm.means),
        variances=torch.where(has_min_occupancy, variance.maximum(floor).to(gmm.means), gmm.variances),
    )
    gain = auxiliary(updated, stats) - auxiliary(gmm, stats)
    return updated, {
        "gain": gain / max(float(count.sum()), TINY_COUNT),
        "floored": int(((variance < floor) & has_min_occupancy).sum()),
        "starved": int((~has_min_occupancy).sum()),
    }


def centred_moments(gmm: DiagonalGmm, stats: Moments) -> Moments:
    """The moments of x - μ, where μ is each Gaussian's present mean."""
    means = gmm.means.double()
    first = stats.first - stats.count[:, None] * means
    second = stats.second - (stats.first + first) * means
    return Moments(stats.count, first, second)


def smoothed_update(gmm: DiagonalGmm, centred: Moments, prior_counts: Tensor, weights: Tensor) -> DiagonalGmm:
    """Each Gaussian as estimated from `centred` moments together with `prior_counts` frames drawn from itself.

    MAP and extended Baum-Welch are both of this form. Each has its own rule for the new `weights`.
    """
    total = (centred.count + prior_counts)[:, None]
    shift = centred.first / total
    variances = (centred.second + prior_counts[:, None] * gmm.variances) / total - shift**2
    return DiagonalGmm(
        sizes=gmm.sizes,
        weights=weights.to(gmm.weights),
        means=(gmm.means + shift).float(),
        variances=variances.float(),
    )
