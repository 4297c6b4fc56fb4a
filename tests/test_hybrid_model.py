"""A model with a network serves every command and class, with no further setting."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch

import gmmhmm
from gmmhmm import hybrid
from gmmhmm.errors import UserError
from gmmhmm.search.compute import Compute
from tests.processes import report
from tests.toy import RATE, sentence, speak


@pytest.fixture(scope="module")
def model(hybrid_run):
    return gmmhmm.load(hybrid_run)


@pytest.fixture(scope="module")
def speech():
    random = np.random.default_rng(3)
    audios, times = zip(*(speak(sentence(random, 5), random) for _ in range(6)))
    return list(audios), [" ".join(word for word, _, _ in words) for words in times], times


def starts(results):
    return [word.start for result in results for word in result.words]


def test_the_words_come_from_the_network(model, toy, speech):
    """With its output layer in reverse order, the Gaussians alone would still be right."""
    audios, texts, _ = speech
    weights = model.network.weights
    reversed_layer = {name: weights[name].flip(0) for name in ("output.matrix", "output.bias")}
    spoilt = replace(model, network=replace(model.network, weights=weights | reversed_layer))
    assert gmmhmm.Recognizer(model, toy.lm).transcribe(audios[0]).text == texts[0]
    assert gmmhmm.Recognizer(spoilt, toy.lm).transcribe(audios[0]).text != texts[0]
    assert gmmhmm.Aligner(model).align(audios[0], texts[0]).confidence > 0.6
    assert gmmhmm.Aligner(spoilt).align(audios[0], texts[0]).confidence < 0.3


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("adapt", [False, True])
def test_recognition_and_alignment(model, toy, speech, adapt, dense, monkeypatch):
    audios, texts, times = speech
    speakers = [0] * len(audios)
    monkeypatch.setattr(Compute, "on", lambda *_, **__: Compute(dense=dense))
    heard = gmmhmm.Recognizer(model, toy.lm, adapt=adapt).transcribe_batch(audios, speakers=speakers)
    aligned = gmmhmm.Aligner(model, adapt=adapt).align_batch(audios, texts, speakers=speakers)
    assert [result.text for result in heard] == texts
    assert {result.adapted for result in (*heard, *aligned)} == {adapt}
    assert [result.flags for result in aligned if result.flags] == []
    for results in (heard, aligned):
        np.testing.assert_allclose(starts(results), [start for words in times for _, start, _ in words], atol=0.05)


def test_a_wrong_transcript_is_flagged(model, speech):
    audios, texts, _ = speech
    assert gmmhmm.Aligner(model).align(audios[0], texts[1]).flags


def test_a_long_recording(model, toy, speech):
    audios, texts, times = speech
    audios, times, text = 4 * audios, 4 * times, " ".join(4 * texts)
    offsets = np.cumsum([0, *map(len, audios)]) / RATE
    assert offsets[-1] > 45
    truth = [offset + start for offset, words in zip(offsets, times) for _, start, _ in words]
    samples = np.concatenate(audios)
    for result in (gmmhmm.Aligner(model).align(samples, text), gmmhmm.Recognizer(model, toy.lm).transcribe(samples)):
        np.testing.assert_allclose(starts([result]), truth, atol=0.05)


def test_a_long_recording_under_a_grammar_stays_one_sentence(model, speech, write):
    audios, texts, _ = speech
    text = " ".join(4 * texts)
    recognizer = gmmhmm.Recognizer(model, grammar=write("one.gram", f"public <s> = {text};"))
    result = recognizer.transcribe(np.concatenate(4 * audios))
    assert result.text == text and result.complete


def test_isolated_words_and_copies(model):
    recognizer = gmmhmm.Recognizer(model, isolated=True)
    samples, _ = speak(["miku"], np.random.default_rng(0))
    result = recognizer.transcribe(samples)
    assert result.text == "miku" and pickle.loads(pickle.dumps(recognizer)).transcribe(samples) == result


def test_the_user_s_own_network_takes_its_place(model, toy, speech):
    audios, texts, _ = speech
    flat = torch.nn.Linear(model.front_end.dimension, model.tree.pdf_count)
    torch.nn.init.zeros_(flat.weight)
    torch.nn.init.zeros_(flat.bias)
    assert gmmhmm.Recognizer(model, toy.lm, network=flat).transcribe(audios[0]).text != texts[0]


def test_the_commands(hybrid_run, toy, gmmhmm_cli, tmp_path):
    inputs = [f"model={hybrid_run}", f"data={toy.test}"]
    gmmhmm_cli("decode", *inputs, f"lm={toy.lm}", "lattices=true", f"out={tmp_path}/decode")
    gmmhmm_cli("align", *inputs, f"out={tmp_path}/align")
    gmmhmm_cli("export", *inputs, f"out={tmp_path}/export")
    gmmhmm_cli("calibrate", *inputs, f"labels={tmp_path}/align/phones.ctm", f"out={tmp_path}/calibrated")
    assert report(tmp_path / "decode")["wer"] < 5
    assert report(tmp_path / "align")["counts"]["aligned"] == len(toy.truth)
    assert report(tmp_path / "export")["skipped"] == []
    assert gmmhmm.load(tmp_path / "calibrated").network
    with pytest.raises(UserError, match="stages/sat"):
        gmmhmm_cli("adapt", *inputs, f"out={tmp_path}/adapted")


def test_frames_are_features_and_not_the_network_s_scores(model, toy):
    data = hybrid.frames(model, toy.test / "s0")
    assert {features.shape[1] for features in data.features.values()} == {model.front_end.dimension}
