"""What a release pickled still opens, and gives what it gave then.

`fixtures/pickles-1` was written by commit bf83c3d, and is never to be written again.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import torch

import gmmhmm
from tests.toy import speak

FOLDER = Path(__file__).parents[1] / "fixtures/pickles-1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
FRAMES = np.array(EXPECTED["frames"])

needs_generators = pytest.mark.skipif(
    not hasattr(torch.Generator, "__setstate__"), reason="this torch is too old for the generator in these pickles"
)


def opened(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@needs_generators
@pytest.mark.parametrize("name", ["hmm", "hmm_full", "hmm_discrete", "gmm"])
def test_a_fitted_estimator_scores_predicts_samples_and_fits_on(name):
    estimator = opened(name)
    data = np.array(EXPECTED["symbols"]) if name == "hmm_discrete" else FRAMES
    assert estimator.score(data) == pytest.approx(EXPECTED[name]["score"], rel=1e-6)
    assert estimator.predict(data).tolist() == EXPECTED[name]["predict"]
    assert estimator.history_ == EXPECTED[name]["history"]
    assert len(estimator.sample(5)[0]) == 5
    assert estimator.fit(data).history_[-1] >= EXPECTED[name]["history"][-1] - 1e-6


@needs_generators
def test_an_unfitted_estimator_keeps_its_settings():
    assert opened("hmm_unfitted").fit(FRAMES).history_ == pytest.approx(EXPECTED["hmm_unfitted"]["history"], rel=1e-6)


@needs_generators
def test_an_estimators_settings_can_be_read_and_changed():
    assert opened("gmm").get_params() == gmmhmm.GMM(2, n_iter=7, variance_floor=0.001).get_params()
    estimator = pickle.loads(pickle.dumps(opened("hmm_full")))
    assert estimator.get_params() == gmmhmm.HMM(2, "full", max_duration=25, n_iter=5, tol=0.001).get_params()
    assert estimator.n_features_in_ == 2
    estimator.set_params(n_components=3, n_iter=1).fit(FRAMES)
    assert (len(estimator.history_), len(estimator.means_)) == (1, 3)


@pytest.mark.parametrize("name", ["ngram", "classes"])
def test_a_language_model_keeps_its_perplexity(name, write):
    text = write("text.txt", "go left\ngo right\nstop\ngo left now\n")
    assert gmmhmm.lm.perplexity(opened(name), text).perplexity == pytest.approx(EXPECTED[name]["perplexity"])


def test_a_grammar_keeps_its_sentences():
    sentences = {" ".join(words) for words in opened("grammar").sample(100, seed=0)}
    assert sentences == {"go left", "go right", "go left now", "go right now"}


def test_graphs_keep_their_likelihood():
    scores = torch.tensor(-(FRAMES[None, :5] ** 2)).float()
    total = gmmhmm.ops.log_likelihood(scores, [5], opened("graphs"))
    assert float(total) == pytest.approx(EXPECTED["graphs"]["log_likelihood"], rel=1e-6)


def test_results_and_the_model_that_gave_them():
    assert [word.start for word in opened("alignment").words] == EXPECTED["alignment"]["starts"]
    assert opened("transcription").text == opened("transcription").nbest(2)[0].text == "kami sum"
    samples, _ = speak(["kami", "sum"], np.random.default_rng(0))
    words = gmmhmm.Aligner(opened("model")).align(samples, "kami sum").words
    assert [word.start for word in words] == pytest.approx(EXPECTED["alignment"]["starts"], abs=0.011)
