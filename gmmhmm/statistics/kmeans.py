"""K-means clustering: of points that are at hand, and of each pdf's frames as they stream past."""

from dataclasses import replace

import torch
from torch import Tensor

from gmmhmm.acoustic.discrete import nearest
from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.statistics.occupancy import Occupancy
from gmmhmm.statistics.sums import Moments, sum_rows

_SEEDING_TRIALS = 4
_LEAST_ODDS = 1e-30  # lets a point be drawn even when every point is a centre already
_SHARPNESS = 100.0  # what variances are divided by to make posteriors all but hard


def cluster_moments(points: Tensor, clusters: Tensor, count: int) -> Moments:
    """The moments of `count` clusters, given the cluster [N] of each of `points` [N, dimension]."""
    points = points.double()
    per_point = Moments(count=torch.ones_like(points[:, 0]), first=points, second=points.square())
    return per_point.map(lambda values: sum_rows(values, clusters, count))


def moved_centres(centres: Tensor, moments: Moments) -> Tensor:
    """Lloyd's step. The centre of an empty cluster stays."""
    means = moments.mean_and_variance().mean.to(centres)
    return torch.where(moments.count[:, None] > 0, means, centres)


def kmeans(points: Tensor, count: int, generator: torch.Generator, iterations: int = 20) -> Tensor:
    """Centres [count, dimension] of points [N, dimension] on the CPU."""
    centres = _initial_centres(points, count, generator)
    for _ in range(iterations):
        previous = centres
        centres = moved_centres(centres, cluster_moments(points, nearest(points, centres), count))
        if torch.equal(previous, centres):
            break
    return centres


def _initial_centres(points: Tensor, count: int, generator: torch.Generator) -> Tensor:
    """Greedy k-means++: each centre is the best of a few points drawn by their squared distance from the others."""
    centres = []
    distances = torch.full_like(points[:, 0], torch.inf)
    for _ in range(count):
        odds = distances.nan_to_num(posinf=1.0) + _LEAST_ODDS
        candidates = torch.multinomial(odds, _SEEDING_TRIALS, replacement=True, generator=generator)
        candidate_distances = torch.cdist(points[candidates], points).square().minimum(distances)
        best = candidate_distances.sum(1).argmin()
        centres.append(points[candidates[best]])
        distances = candidate_distances[best]
    return torch.stack(centres)


def clustering_mixtures(gmm: DiagonalGmm) -> DiagonalGmm:
    """Mixtures that give a frame to the nearest mean of its pdf, in units of that pdf's overall spread.

    K-means is the limit of EM with equal weights and one vanishing variance, so the usual kernels serve.
    """
    _, _, pdf_variances = gmm.merged(gmm.owners, gmm.weights)
    variances = pdf_variances[gmm.owners] / _SHARPNESS
    return replace(gmm, weights=torch.ones_like(gmm.weights), variances=variances.to(gmm.variances))


def nearest_mean_moments(gmm: DiagonalGmm, features: Tensor, pdfs: Occupancy) -> Moments:
    """Each Gaussian's moments of those frames of its pdf that are nearest to its mean."""
    return pdfs.of_gaussians(clustering_mixtures(gmm), features).moments(features)
