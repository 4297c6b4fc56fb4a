"""Maximum-likelihood estimation of diagonal mixtures."""

import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm, Mixtures
from gmmhmm.statistics.occupancy import Occupancy
from gmmhmm.statistics.settings import UpdateSettings
from gmmhmm.statistics.sums import Moments

_LEAST_VARIANCE = 1e-8  # for a dimension that is constant throughout


def accumulate(gmm: DiagonalGmm, features: Tensor, occupancy: Occupancy) -> Moments:
    return occupancy.of_gaussians(gmm, features).moments(features)


def variance_floor(stats: Moments, settings: UpdateSettings) -> Tensor:
    return (stats.pooled().mean_and_variance()[1] * settings.variance_floor).clamp(min=_LEAST_VARIANCE)


def single_gaussians(stats: Moments, settings: UpdateSettings) -> DiagonalGmm:
    """One Gaussian for each class. A class with too few frames gets that of all frames."""
    mean, variance = stats.mean_and_variance()
    overall_mean, overall_variance = stats.pooled().mean_and_variance()
    count, smoothing = stats.count[:, None], settings.variance_smoothing
    fed = count >= max(settings.min_count, 1e-6)
    variance = torch.where(
        fed, (count * variance + smoothing * overall_variance) / (count + smoothing), overall_variance
    )
    return DiagonalGmm.single(torch.where(fed, mean, overall_mean), variance.maximum(variance_floor(stats, settings)))


def updated_weights(mixtures: Mixtures, count: Tensor, settings: UpdateSettings) -> Tensor:
    pdf_count = mixtures.sum_by_pdf(count)[mixtures.owners]
    weights = (count / pdf_count.clamp(min=1e-30)).clamp(min=settings.weight_floor)
    weights = weights / mixtures.sum_by_pdf(weights)[mixtures.owners]
    return torch.where(pdf_count >= max(settings.min_count, 1e-6), weights.to(mixtures.weights), mixtures.weights)


def auxiliary(gmm: DiagonalGmm, stats: Moments) -> float:
    """The expected log-likelihood that EM maximises."""
    rows, constants = gmm.natural
    linear, quadratic = rows.chunk(2, 1)
    return float((stats.count * constants).sum() + (stats.first * linear).sum() + (stats.second * quadratic).sum())


def update(gmm: DiagonalGmm, stats: Moments, settings: UpdateSettings) -> tuple[DiagonalGmm, dict[str, float]]:
    mean, variance = stats.mean_and_variance()
    count = stats.count[:, None]
    if settings.variance_smoothing:
        typical = gmm.sum_by_pdf(count * variance) / gmm.sum_by_pdf(count).clamp(min=1e-30)
        variance.lerp_(typical[gmm.owners], settings.variance_smoothing / (count + settings.variance_smoothing))
    floor = variance_floor(stats, settings)
    fed = count >= max(settings.min_count, 1e-6)
    updated = DiagonalGmm(
        gmm.sizes,
        updated_weights(gmm, stats.count, settings),
        torch.where(fed, mean.to(gmm.means), gmm.means),
        torch.where(fed, variance.maximum(floor).to(gmm.means), gmm.variances),
    )
    return updated, {
        "gain": (auxiliary(updated, stats) - auxiliary(gmm, stats)) / max(float(count.sum()), 1e-30),
        "floored": int(((variance < floor) & fed).sum()),
        "starved": int((~fed).sum()),
    }
