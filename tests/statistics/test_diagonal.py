from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.mixture import GaussianMixture

from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronunciations import Pronunciation
from gmmhmm.statistics import diagonal
from gmmhmm.statistics.mixing_up import mix_up
from gmmhmm.statistics.occupancy import DenseOccupancy
from gmmhmm.statistics.settings import UpdateSettings
from gmmhmm.statistics.transitions import update_lexicon, update_transitions
from tests.models import draw, random_gmm
from tests.statistics.alignments import hard_occupancy

PLAIN = UpdateSettings(variance_smoothing=0.0, variance_floor=0.0)


@pytest.mark.filterwarnings("ignore:Best performing initialization")
@pytest.mark.parametrize("dense", [False, True])
def test_a_step_is_scikit_learns(dense):
    start = random_gmm([19], 5, seed=1, spread=0.7)
    pdfs = np.zeros(3000, int)
    features = draw(random_gmm([19], 5, seed=2, spread=0.7), pdfs, np.random.default_rng(0))
    occupancy = DenseOccupancy(torch.ones(3000, 1)) if dense else hard_occupancy(pdfs, 1)
    ours, diagnostics = diagonal.update(start, diagonal.accumulate(start, features, occupancy), PLAIN)
    weights = start.weights.double() / start.weights.double().sum()
    initial = {
        "weights_init": weights.numpy(),
        "means_init": start.means.numpy(),
        "precisions_init": 1 / start.variances.numpy(),
    }
    peer = GaussianMixture(19, covariance_type="diag", max_iter=1, reg_covar=0, **initial).fit(features.double())
    for found, expected in (
        (ours.weights, peer.weights_),
        (ours.means, peer.means_),
        (ours.variances, peer.covariances_),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-3)
    assert 0 < diagnostics["gain"] <= (ours.score(features) - start.score(features)).mean()


def test_a_starved_state_keeps_its_parameters_and_a_collapsed_one_is_floored():
    gmm = random_gmm([2, 2, 1], 3)
    pdfs = np.repeat([0, 1, 2], [500, 1, 50])
    features = draw(gmm, pdfs, np.random.default_rng(0))
    features[501:] = 1.0
    settings = UpdateSettings(variance_floor=0.01)
    new, diagnostics = diagonal.update(gmm, diagonal.accumulate(gmm, features, hard_occupancy(pdfs, 3)), settings)
    for name in ("weights", "means", "variances"):
        assert torch.equal(getattr(new, name)[2:4], getattr(gmm, name)[2:4])
    np.testing.assert_allclose(new.variances[4], 0.01 * features.var(0, unbiased=False), rtol=1e-3)
    assert (diagnostics["starved"], diagnostics["floored"]) == (2, 3)


def test_mixing_up_follows_occupancy_and_keeps_each_mean():
    gmm = random_gmm([1, 1, 2, 1], 4)
    settings = UpdateSettings(split_count=20.0, split_power=0.25)
    grown = mix_up(gmm, torch.tensor([160000.0, 10000.0, 45.0, 0.0]), 33, settings, seed=0)
    assert grown.sizes.tolist() == [20, 10, 2, 1]
    np.testing.assert_allclose(grown.sum_by_pdf(grown.weights), 1, atol=1e-6)
    grown_means = grown.sum_by_pdf(grown.weights[:, None] * grown.means)
    np.testing.assert_allclose(grown_means, gmm.sum_by_pdf(gmm.weights[:, None] * gmm.means), atol=1e-5)


def test_mixing_up_drops_a_starved_gaussian():
    gmm = replace(random_gmm([3], 2), weights=torch.tensor([0.5, 1e-5, 0.5]))
    assert torch.equal(mix_up(gmm, torch.tensor([100.0]), 2, PLAIN, seed=0).means, gmm.means[[0, 2]])


def test_transitions_are_floored_and_keep_their_zeros():
    old = torch.tensor([[0.5, 0.5, 0.0], [0.5, 0.5, 0.0], [0.2, 0.3, 0.5]])
    counts = torch.tensor([[30.0, 10, 0], [100, 0, 0], [0, 1, 0]]).double()
    expected = [[0.75, 0.25, 0], [1 / 1.01, 0.01 / 1.01, 0], [0.2, 0.3, 0.5]]
    np.testing.assert_allclose(update_transitions(old, counts, UpdateSettings()), expected, atol=1e-6)


def test_pronunciation_and_silence_probabilities_follow_their_counts():
    one, two = Pronunciation(("A",)), Pronunciation(("B",))
    lexicon = Lexicon({"a": (one, two), "b": (two,), "unseen": (one, two)})
    new, overall = update_lexicon(lexicon, ["a", "b"], np.array([[19.0, 0], [79, 0], [0, 100]]))
    assert overall == pytest.approx(101 / 200)
    assert [variant.probability for variant in new.entries["a"]] == [0.25, 1]
    assert new.entries["a"][1].silence_after == pytest.approx(4 * overall / 83, abs=1e-4)
    assert new.entries["b"][0].silence_after == pytest.approx((100 + 4 * overall) / 104, abs=1e-4)
    assert new.entries["unseen"] == (one, two)
