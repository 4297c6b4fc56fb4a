import subprocess
import sys

import numpy as np
import pytest
import soundfile
import torch

import gmmhmm
from tests.toy import RATE, sentence, speak


def errors(words, truth):
    assert [word.label for word in words] == [word for word, _, _ in truth]
    return np.abs([(word.start - start, word.end - end) for word, (_, start, end) in zip(words, truth)])


def test_paths_arrays_and_tensors_give_the_same(aligner, tmp_path):
    samples, truth = speak(["kami", "sum", "ski"], np.random.default_rng(1))
    soundfile.write(tmp_path / "a.wav", samples, RATE, "FLOAT")
    results = [
        aligner.align(audio, "kami sum ski") for audio in (tmp_path / "a.wav", samples, torch.from_numpy(samples))
    ]
    assert results[0] == results[1] == results[2]
    assert errors(results[0].words, truth).max() < 0.05
    assert [phone.label for phone in results[0].phones][-6:] == list("SUMSKI")
    assert {word.start for word in results[0].words} <= {phone.start for phone in results[0].phones}
    assert list(tmp_path.iterdir()) == [tmp_path / "a.wav"]


def test_words_come_back_as_written_and_unknown_ones_are_noise(aligner):
    samples, truth = speak(["kami", "sum", "ski", "ma"], np.random.default_rng(2))
    result = aligner.align(samples, "“Kami, [laughter] SKI... ma!”")
    assert [word.label for word in result.words] == ["Kami", "[laughter]", "SKI", "ma"]
    assert result.unknown_words == ["[laughter]"] and "spn" in [phone.label for phone in result.phones]
    assert errors(result.words[3:], truth[3:]).max() < 0.05


def test_a_wrong_word_has_the_lowest_confidence(aligner):
    samples, _ = speak(["kami", "us", "miku", "asa", "ski"], np.random.default_rng(3))
    right, wrong = (aligner.align(samples, f"kami us {word} asa ski") for word in ("miku", "sum"))
    assert min(wrong.words, key=lambda word: word.confidence).label == "sum"
    assert wrong.words[2].confidence < 0.2 < min(word.confidence for word in right.words)
    assert wrong.confidence < right.confidence


def test_a_batch_reports_each_failure_in_its_place(aligner, tmp_path):
    samples, _ = speak(["ma"], np.random.default_rng(4))
    audios = [samples[:1600], tmp_path / "missing.wav", samples, samples * np.nan, samples]
    results = aligner.align_batch(audios, ["kami miku", "ma", "ma", "ma", "..."], speakers="aaaab")
    assert results[2].words[0].label == "ma"
    for index, reason in ((0, "too short"), (1, "missing.wav"), (3, "NaN"), (4, "no words")):
        assert isinstance(results[index], gmmhmm.UserError) and reason in str(results[index])
    with pytest.raises(gmmhmm.UserError, match="too short"):
        aligner.align(audios[0], "kami miku")


def test_only_a_speaker_with_enough_speech_is_adapted_to(model, aligner):
    random = np.random.default_rng(5)
    texts = [["ma"]] + [sentence(random, 5) for _ in range(6)]
    audios, texts = [speak(words, random, 1.05)[0] for words in texts], [" ".join(words) for words in texts]
    assert [r.adapted for r in aligner.align_batch(audios, texts, speakers="abbbbbb")] == [False] + [True] * 6
    assert not any(r.adapted for r in gmmhmm.Aligner(model, adapt=False).align_batch(audios, texts, speakers="a" * 7))


def test_a_mistyped_setting_is_named(model):
    with pytest.raises(gmmhmm.UserError, match="Did you mean 'beam'"):
        gmmhmm.Aligner(model, baem=10)


def test_the_api_imports_neither_lightning_nor_hydra(toy, toy_run):
    audio = str(toy.test / "s0/u00.wav")
    program = f"""
import sys, gmmhmm
model = gmmhmm.load({str(toy_run)!r})
text = gmmhmm.Recognizer(model, lm={str(toy.lm)!r}).transcribe({audio!r}).text
print(*(word.label for word in gmmhmm.Aligner(model).align({audio!r}, text).words))
assert not {{"lightning", "pytorch_lightning", "hydra", "omegaconf"}} & set(sys.modules)
"""
    printed = subprocess.run([sys.executable, "-c", program], check=True, capture_output=True, text=True).stdout
    assert printed.split() == [word for word, _, _ in toy.truth["s0/u00"]]
