"""The estimators follow scikit-learn's protocol, and keep what they did before they did."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from sklearn.utils.validation import check_is_fitted

from gmmhmm import GMM, HMM, UserError

STATES = np.repeat([0, 1] * 6, 10)
X = np.random.default_rng(0).normal(size=(120, 2)) + 6 * STATES[:, None]

both = pytest.mark.parametrize("kind", [GMM, HMM])


@both
def test_settings_changed_after_construction_take_effect(kind):
    settings = {"n_components": 3, "covariance_type": "full", "n_iter": 5, "tol": -np.inf, "variance_floor": 0.3}
    settings["random_state"] = 4
    model = kind()
    for name, value in settings.items():
        setattr(model, name, value)
    assert len(model.fit(X).history_) == 5
    assert model.history_ == kind(**settings).fit(X).history_


@both
def test_bad_settings_are_named_at_construction_or_at_the_next_use(kind):
    with pytest.raises(UserError, match="n_iter=-1"):
        kind(n_iter=-1)
    with pytest.raises(UserError, match="n_iter="):
        kind().set_params(n_iter=[5]).fit(X)
    with pytest.raises(UserError, match="Did you mean 'n_iter'"):
        kind().set_params(n_itr=5)


@both
def test_a_second_fit_goes_on_from_the_first(kind):
    model = kind(3, n_iter=2, tol=-np.inf).fit(X)
    model.n_iter = 3
    assert_allclose(model.fit(X).history_, kind(3, n_iter=5, tol=-np.inf).fit(X).history_[2:])


@pytest.mark.parametrize(
    "change",
    [
        {"n_components": 2},
        {"covariance_type": "full"},
        {"n_mix": 2},
        {"topology": "linear"},
        {"max_duration": 12},
        {"random_state": 1},
    ],
)
def test_a_fit_starts_afresh_once_the_settings_ask_for_another_start(change):
    model = HMM(3, n_iter=3).fit(X).fit(X).set_params(**change)
    assert model.fit(X).history_ == clone(model).fit(X).history_


def test_a_fresh_start_keeps_what_the_user_set():
    model = HMM(2)
    model.transmat_ = [[0.5, 0.5], [0, 1]]
    model.fit(X).fit(X)
    model.startprob_ = [1, 0]
    model.set_params(covariance_type="full", n_iter=0).fit(X)
    assert model.transmat_.tolist() == [[0.5, 0.5], [0, 1]]
    assert model.startprob_.tolist() == [1, 0]
    assert model.covars_.shape == (2, 2, 2)


@both
def test_a_clone_has_the_settings_and_is_not_fitted(kind):
    model = kind(np.int64(2), tol=1, device=torch.device("cpu")).fit(X)
    check_is_fitted(model)
    assert model.n_features_in_ == 2
    twin = clone(model)
    assert twin.get_params() == model.get_params()
    assert (twin.means_, twin.history_, twin.converged_) == (None, [], False)
    assert not hasattr(twin, "n_features_in_")
    with pytest.raises(NotFittedError):
        check_is_fitted(twin)


def test_repr_shows_what_differs_from_the_defaults():
    assert repr(GMM()) == "GMM()"
    assert repr(HMM(3, "full", random_state=None)) == "HMM(n_components=3, covariance_type='full', random_state=None)"


@both
@pytest.mark.parametrize("y", [None, STATES, STATES + 1, np.ones(120), ["a"] * 120, np.eye(2)[STATES]])
def test_a_pipeline_ignores_y(kind, y):
    scaled = StandardScaler().fit_transform(X)
    pipeline = make_pipeline(StandardScaler(), kind(2)).fit(X, y)
    alone = kind(2).fit(scaled)
    assert pipeline.score(X, y) == alone.score(scaled) == alone.score(scaled, y=y)
    assert_array_equal(pipeline.predict(X), alone.predict(scaled))


def test_lengths_come_second_or_by_name_or_through_a_pipeline():
    expected = HMM(2).fit([X[:50], X[50:]]).history_
    assert expected != HMM(2).fit(X).history_
    assert HMM(2).fit(X, [50, 70]).history_ == expected
    assert HMM(2).fit(X=X, lengths=[50, 70]).history_ == expected
    assert make_pipeline(HMM(2)).fit(X, STATES, hmm__lengths=[50, 70])[-1].history_ == expected
    assert HMM(2).fit([X[:50], X[50:]], [1, 1]).history_ == expected
    with pytest.raises(UserError, match="add up"):
        HMM(2).fit(X, lengths=STATES)


@pytest.mark.filterwarnings("error")
def test_a_one_for_each_sample_is_lengths_with_a_warning_unless_it_is_named():
    model = HMM(2).fit(X)
    ones = np.ones(len(X), int)
    with pytest.warns(UserWarning, match="could be y or lengths"):
        assert model.score(X, ones) == model.score(X, lengths=ones)
    assert model.score(X, y=ones) == model.score(X) != model.score(X, lengths=ones)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", [torch.as_tensor, np.asarray, list, np.ndarray.tolist])
@pytest.mark.parametrize("n_symbols", [None, 3])
def test_the_lengths_of_a_padded_batch_are_not_ignored_in_silence(form, n_symbols):
    lengths = [8, 3, 5]
    whole = np.arange(24).reshape(3, 8, 1) % 3
    padded = whole * (np.arange(8) < np.array(lengths)[:, None])[..., None]
    model = HMM(n_symbols=n_symbols).fit(form(whole), lengths)  # with no padding, they are labels
    for method in (model.score, model.fit):
        with pytest.warns(UserWarning, match="padded batch"):
            method(form(padded), lengths)
    assert model.score(form(padded), y=lengths) == model.score(form(padded))


@both
def test_masked_samples_are_refused(kind):
    with pytest.raises(UserError, match="masked values"):
        kind().fit(np.ma.masked_equal([1.0, 2.0, 3.0, -999.0], -999))
    assert_allclose(kind().fit(np.ma.masked_equal([1.0, 2.0, 3.0], -999)).means_, [[2.0]])


@both
def test_model_selection(kind):
    search = GridSearchCV(kind(), {"n_components": np.arange(1, 3)}, cv=3, error_score="raise").fit(X, STATES)
    assert search.best_params_ == {"n_components": 2}
    by_hand = [kind(2).fit(X[train]).score(X[test]) for train, test in KFold(3).split(X)]
    assert_allclose(cross_val_score(kind(2), X, STATES, cv=3), by_hand)


def test_cross_validation_of_whole_sequences():
    sequences = np.split(X, [25, 60, 90])
    scores = cross_val_score(HMM(2), sequences, cv=2)
    assert scores[0] == HMM(2).fit(sequences[2:]).score(sequences[:2])


@both
def test_every_form_of_random_state(kind):
    def draws(random_state):
        return kind(2, random_state=random_state).fit(X).sample(3)[0].tolist()

    assert draws(None) != draws(None)
    model = kind(2).fit(X)
    for make in (int, np.random.RandomState, np.random.default_rng):
        assert draws(make(1)) == draws(make(1)) != draws(make(2))
        assert_array_equal(model.sample(3, make(1))[0], model.sample(3, make(1))[0])
        assert clone(kind(random_state=make(1))).fit(X).converged_


@both
def test_a_pickle_or_a_copy_goes_on_with_the_same_random_numbers(kind):
    model = kind(2).fit(X)
    first, _ = model.sample(3)
    twins = [pickle.loads(pickle.dumps(model)), copy.deepcopy(model)]
    second, _ = model.sample(3)
    assert (first != second).all()
    for twin in twins:
        assert_array_equal(twin.sample(3)[0], second)
        assert twin.score(X) == model.score(X)


def test_scikit_learn_is_not_imported():
    program = "import sys, gmmhmm; repr(gmmhmm.GMM().fit([1, 2])); gmmhmm.HMM(); assert 'sklearn' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_own_checks():
    results = check_estimator(GMM(), on_fail=None)
    failed = {result["check_name"] for result in results if result["status"] == "failed"}
    assert failed <= {
        "check_do_not_raise_errors_in_init_or_set_params",  # the constructor refuses bad settings
        "check_fit1d",  # a vector is samples of one feature
        "check_fit2d_predict1d",  # these four get a UserError, and want another class or other words
        "check_estimators_unfitted",
        "check_dtype_object",
        "check_estimators_empty_data_messages",
    }
    assert len(results) > 30
