"""Results do not depend on the units or the origin of the features."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from scipy.stats import norm

from gmmhmm import GMM, HMM, UserError

MODELS = {
    "gmm diag": lambda: GMM(2, "diag"),
    "gmm full": lambda: GMM(2, "full"),
    "hmm diag": lambda: HMM(2),
    "hmm full": lambda: HMM(2, "full"),
    "diag mixtures": lambda: HMM(2, n_mix=2, n_iter=8),
    "full mixtures": lambda: HMM(2, "full", n_mix=2, n_iter=8),
    "durations": lambda: HMM(2, max_duration=30),
    "left to right": lambda: HMM(2, topology="linear"),
}
UNITS = {
    "small": ([1e-12, 1e-5], [0, 0]),
    "mixed": ([1e12, 1e-12], [-3e15, 1e-8]),
    "far": ([1, 1], [1.7e9, -1.7e9]),
}
STATES = np.repeat([0, 1] * 4, 25)
# Multiples of 2^-20, so that adding 1.7e9 rounds nothing away.
X = np.round((np.random.default_rng(0).normal(size=(200, 2)) + np.outer(STATES, [7, 3])) * 2**20) / 2**20


def covariances(model):
    return model.covars_ if isinstance(model, HMM) else model.covariances_


def squared(model, scale):
    return np.outer(scale, scale) if model.covariance_type == "full" else scale**2


def total(model, data):
    return model.score(data) * (1 if isinstance(model, HMM) else len(data))


def finds_the_states(labels):
    return (labels == STATES).all() or (labels != STATES).all()


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("kind", MODELS)
def test_a_change_of_units_changes_only_the_units_of_the_results(kind, units):
    scale, origin = np.array(UNITS[units], float)
    moved = X * scale + origin
    plain = MODELS[kind]().fit(X)
    model = MODELS[kind]().fit(moved)
    change = len(X) * np.log(scale).sum()
    assert model.converged_ == plain.converged_
    assert_allclose(np.add(model.history_, change), plain.history_, atol=1e-3)
    assert_allclose((model.means_ - origin) / scale, plain.means_, atol=1e-5)
    assert_allclose(covariances(model) / squared(model, scale), covariances(plain), atol=1e-5)
    assert_allclose(total(model, moved) + change, total(plain, X), atol=1e-3)
    assert_array_equal(model.predict(moved), plain.predict(X))
    assert_allclose(model.predict_proba(moved), plain.predict_proba(X), atol=1e-5)
    assert_allclose((model.sample(20)[0] - origin) / scale, plain.sample(20)[0], atol=1e-4)


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("kind", ["gmm diag", "hmm full"])
def test_parameters_that_the_user_sets_are_in_the_users_units(kind, units):
    def fitted(scale, origin):
        model = MODELS[kind]().set_params(n_iter=2)
        model.means_ = np.array([[5.0, 1], [1, 1]]) * scale + origin
        start = np.array([[2, 0.5], [0.5, 1]]) if "full" in kind else np.array([2.0, 1])
        setattr(model, "covars_" if "hmm" in kind else "covariances_", [start * squared(model, scale)] * 2)
        model.fit(X * scale + origin)
        return (model.means_ - origin) / scale, np.add(model.history_, len(X) * np.log(scale).sum())

    means, history = fitted(*np.array(UNITS[units], float))
    plain_means, plain_history = fitted(np.ones(2), np.zeros(2))
    assert_allclose(means, plain_means, atol=1e-5)
    assert_allclose(history, plain_history)


@pytest.mark.parametrize("kind", ["gmm full", "hmm diag"])
@pytest.mark.parametrize(
    "data",
    [
        (X * 1e-12).astype(np.float32),
        torch.from_numpy(X * 1e12).float(),
        (X + 1e5).astype(np.float32),
        (X * 10 + 1.7e9).astype(np.int32),
        torch.from_numpy(X * 1000 + 1.7e12).long(),
        (X * 10 + 100).astype(np.uint8),
    ],
)
def test_every_type_of_number(kind, data):
    assert finds_the_states(np.asarray(MODELS[kind]().fit(data).predict(data)))


@pytest.mark.parametrize("kind", ["gmm diag", "gmm full", "hmm diag", "full mixtures"])
@pytest.mark.parametrize("constant", [0.1, 1e-12, 1.7e9 + 0.1, 1e12 / 3])
def test_a_constant_feature_changes_nothing(kind, constant):
    with_zeros, data = (np.column_stack([X, np.full(len(X), value)]) for value in (0, constant))
    model = MODELS[kind]().fit(data)
    assert finds_the_states(model.predict(data))
    assert (model.means_[..., 2] == constant).all()
    assert_allclose(model.score(data), MODELS[kind]().fit(with_zeros).score(with_zeros))


def test_a_feature_that_varies_by_rounding_alone_is_constant():
    data = np.column_stack([X, np.resize([0.3, 0.1 + 0.2], len(X))])
    assert finds_the_states(GMM(2).fit(data).predict(data))


@pytest.mark.parametrize("seed", range(5))
def test_ties_among_whole_numbers_are_broken_alike_in_all_units(seed):
    counts = np.random.default_rng(seed).integers(0, 5, (120, 2))
    plain = GMM(3, n_iter=0, random_state=seed).fit(counts)
    for scale, origin in (0.1, 0.7), (1e-12, 0), (3, 1.7e9):
        model = GMM(3, n_iter=0, random_state=seed).fit(counts * scale + origin)
        assert_allclose((model.means_ - origin) / scale, plain.means_, atol=1e-5)


@pytest.mark.parametrize("covariance", ["diag", "full"])
@pytest.mark.parametrize("means", [[1.7e9, 1.7e9 + 3], [0, 1.7e9]])
def test_scores_are_exact_far_from_zero_and_beside_an_outlier(covariance, means):
    model = GMM(2, covariance)
    model.weights_ = [0.25, 0.75]
    model.means_ = np.reshape(means, (2, 1))
    model.covariances_ = np.reshape([1.0, 4], (2, 1) if covariance == "diag" else (2, 1, 1))
    data = np.array([0.5, 1.7e9 + 1, 1e15])
    expected = logsumexp(norm.logpdf(data[:, None], means, [1, 2]), b=model.weights_, axis=1)
    assert_allclose(model.score_samples(data), expected, rtol=1e-12)


def test_without_a_floor_narrow_clusters_far_apart_keep_their_variances():
    data = X[:, 0] + 1e5 * STATES
    model = GMM(2, "diag", variance_floor=0).fit(data)
    expected = [data[state == STATES].var() for state in (0, 1)]
    assert_allclose(model.covariances_[model.means_[:, 0].argsort(), 0], expected, rtol=1e-4)


def test_the_loss_from_flooring_the_users_variances_is_not_convergence():
    data = np.column_stack([X, np.zeros(len(X))])
    model = GMM(2, "diag")
    model.means_ = [[3, 1, 0], [4, 2, 0]]
    model.covariances_ = [[9, 9, 1e-24]] * 2
    model.fit(data)
    assert model.history_[1] < model.history_[0]
    assert_allclose(model.means_[:, :2], [X[state == STATES].mean(0) for state in (0, 1)], atol=0.01)


def test_a_lopsided_covariance_is_refused_in_small_units_too():
    model = GMM().fit(X)
    model.covariances_ = np.array([[[1, 0.9], [0, 1]]]) * 1e-20
    with pytest.raises(UserError, match="symmetric"):
        model.score(X)


def test_fit_leaves_the_data_alone():
    data = X.copy()
    GMM(2).fit(data)
    HMM(2).fit(data)
    assert_array_equal(data, X)
