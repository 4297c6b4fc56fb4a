from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from gmmhmm.statistics import diagonal, outer_products
from gmmhmm.statistics.affine import affine_stats, estimate_fmllr, estimate_mllt, identity
from gmmhmm.statistics.lda import estimate_lda, lda_stats
from gmmhmm.statistics.occupancy import DenseOccupancy
from gmmhmm.statistics.settings import UpdateSettings
from tests.models import draw, random_gmm


def labelled(frames, pdf_count=12, dimension=5):
    random = np.random.default_rng(0)
    gmm = random_gmm([1] * pdf_count, dimension)
    pdfs = random.integers(pdf_count, size=frames)
    return gmm, draw(gmm, pdfs, random), pdfs, DenseOccupancy(torch.eye(pdf_count)[pdfs])


def one_group(gmm, features, occupancy):
    return affine_stats(gmm, features, occupancy, np.array([0, len(features)]), np.array([0]))[0]


@pytest.mark.parametrize(
    "compute", [outer_products.outer_products_with_numba, outer_products.outer_products_with_torch]
)
@pytest.mark.parametrize("dimension", [1, 16, 39])
def test_outer_products_are_their_definition(compute, dimension):
    random = np.random.default_rng(0)
    features = random.normal(size=(400, dimension))
    weights = random.normal(size=(400, 2 * dimension))
    weights[::3] = 0
    extended = np.hstack([features, np.ones((400, 1))])
    linear, quadratic = compute(
        torch.from_numpy(features).float(), torch.from_numpy(weights).float(), np.array([0, 2, 389, 400])
    )
    np.testing.assert_allclose(linear, weights[:, :dimension].T @ extended, atol=1e-3)
    np.testing.assert_allclose(
        quadratic, np.einsum("td,ti,tj->dij", weights[:, dimension:], extended, extended), atol=1e-3
    )


def test_fmllr_undoes_a_known_distortion_and_smoothing_holds_it_back():
    gmm, clean, _, occupancy = labelled(20000)
    distortion = torch.eye(6).double()
    distortion[:5] += 0.2 * torch.from_numpy(np.random.default_rng(1).normal(size=(5, 6)))
    stats = one_group(gmm, (clean.double() @ distortion[:5, :5].T + distortion[:5, 5]).float(), occupancy)
    transform = estimate_fmllr(stats, gmm, smoothing=0.0)
    np.testing.assert_allclose(transform @ distortion, identity(5), atol=0.03)
    nudged = transform + 1e-3 * torch.from_numpy(np.random.default_rng(2).normal(size=(20, 5, 6)))
    assert all(stats.objective(other) < stats.objective(transform) for other in nudged)
    np.testing.assert_allclose(estimate_fmllr(stats, gmm, smoothing=1e9), identity(5), atol=1e-3)


def test_mllt_makes_correlated_classes_diagonal():
    gmm, clean, pdfs, occupancy = labelled(20000)
    features = clean @ (torch.eye(5) + 0.5 * torch.ones(5, 5).triu(1))
    moments = occupancy.moments(features)
    gmm, _ = diagonal.update(gmm, moments, UpdateSettings())

    def correlation(x):
        return np.abs(np.corrcoef(x[pdfs == 0].T) - np.eye(5)).max()

    assert correlation(features) > 0.4
    for _ in range(10):
        matrix, gain = estimate_mllt(one_group(gmm, features, occupancy), occupancy.moments(features), gmm)
        assert gain > -1e-6
        features = features @ matrix.T.float()
        gmm, _ = diagonal.update(gmm, occupancy.moments(features), UpdateSettings())
    assert correlation(features) < 0.1


def test_lda_is_scikit_learns():
    _, features, pdfs, occupancy = labelled(5000)
    projection, _ = estimate_lda(lda_stats(features, occupancy), dimension=3)
    expected = LinearDiscriminantAnalysis(solver="eigen").fit(features.double(), pdfs).scalings_[:, :3].T
    np.testing.assert_allclose(
        projection.numpy() * np.sign((projection.numpy() * expected).sum(1, keepdims=True)), expected, atol=1e-4
    )


def test_a_singular_covariance_gives_finite_transforms():
    gmm, features, _, occupancy = labelled(500)
    features[:, 1] = features[:, 0]
    features[:, 2] = 0.0
    projection, _ = estimate_lda(lda_stats(features, occupancy), dimension=5)
    assert (features.double() @ projection.T).abs().max() < 100
    gmm = replace(gmm, means=occupancy.moments(features).mean_and_variance().mean.float())
    stats = one_group(gmm, features, occupancy)
    assert estimate_mllt(stats, occupancy.moments(features), gmm)[0].isfinite().all()
    assert estimate_fmllr(stats, gmm, smoothing=0.0).isfinite().all()
    assert torch.equal(estimate_fmllr(stats.map(torch.zeros_like), gmm, smoothing=0.0), identity(5))
