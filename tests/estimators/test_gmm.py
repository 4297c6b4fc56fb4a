import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.mixture import GaussianMixture

from gmmhmm import GMM

CENTRES = np.array([[0.0, 0], [4, 1], [-1, 6]])


def blobs():
    random = np.random.default_rng(0)
    return CENTRES[random.choice(3, 900, p=[0.5, 0.3, 0.2])] + random.normal(size=(900, 2)) @ [[1, 0.5], [0, 0.7]]


@pytest.mark.parametrize("covariance", ["diag", "full"])
def test_agrees_with_scikit_learn_from_the_same_start(covariance):
    X = blobs()
    model = GMM(3, covariance, n_iter=5, tol=-np.inf, variance_floor=0)
    unit = np.ones((3, 2)) if covariance == "diag" else np.stack([np.eye(2)] * 3)
    model.weights_ = np.full(3, 1 / 3)
    model.means_ = X[:3]
    model.covariances_ = unit
    start = {"weights_init": model.weights_, "means_init": X[:3], "precisions_init": unit, "init_params": "random"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that it has not converged
        other = GaussianMixture(3, covariance_type=covariance, max_iter=5, tol=0, reg_covar=0, **start).fit(X)
    model.fit(X)
    for name in ("weights_", "means_", "covariances_"):
        assert_allclose(getattr(model, name), getattr(other, name), atol=1e-9)
    assert_allclose(model.score(X), other.score(X))
    assert_allclose(model.score_samples(X), other.score_samples(X))
    assert_allclose([model.aic(X), model.bic(X)], [other.aic(X), other.bic(X)])
    assert_allclose(model.predict_proba(X), other.predict_proba(X), atol=1e-9)
    assert_array_equal(model.predict(X), other.predict(X))


def test_finds_the_clusters_and_samples_from_them():
    model = GMM(3).fit(blobs())
    assert_allclose(model.means_[np.argsort(-model.weights_)], CENTRES, atol=0.2)
    X, gaussians = model.sample(6000)
    assert_allclose(np.bincount(gaussians) / 6000, model.weights_, atol=0.03)
    assert_allclose(np.cov(X[gaussians == 0].T), model.covariances_[0], atol=0.12)


def test_the_vowel_example_is_far_above_chance():
    pytest.importorskip("espeakng_loader")
    results = runpy.run_path(str(Path(__file__).parents[2] / "examples/vowels.py"))["main"]()
    assert min(results.values()) > 0.5
