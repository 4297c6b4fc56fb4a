"""K-means clustering: of points that are at hand, and of each pdf's frames as they stream past."""

from dataclasses import replace

import torch
from torch import Tensor

from gmmhmm.acoustic.discrete import nearest
from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.statistics.occupancy import Occupancy
from gmmhmm.statistics.sums import Moments

_SEEDING_TRIALS = 4
_SHARPNESS = 100.0


def cluster_moments(points: Tensor, clusters: Tensor, count: int) -> Moments:
    wide = points.double()
    sums = (torch.ones_like(wide[:, 0]), wide, wide.square())
    return Moments(*(x.new_zeros(count, *x.shape[1:]).index_add_(0, clusters, x) for x in sums))


def moved_centres(centres: Tensor, moments: Moments) -> Tensor:
    """Lloyd's step. The centre of an empty cluster stays."""
    return torch.where(moments.count[:, None] > 0, moments.mean_and_variance()[0].to(centres), centres)


def kmeans(points: Tensor, count: int, generator: torch.Generator, iterations: int = 20) -> Tensor:
    """Centres [count, dimension] of points on the CPU, seeded by greedy k-means++."""
    chosen, distances = [], torch.full_like(points[:, 0], torch.inf)
    for _ in range(count):
        trials = torch.multinomial(distances.nan_to_num(posinf=1.0) + 1e-30, _SEEDING_TRIALS, True, generator=generator)
        outcomes = torch.cdist(points[trials], points).square().minimum(distances)
        best = outcomes.sum(1).argmin()
        chosen.append(points[trials[best]])
        distances = outcomes[best]
    centres = torch.stack(chosen)
    for _ in range(iterations):
        before, centres = centres, moved_centres(centres, cluster_moments(points, nearest(points, centres), count))
        if torch.equal(before, centres):
            break
    return centres


def clustering_mixtures(gmm: DiagonalGmm) -> DiagonalGmm:
    """Mixtures that give a frame to the nearest mean of its pdf, in units of that pdf's overall spread.

    K-means is the limit of EM with equal weights and one vanishing variance, so the usual kernels serve.
    """
    variances = gmm.merged(gmm.owners, gmm.weights)[2][gmm.owners] / _SHARPNESS
    return replace(gmm, weights=torch.ones_like(gmm.weights), variances=variances.to(gmm.variances))


def nearest_mean_moments(gmm: DiagonalGmm, features: Tensor, pdfs: Occupancy) -> Moments:
    return pdfs.of_gaussians(clustering_mixtures(gmm), features).moments(features)
