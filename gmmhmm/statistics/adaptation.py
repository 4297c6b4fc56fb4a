"""Moving trained Gaussians towards a little new speech: MAP, and MLLR with regression classes."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.statistics.diagonal import centred_moments, smoothed_update
from gmmhmm.statistics.outer_products import append_one, scatter_by_dimension
from gmmhmm.statistics.sums import MeanAndVariance, Moments

_PARENT_FRAMES = 100.0  # frames' worth of pull of a class's transform towards its parent's
_TWO_MEANS_STEPS = 5


def estimate_map(gmm: DiagonalGmm, stats: Moments, prior_frames: float) -> DiagonalGmm:
    """Weights, means and variances, as if each Gaussian had also drawn `prior_frames` frames from itself."""
    prior_counts = torch.full_like(stats.count, prior_frames)
    counts = stats.count + gmm.sum_by_pdf(prior_counts)[gmm.owners] * gmm.weights
    weights = counts / gmm.sum_by_pdf(counts)[gmm.owners]
    return smoothed_update(gmm, centred_moments(gmm, stats), prior_counts, weights)


def estimate_mllr(
    gmm: DiagonalGmm, stats: Moments, is_speech: Tensor, classes: int, min_frames: float
) -> tuple[DiagonalGmm, int]:
    """The adapted mixtures, and the number of transforms that were estimated, which is at most `classes`.

    A transform is an affine map of the means and a scale for each dimension's variances. The regression tree
    parts speech from the rest, and then halves each class by its means, level by level. A class with under
    `min_frames` frames keeps its parent's transform. `is_speech` is [Gaussians].
    """
    adapted = replace(gmm, means=gmm.means.clone(), variances=gmm.variances.clone())
    scaled_means = _scaled_means(gmm)
    queue = deque([torch.arange(gmm.component_count)])
    transforms = 0
    while queue and transforms < classes:
        members = queue.popleft()
        is_root = transforms == 0
        if not is_root and stats.count[members].sum() < min_frames:
            continue
        adapted.means[members], adapted.variances[members] = _regress(gmm, adapted, stats, members)
        transforms += 1

        side = is_speech[members]
        if not _has_both_sides(side):
            side = _two_means(scaled_means[members])
        if _has_both_sides(side):
            queue.extend([members[side], members[~side]])
    return adapted, transforms


def regression_classes(gmm: DiagonalGmm, is_speech: Tensor, halvings: int) -> list[Tensor]:
    """The Gaussians of each class: those not of speech, and those of speech halved so many times by their means."""
    scaled_means = _scaled_means(gmm)

    def halves(members: Tensor) -> list[Tensor]:
        side = _two_means(scaled_means[members])
        return [members[side], members[~side]] if _has_both_sides(side) else [members]

    classes = [is_speech.nonzero()[:, 0]]
    for _ in range(halvings):
        classes = [half for members in classes if len(members) for half in halves(members)]
    return [members for members in [(~is_speech).nonzero()[:, 0], *classes] if len(members)]


def estimate_mean_shifts(gmm: DiagonalGmm, stats: Moments, classes: Sequence[Tensor], ridge: float) -> DiagonalGmm:
    """MLLR of the means alone, as a ridge regression of each class's shifts on its means.

    All dimensions weigh a Gaussian by its count alone, so a class costs one small solve. `ridge` is in frames: a
    class with far fewer stays where it was.
    """
    scaled_means = _scaled_means(gmm)
    residuals = stats.first - stats.count[:, None] * gmm.means
    means = gmm.means.clone()
    for members in classes:
        inputs = append_one(scaled_means[members] - scaled_means[members].mean(0))
        gram = inputs.T @ (stats.count[members, None] * inputs)
        gram.diagonal().add_(ridge)
        means[members] += (inputs @ torch.linalg.solve(gram, inputs.T @ residuals[members])).float()
    return replace(gmm, means=means)


def _scaled_means(gmm: DiagonalGmm) -> Tensor:
    """float64 [Gaussians, dimension], in units of the usual standard deviation."""
    return gmm.means.double() / gmm.variances.double().mean(0).sqrt()


def _has_both_sides(side: Tensor) -> bool:
    return bool(side.any() and not side.all())


def _two_means(points: Tensor) -> Tensor:
    """Which points share the first one's cluster, starting from a cut across the widest direction."""
    points = points - points.mean(0)
    widest = torch.linalg.eigh(points.T @ points).eigenvectors[:, -1]
    side = points @ widest > 0
    for _ in range(_TWO_MEANS_STEPS):
        centre = points[side].mean(0)
        other_centre = points[~side].mean(0)
        side = (points - (centre + other_centre) / 2) @ (centre - other_centre) > 0
    return side if side[0] else ~side  # an eigenvector's sign is arbitrary


def _regress(gmm: DiagonalGmm, parent: DiagonalGmm, stats: Moments, members: Tensor) -> MeanAndVariance:
    """The adapted Gaussians of one class, by weighted least squares in each dimension.

    `parent` holds them as the parent class's transform left them.
    """
    parent_means = parent.means[members].double()
    parent_variances = parent.variances[members].double()
    prior_count = _PARENT_FRAMES / len(members)
    count = stats.count[members, None] + prior_count
    first = stats.first[members] + prior_count * parent_means
    second = stats.second[members] + prior_count * (parent_variances + parent_means**2)

    extended = append_one(gmm.means[members].double())
    variances = gmm.variances[members].double()
    quadratic = scatter_by_dimension(count / variances, extended, extended)
    linear = (first / variances).T @ extended
    # A class of few Gaussians leaves some directions free, and any solution gives them the same means.
    transform = (torch.linalg.pinv(quadratic, hermitian=True) @ linear[..., None])[..., 0]
    means = extended @ transform.T

    squared_errors = second - 2 * first * means + count * means**2
    scale = (squared_errors / variances).sum(0) / count.sum()
    return MeanAndVariance(means.float(), (variances * scale).float())
