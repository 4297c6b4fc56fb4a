import itertools

import numpy as np
import pytest
import torch
from hmmlearn import hmm
from numpy.testing import assert_allclose, assert_array_equal

from gmmhmm import HMM, UserError

NAMES = ("startprob_", "transmat_", "emissionprob_", "weights_", "means_", "covars_")
KINDS = {
    "diag": {},
    "full": {"covariance_type": "full"},
    "diag mixtures": {"n_mix": 2},
    "full mixtures": {"covariance_type": "full", "n_mix": 2},
    "discrete": {"n_symbols": 5},
}
LENGTHS = [70, 1, 33, 2, 94]


def parameters(kind, seed=0):
    random = np.random.default_rng(seed)
    options = KINDS[kind]
    chain = {"startprob_": random.dirichlet([4] * 3), "transmat_": 0.5 * np.eye(3) + 0.5 * random.dirichlet([4] * 3, 3)}
    if "n_symbols" in options:
        return chain | {"emissionprob_": random.dirichlet([1] * 5, 3)}
    shape = (3, 2) if "n_mix" in options else (3,)
    roots = random.normal(0, 0.6, (*shape, 2, 2))
    covariances = roots @ roots.swapaxes(-1, -2) + 0.5 * np.eye(2)
    chain["means_"] = random.normal(0, 2, (*shape, 2))
    chain["covars_"] = covariances if "covariance_type" in options else covariances.diagonal(0, -1, -2)
    return chain | ({"weights_": random.dirichlet([5] * 2, 3)} if "n_mix" in options else {})


def given(model, values):
    for name, value in values.items():
        setattr(model, name, np.array(value))
    return model


def ours(kind, **settings):
    return given(HMM(3, **KINDS[kind], tol=-np.inf, variance_floor=0, **settings), parameters(kind))


def peer(kind, iterations=1):
    options = KINDS[kind]
    common = {"n_iter": iterations, "tol": -np.inf, "init_params": ""}
    if "n_symbols" in options:
        return given(hmm.CategoricalHMM(3, n_features=5, **common), parameters(kind))
    if "n_mix" in options:
        return given(hmm.GMMHMM(3, **options, **common), parameters(kind))
    model = hmm.GaussianHMM(3, **options, covars_prior=0, **common)
    model.n_features = 2
    return given(model, parameters(kind))


def data(kind):
    return peer(kind).sample(sum(LENGTHS), random_state=1)[0]


@pytest.mark.parametrize("kind", KINDS)
def test_inference_agrees_with_hmmlearn(kind, monkeypatch):
    monkeypatch.setattr("gmmhmm.estimators.base._CPU_FRAMES", 150)
    model = ours(kind)
    other = peer(kind)
    X = data(kind)
    assert_allclose(model.score(X, LENGTHS), other.score(X, LENGTHS), rtol=1e-9)
    assert_allclose(model.score_sequences(X, LENGTHS)[2], other.score(X[71:104]), rtol=1e-9)
    assert_allclose(model.predict_proba(X, LENGTHS), other.predict_proba(X, LENGTHS), atol=1e-7)
    for value, expected in zip(model.score_samples(X, LENGTHS), other.score_samples(X, LENGTHS), strict=True):
        assert_allclose(value, expected, atol=1e-7)
    uncounted = 2 if "mixtures" in kind else 0  # hmmlearn counts the weights of one state, and not of all three
    assert_allclose(model.aic(X, LENGTHS), other.aic(X, LENGTHS) + 2 * uncounted, rtol=1e-9)
    assert_allclose(model.bic(X, LENGTHS), other.bic(X, LENGTHS) + np.log(len(X)) * uncounted, rtol=1e-9)
    best, states = model.decode(X, LENGTHS)
    other_best, other_states = other.decode(X, LENGTHS)
    assert_allclose(best, other_best, rtol=1e-9)
    assert_array_equal(states, other_states)


@pytest.mark.parametrize("kind", KINDS)
def test_training_agrees_with_hmmlearn(kind, monkeypatch):
    monkeypatch.setattr("gmmhmm.estimators.base._CPU_FRAMES", 150)
    iterations = 1 if "mixtures" in kind else 6
    X = data(kind)
    model = ours(kind, n_iter=iterations).fit(X, LENGTHS)
    other = peer(kind, iterations).fit(X, LENGTHS)
    expected = {name: getattr(other, name) for name in NAMES if getattr(model, name) is not None}
    if kind == "diag":
        expected["covars_"] = other.covars_.diagonal(0, 1, 2)
    if "mixtures" in kind:  # hmmlearn takes these about the old means
        move = other.means_ - parameters(kind)["means_"]
        expected["covars_"] = other.covars_ - (move[..., None] * move[..., None, :] if "full" in kind else move**2)
    for name, value in expected.items():
        assert_allclose(getattr(model, name), value, atol=1e-6, err_msg=name)
    assert_allclose(model.history_, list(other.monitor_.history), rtol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_samples_follow_the_model_and_fit_finds_it_from_nothing(kind):
    truth = ours(kind)
    X, states = truth.sample(4000, random_state=0)
    moves = np.bincount(3 * states[:-1] + states[1:]).reshape(3, 3)
    assert_allclose(moves / moves.sum(1, keepdims=True), truth.transmat_, atol=0.05)
    other, other_states = peer(kind).sample(1500, random_state=0)
    for state in range(3):
        a, b = X[states == state], other[other_states == state]
        assert_allclose(a.mean(0), b.mean(0), atol=0.3)
        assert_allclose(np.cov(a.T), np.cov(b.T), atol=0.3, rtol=0.3)
    model = HMM(3, **KINDS[kind], n_iter=60, tol=1e-6).fit(X)
    assert np.diff(model.history_).min() > -1e-6
    assert model.score(X) / len(X) > truth.score(X) / len(X) - 0.06


def test_results_come_in_the_form_of_the_input():
    model = ours("diag")
    X = data("diag")
    pieces = np.split(X, np.cumsum(LENGTHS)[:-1])
    expected = model.predict(X, LENGTHS)
    for sequences in (pieces, [piece.tolist() for piece in pieces]):
        states = model.predict(sequences)
        assert [len(path) for path in states] == LENGTHS
        assert (np.concatenate(states) == expected).all()
    with torch.inference_mode():
        posteriors = model.predict_proba([torch.from_numpy(piece).float() for piece in pieces])
    assert_allclose(torch.cat(posteriors), model.predict_proba(X, LENGTHS), atol=1e-5)
    assert model.score(X.tolist()) == model.score(X)
    assert model.score(X.reshape(4, 50, 2)) == model.score(X, [50] * 4)
    assert model.score(X.reshape(4, 50, 2)) != model.score(X)
    symbols = ours("discrete")
    assert symbols.score([[0, 1], [4, 2]]) == symbols.score([[0], [1], [4], [2]], [2, 2])
    assert symbols.score([0, 1, 4]) == symbols.score([[0], [1], [4]])


def segmentations(model, X):
    """Every way to cut X into visits: (probability, visits as (state, length))."""
    states, longest = model.durations_.shape
    for count in range(1, len(X) + 1):
        for lengths in itertools.product(range(1, longest + 1), repeat=count):
            if sum(lengths) != len(X):
                continue
            for path in itertools.product(range(states), repeat=count):
                factors = [model.startprob_[path[0]], *model.transmat_[path[:-1], path[1:]]]
                factors += [
                    *model.durations_[path, np.array(lengths) - 1],
                    *model.emissionprob_[np.repeat(path, lengths), X],
                ]
                yield np.prod(factors), list(zip(path, lengths))


def test_explicit_durations_against_enumeration():
    model = ours("discrete", max_duration=3, n_iter=1)
    X = [0, 3, 3, 1, 4]
    model.durations_ = np.random.default_rng(0).dirichlet([2] * 3, 3)
    paths = list(segmentations(model, X))
    total = sum(p for p, _ in paths)
    counts = np.zeros((3, 3))
    posteriors = np.zeros((len(X), 3))
    for probability, visits in paths:
        posteriors[np.arange(len(X)), np.repeat(*zip(*visits))] += probability / total
        for state, length in visits:
            counts[state, length - 1] += probability
    assert_allclose(model.score(X), np.log(total))
    assert_allclose(model.predict_proba(X), posteriors, atol=1e-7)
    assert_allclose(model.score_samples(X)[0], np.log(total))
    free = 2 + 3 * 2 + 3 * 2 + 3 * 4  # of the start, the transitions, the durations and the outputs
    assert_allclose(model.bic(X), free * np.log(len(X)) - 2 * np.log(total))
    best, visits = max(paths)
    assert_allclose(model.decode(X)[0], np.log(best))
    assert_array_equal(model.predict(X), np.repeat(*zip(*visits)))
    assert_allclose(model.fit(X).durations_, counts / counts.sum(1, keepdims=True), atol=1e-7)


def test_durations_are_learned_and_beat_self_loops():
    durations = [[0, 0, 0.1, 0.8, 0.1, 0], [0.5, 0, 0, 0, 0, 0.5]]
    values = {"startprob_": [1, 0], "transmat_": [[0, 1], [1, 0]], "means_": [[0], [3]], "covars_": [[1], [1]]}
    X, _ = given(HMM(2, max_duration=6), values | {"durations_": durations}).sample(3000)
    model = HMM(2, max_duration=6).fit(X)
    assert model.converged_
    assert_allclose(model.durations_[model.means_[:, 0].argsort()], durations, atol=0.06)
    assert model.score(X) > HMM(2).fit(X).score(X) + 300


@pytest.mark.parametrize("topology, reach", [("linear", 1), ("bakis", 2)])
def test_left_to_right_models_stay_so(topology, reach):
    random = np.random.default_rng(0)
    paths = [np.repeat(np.arange(4), random.integers(3, 9, 4)) for _ in range(20)]
    X = [np.array([5.0, 0, 5, 10])[path] + random.normal(0, 0.3, len(path)) for path in paths]
    model = HMM(4, topology=topology).fit(X)
    assert_array_equal(model.transmat_ > 0, np.triu(np.tril(np.ones((4, 4)), reach)))
    assert_array_equal(np.concatenate(model.predict(X)), np.concatenate(paths))
    free_transitions = {"linear": 3, "bakis": 5}[topology]
    assert_allclose(model.aic(X), 2 * (free_transitions + 4 + 4) - 2 * model.score(X))


@pytest.mark.parametrize("covariance", ["diag", "full"])
def test_degenerate_data_gives_a_finite_model(covariance):
    column = np.array([1.0, 1, 1, 2, 2, 2])
    X = np.stack([column, 2 * column, 0 * column], 1)
    assert np.isfinite(HMM(4, covariance, n_mix=2, n_iter=5).fit(X).score(X))


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: HMM(0), "n_components=0"),
        (lambda: HMM(2, "tied"), "one of diag, full"),
        (lambda: HMM(2, n_symbols=3, n_mix=2), "leave out n_mix"),
        (lambda: HMM(2).score([1.0]), "Call fit first"),
        (lambda: HMM(2).fit([]), "at least one sample"),
        (lambda: HMM(2).fit([1.0, np.nan]), "NaN"),
        (lambda: HMM(2).fit(["a"]), "array of numbers"),
        (lambda: HMM(2).fit(np.array([1j, 2])), "Complex data"),
        (lambda: HMM(2).fit([1.0, 2.0], [3]), "add up to the 2 rows"),
        (lambda: HMM(2).fit([np.ones((3, 2)), np.ones((3, 1))]), "number of features"),
        (lambda: ours("diag").score(np.ones((4, 5))), r"means_ must have the shape \[3, 5\]"),
        (lambda: ours("discrete").score([0, 5]), "from 0 to 4"),
        (lambda: given(ours("diag"), {"startprob_": [1, 1, 1]}).sample(), "sum to one"),
        (lambda: given(ours("full"), {"covars_": np.ones((3, 2, 2))}).sample(), "positive definite"),
        (lambda: given(HMM(n_symbols=2), {"emissionprob_": [[1, 0]]}).fit([[0, 0], [0, 1]]), "Sequence 1 has"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(UserError, match=message):
        call()


@pytest.mark.cuda
@pytest.mark.parametrize("kind", KINDS)
def test_a_gpu_agrees_with_the_cpu(kind):
    X = data(kind)
    here, there = (ours(kind, n_iter=3, device=device).fit(X, LENGTHS) for device in ("cpu", "cuda"))
    assert_allclose(there.history_, here.history_)
    assert_array_equal(there.predict(X, LENGTHS), here.predict(X, LENGTHS))
