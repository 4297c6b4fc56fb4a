"""Moving trained Gaussians towards a little new speech: MAP, and MLLR with regression classes."""

from collections import deque
from dataclasses import replace

import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.statistics.discriminative import about_means, moved
from gmmhmm.statistics.sums import Moments

_BACKING = 100.0  # frames' worth of pull of a class's transform towards its parent's
_TWO_MEANS_STEPS = 5


def estimate_map(gmm: DiagonalGmm, stats: Moments, prior_frames: float) -> DiagonalGmm:
    """Weights, means and variances, as if each Gaussian had also drawn `prior_frames` frames from itself."""
    inertia = torch.full_like(stats.count, prior_frames)
    counts = stats.count + gmm.sum_by_pdf(inertia)[gmm.owners] * gmm.weights
    return moved(gmm, about_means(gmm, stats), inertia, counts / gmm.sum_by_pdf(counts)[gmm.owners])


def estimate_mllr(
    gmm: DiagonalGmm, stats: Moments, is_speech: Tensor, classes: int, min_frames: float
) -> tuple[DiagonalGmm, int]:
    """An affine map of the means and a scale for each dimension's variances, and how many such were estimated.

    The regression tree parts speech from the rest, and then halves each class by its means, level by level. A class
    with under `min_frames` frames keeps its parent's transform. `is_speech` is [Gaussians].
    """
    adapted = replace(gmm, means=gmm.means.clone(), variances=gmm.variances.clone())
    points = gmm.means.double() / gmm.variances.double().mean(0).sqrt()
    waiting, used = deque([torch.arange(gmm.component_count)]), 0
    while waiting and used < classes:
        members = waiting.popleft()
        if used and stats.count[members].sum() < min_frames:
            continue
        adapted.means[members], adapted.variances[members] = _regress(gmm, adapted, stats, members)
        side = is_speech[members]
        side = _halves(points[members]) if side.all() or not side.any() else side
        if side.any() and not side.all():
            waiting += members[side], members[~side]
        used += 1
    return adapted, used


def _halves(points: Tensor) -> Tensor:
    """Two-means, from a cut across the widest direction."""
    points = points - points.mean(0)
    side = points @ torch.linalg.eigh(points.T @ points)[1][:, -1] > 0
    for _ in range(_TWO_MEANS_STEPS):
        a, b = points[side].mean(0), points[~side].mean(0)
        side = (points - (a + b) / 2) @ (a - b) > 0
    return side if side[0] else ~side  # an eigenvector's sign is arbitrary


def _regress(gmm: DiagonalGmm, parent: DiagonalGmm, stats: Moments, members: Tensor) -> tuple[Tensor, Tensor]:
    """The means and variances of one class, by weighted least squares in each dimension."""
    means, variances, former, spread = (
        x[members].double() for x in (gmm.means, gmm.variances, parent.means, parent.variances)
    )
    share = _BACKING / len(members)
    count = stats.count[members, None] + share
    first, second = stats.first[members] + share * former, stats.second[members] + share * (spread + former**2)
    extended = torch.nn.functional.pad(means, (0, 1), value=1.0)
    quadratic = torch.stack([(extended * column[:, None]).T @ extended for column in (count / variances).T])
    linear = (first / variances).T @ extended
    # A class of few Gaussians leaves some directions free, and any solution gives them the same means.
    means = extended @ (torch.linalg.pinv(quadratic, hermitian=True) @ linear[..., None])[..., 0].T
    scale = ((second - 2 * first * means + count * means**2) / variances).sum(0) / count.sum()
    return means.float(), (variances * scale).float()
