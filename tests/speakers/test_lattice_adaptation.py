"""Further adaptation, on a speaker's lattices."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import gmmhmm
from gmmhmm.search.compute import Compute
from gmmhmm.speakers import lattice_adaptation
from gmmhmm.speakers.lattice_adaptation import LatticeAdapter
from tests.toy import sentence, speak

UPDATES = ("estimate_mean_shifts", "estimate_map")


@pytest.fixture(scope="module")
def speech():
    """Over a minute of a speaker who is higher than any in training."""
    random = np.random.default_rng(0)
    texts = [sentence(random, 6) for _ in range(30)]
    return [speak(words, random, pitch=1.08)[0] for words in texts], [" ".join(words) for words in texts]


@pytest.fixture
def best_scores(model, toy, speech):
    def decode():
        audios, texts = speech
        results = gmmhmm.Recognizer(model, toy.lm).transcribe_batch(audios, speakers=[0] * len(audios))
        assert [result.text for result in results] == texts
        return np.array([result.nbest(1)[0].score for result in results])

    return decode


def test_only_a_speaker_with_over_a_minute_is_adapted_to_again(model, toy, speech, monkeypatch):
    audios, _ = speech
    sizes = []
    monkeypatch.setattr(LatticeAdapter, "__call__", lambda *call: sizes.append(len(call[-1])) or call[-1])
    results = gmmhmm.Recognizer(model, toy.lm).transcribe_batch(audios[:5] + audios, speakers=[0] * 5 + [1] * 30)
    assert sizes == [30] and all(result.adapted for result in results)


@pytest.mark.parametrize("engine", ["native", pytest.param("k2", marks=pytest.mark.k2)])
def test_a_device_s_lattices_get_the_same_scores(model, toy, speech, best_scores, engine, monkeypatch):
    on_cpu = best_scores()
    audios, _ = speech
    monkeypatch.setattr(Compute, "on", lambda *_, **__: Compute(dense=True))
    results = gmmhmm.Recognizer(model, toy.lm, engine=engine).transcribe_batch(audios, speakers=[0] * len(audios))
    np.testing.assert_allclose([result.nbest(1)[0].score for result in results], on_cpu, rtol=1e-3)


def test_with_nothing_adapted_the_search_s_own_scores_come_back(best_scores, monkeypatch):
    """So each link's frame, pdf and transition are found again."""
    with monkeypatch.context() as patch:
        patch.setattr(LatticeAdapter, "__call__", lambda self, batch, transform, lattices: lattices)
        searched = best_scores()
    monkeypatch.setattr(LatticeAdapter, "_better_transform", lambda self, batch, pdfs, transform: transform)
    for update in UPDATES:
        monkeypatch.setattr(lattice_adaptation, update, lambda gmm, *_: gmm)
    np.testing.assert_allclose(best_scores(), searched, rtol=1e-5)


def test_after_mmi_the_earlier_gaussians_are_adapted_and_the_later_ones_score(model, toy, speech, monkeypatch):
    gmm = model.output
    earlier = replace(gmm, means=gmm.means + 0.3, variances=gmm.variances * 1.5, weights=gmm.weights.sqrt())
    audios, _ = speech

    def scores(model):
        results = gmmhmm.Recognizer(model, toy.lm).transcribe_batch(audios, speakers=[0] * len(audios))
        return [result.nbest(1)[0].score for result in results]

    adapted = []
    monkeypatch.setattr(LatticeAdapter, "_better_transform", lambda self, batch, pdfs, transform: transform)
    for update in UPDATES:
        monkeypatch.setattr(lattice_adaptation, update, lambda gmm, *_: adapted.append(gmm) or gmm)
    after_mmi = scores(replace(model, ml_output=earlier))
    assert adapted and all(each is earlier for each in adapted)
    np.testing.assert_allclose(after_mmi, scores(model), rtol=1e-5)


def test_each_update_from_the_other_folds_fits_the_speaker_better(best_scores, monkeypatch):
    total = best_scores().sum()
    for update in reversed(UPDATES):
        monkeypatch.setattr(lattice_adaptation, update, lambda gmm, *_: gmm)
        with_update, total = total, best_scores().sum()
        assert with_update > total


def test_no_frame_is_scored_by_gaussians_that_it_moved(best_scores, monkeypatch):
    held_out_gmms = LatticeAdapter._held_out_gmms
    unmoved = []

    def also_with_the_first_fold_changed(adapter, features, pdfs):
        gmms = held_out_gmms(adapter, features, pdfs)
        in_first_fold = lattice_adaptation._fold_of(np.arange(len(features)), len(features)) == 0
        others = held_out_gmms(adapter, features + torch.from_numpy(in_first_fold)[:, None], pdfs)
        unmoved.extend(torch.allclose(gmm.means, other.means, atol=1e-4) for gmm, other in zip(gmms, others))
        return gmms

    monkeypatch.setattr(LatticeAdapter, "_held_out_gmms", also_with_the_first_fold_changed)
    best_scores()
    assert unmoved == [True, False, False, False, False] * lattice_adaptation._ROUNDS
