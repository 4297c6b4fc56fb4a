"""MLLR, MAP and extended Baum-Welch against known distortions, worked values and a general optimiser."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.statistics.adaptation import estimate_map, estimate_mean_shifts, estimate_mllr, regression_classes
from gmmhmm.statistics.discriminative import extended_baum_welch
from gmmhmm.statistics.sums import Moments
from tests.models import random_gmm


def expected(gmm, counts):
    """The moments of so many frames from each Gaussian."""
    counts = torch.as_tensor(counts).double().expand(gmm.component_count)
    means = gmm.means.double()
    return Moments(counts, counts[:, None] * means, counts[:, None] * (gmm.variances + means**2))


@pytest.fixture
def two_clusters():
    """A model whose Gaussians lie in two clusters, and the same with a distortion of its own for each."""
    gmm = random_gmm([1] * 60, 3)
    random = torch.Generator().manual_seed(0)
    gmm = replace(gmm, means=gmm.means + torch.tensor([-15.0, 15.0]).repeat_interleave(30)[:, None] * torch.eye(3)[0])
    maps = torch.eye(3) + 0.2 * torch.randn(2, 3, 3, generator=random)
    means = gmm.means.view(2, 30, 3) @ maps + torch.randn(2, 1, 3, generator=random)
    variances = gmm.variances.view(2, 30, 3) * torch.tensor([[[2.0, 1.0, 0.5]], [[0.7, 1.5, 1.0]]])
    return gmm, replace(gmm, means=means.flatten(0, 1), variances=variances.flatten(0, 1))


def test_mllr_recovers_each_class_even_for_unseen_gaussians(two_clusters):
    gmm, truth = two_clusters
    stats = expected(truth, 1e5 * (torch.arange(60) % 2))
    adapted, used = estimate_mllr(gmm, stats, torch.ones(60, dtype=torch.bool), classes=3, min_frames=1000)
    assert used == 3
    torch.testing.assert_close(adapted.means, truth.means, atol=0.01, rtol=0)
    torch.testing.assert_close(adapted.variances, truth.variances, atol=0.01, rtol=0)


def test_a_class_with_little_speech_keeps_its_parents_transform(two_clusters):
    gmm, truth = two_clusters
    stats = expected(truth, torch.tensor([1e3, 10]).repeat_interleave(30))
    speech = torch.ones(60, dtype=torch.bool)
    shared, classes = (estimate_mllr(gmm, stats, speech, classes=count, min_frames=1000)[0] for count in (1, 8))
    assert torch.equal(classes.means[30:], shared.means[30:])
    assert (classes.means - truth.means)[:30].abs().max() < 0.05
    assert (shared.means - truth.means)[:30].abs().max() > 0.05


def test_mllr_without_speech_changes_nothing_even_with_fewer_gaussians_than_dimensions():
    gmm = random_gmm([2, 1], 6)
    adapted, _ = estimate_mllr(gmm, expected(gmm, 0.0), torch.tensor([True, True, False]), classes=8, min_frames=0)
    torch.testing.assert_close(adapted.tensors(), gmm.tensors(), atol=1e-4, rtol=0)


def test_mean_shifts_recover_each_class_even_for_unseen_gaussians(two_clusters):
    gmm, truth = two_clusters
    classes = regression_classes(gmm, torch.ones(60, dtype=torch.bool), halvings=1)
    assert sorted(members.tolist() for members in classes) == [list(range(30)), list(range(30, 60))]
    adapted = estimate_mean_shifts(gmm, expected(truth, 1e6 * (torch.arange(60) % 2)), classes, ridge=1.0)
    torch.testing.assert_close(adapted.means, truth.means, atol=0.01, rtol=0)
    assert torch.equal(adapted.variances, gmm.variances)


def test_a_mean_shift_is_halved_when_its_frames_equal_the_ridge():
    gmm = random_gmm([1, 1], 4)
    classes = regression_classes(gmm, torch.tensor([True, False]), halvings=3)
    stats = expected(replace(gmm, means=gmm.means + 2), torch.tensor([50, 0]))
    shifts = estimate_mean_shifts(gmm, stats, classes, ridge=50.0).means - gmm.means
    torch.testing.assert_close(shifts, torch.tensor([[1.0] * 4, [0.0] * 4]))


def test_map_worked_by_hand():
    """Frames 2 and 4 join two that are drawn from N(0, 1)."""
    gmm = DiagonalGmm(torch.tensor([2]), torch.tensor([0.5, 0.5]), torch.tensor([[0.0], [9.0]]), torch.ones(2, 1))
    stats = Moments(*(torch.tensor(x).double() for x in ([2, 0], [[6], [0]], [[20], [0]])))
    adapted = estimate_map(gmm, stats, prior_frames=2.0)
    assert adapted.means.flatten().tolist() == [1.5, 9.0]
    assert adapted.variances.flatten().tolist() == [22 / 4 - 1.5**2, 1.0]
    assert adapted.weights.tolist() == pytest.approx([4 / 6, 2 / 6])


@pytest.mark.parametrize(("e", "smoothing"), [(2.0, 400.0), (2.0, 0.0), (0.1, 0.0)])
def test_extended_baum_welch_is_the_published_formula(e, smoothing):
    """In raw moments, with the least D found by bisection."""
    gmm = random_gmm([3, 2], 4)
    random = np.random.default_rng(0)
    numerator, denominator = (expected(random_gmm([3, 2], 4, seed), random.uniform(5, 50, 5)) for seed in (1, 2))
    updated = extended_baum_welch(gmm, numerator, denominator, e, smoothing)

    def estimate(constant):
        prior = expected(gmm, constant + smoothing)
        count, first, second = (
            getattr(numerator, name) - getattr(denominator, name) + getattr(prior, name)
            for name in ("count", "first", "second")
        )
        return count, first / count[:, None], second / count[:, None] - (first / count[:, None]) ** 2

    low, high = torch.zeros(5).double(), torch.full((5,), 1e5).double()
    for _ in range(60):
        middle = (low + high) / 2
        count, _, variances = estimate(middle)
        valid = (count > 0) & (variances > 0).all(1)
        low, high = torch.where(valid, low, middle), torch.where(valid, middle, high)
    _, means, variances = estimate(torch.maximum(e * denominator.count, 2 * high))
    torch.testing.assert_close((updated.means, updated.variances), (means.float(), variances.float()))


def test_the_weights_maximise_their_auxiliary_function():
    gmm = random_gmm([3], 2)
    numerator, denominator = torch.tensor([30.0, 10, 20]), torch.tensor([12.0, 25, 14])
    grid = torch.cartesian_prod(*[torch.linspace(0.002, 0.998, 499)] * 2)
    grid = torch.cat([grid, 1 - grid.sum(1, keepdim=True)], 1)[grid.sum(1) < 0.999]
    best = grid[(grid.log() @ numerator - grid @ (denominator / gmm.weights)).argmax()]
    updated = extended_baum_welch(gmm, expected(gmm, numerator), expected(gmm, denominator), e=2.0, smoothing=0.0)
    torch.testing.assert_close(updated.weights, best, atol=0.003, rtol=0)
