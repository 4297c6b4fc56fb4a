"""Results do not depend on what surrounds the speech."""

import json
import shutil

import numpy as np
import pytest
import soundfile
import torch

import gmmhmm
from gmmhmm.audio.reading import read_audio
from gmmhmm.features.extraction import LoadedUtterance
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.features.store import FeatureStore
from gmmhmm.search.compute import Compute
from gmmhmm.search.lattice.lattice_files import read_slf
from gmmhmm.speakers.pipeline import SpeakerPipeline
from gmmhmm.training.trimming import find_speech
from tests.processes import report
from tests.surroundings import KINDS, surrounded, surrounding
from tests.toy import RATE, sentence, speak


@pytest.fixture
def random():
    return np.random.default_rng(0)


def assert_in_place(words, truth, shift):
    assert [word.label for word in words] == [label for label, _, _ in truth]
    found = [(word.start - shift, word.end - shift) for word in words]
    np.testing.assert_allclose(found, [times for _, *times in truth], atol=0.05)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("before", "after"), [(20, 10), (0, 45)])
def test_alignment_and_decoding(toy, model, random, kind, before, after):
    words = sentence(random, 8)
    speech, truth = speak(words, random)
    samples = surrounded(speech, kind, before, after, random)
    alignment = gmmhmm.Aligner(model).align(samples, " ".join(words))
    assert_in_place(alignment.words, truth, before)
    assert alignment.flags == [] and alignment.duration == len(samples) / RATE
    transcription = gmmhmm.Recognizer(model, lm=toy.lm).transcribe(samples)
    assert_in_place(transcription.words, truth, before)
    assert sum(end - start for start, end in transcription.non_speech) == pytest.approx(before + after, abs=1)


def test_a_long_pause_between_sentences_and_the_files_that_hold_times(toy, toy_run, gmmhmm_cli, random, tmp_path):
    (first, early), (second, late) = speak(["kami", "sum", "ski"], random), speak(["miku", "asa", "us"], random)
    gap = surrounding("hiss", 12, first.std(), random)
    shift = (len(first) + len(gap)) / RATE
    truth = early + [(label, start + shift, end + shift) for label, start, end in late]
    (tmp_path / "in").mkdir()
    soundfile.write(tmp_path / "in/a.wav", np.concatenate([first, gap, second]), RATE)
    (tmp_path / "in/a.lab").write_text("kami sum ski miku asa us")
    gmmhmm_cli("decode", f"model={toy_run}", f"data={tmp_path}/in", "lattices=true", f"out={tmp_path}/out")
    saved = read_slf(tmp_path / "out/lattices/a.slf")
    assert_in_place(saved.lattice.best(saved.lm_weight, saved.insertion_penalty), truth, 0)

    model = gmmhmm.load(toy_run)
    pdfs = gmmhmm.hybrid.frames(model, tmp_path / "in").pdfs["a"].numpy()
    assert len(pdfs) == model.front_end.settings.frame_count(len(first) + len(gap) + len(second))
    times = (np.arange(len(pdfs)) + 1.25) / 100
    in_word = np.any([(start < times) & (times < end) for _, start, end in truth], axis=0)
    assert np.count_nonzero(model.silent_pdfs[pdfs] == in_word) < 20


@pytest.mark.parametrize("overlap", [0.02, 0.04])
def test_a_saved_lattice_keeps_both_words_out_of_a_cut_that_they_touch(
    toy_run, gmmhmm_cli, random, tmp_path, monkeypatch, overlap
):
    (first, early), (second, late) = speak(["kami", "sum"], random), speak(["asa", "ski"], random)
    gap = random.normal(0, 0.004, 5 * RATE)
    cut = early[-1][2] - overlap, late[0][1] + (len(first) + len(gap)) / RATE + overlap

    def cut_tightly(_, kept, model):
        seconds = (np.arange(len(kept)) + 1.25) / 100
        return (seconds < cut[0]) | (seconds > cut[1])

    monkeypatch.setattr("gmmhmm.speakers.pipeline.refined", cut_tightly)
    (tmp_path / "in").mkdir()
    soundfile.write(tmp_path / "in/a.wav", np.concatenate([first, gap, second]), RATE)
    gmmhmm_cli("decode", f"model={toy_run}", f"data={tmp_path}/in", "lattices=true", f"out={tmp_path}/out")
    gmmhmm_cli("rescore", f"lattices={tmp_path}/out", f"out={tmp_path}/again")
    saved = read_slf(tmp_path / "out/lattices/a.slf")
    words = saved.lattice.best(saved.lm_weight, saved.insertion_penalty)
    assert [word.label for word in words] == ["kami", "sum", "asa", "ski"]
    assert (words[1].end, words[2].start) == pytest.approx(cut, abs=0.03)
    decoded, rescored = ((tmp_path / run / "words.ctm").read_text().splitlines() for run in ("out", "again"))
    assert [line.split()[:5] for line in rescored] == [line.split()[:5] for line in decoded]


def test_words_in_what_was_left_out_are_still_found(model, random, monkeypatch):
    words = sentence(random, 10)
    samples, truth = speak(words, random)
    monkeypatch.setattr(
        "gmmhmm.speakers.pipeline.refined", lambda _, kept, model: np.arange(len(kept)) < 0.7 * len(kept)
    )
    assert_in_place(gmmhmm.Aligner(model).align(samples, " ".join(words)).words, truth, 0)


def test_trimming_can_be_turned_off(model, random):
    samples = surrounded(speak(["kami"], random)[0], "zeros", 3, 3, random)
    assert len(gmmhmm.Recognizer(model).transcribe(samples).non_speech) == 2
    assert gmmhmm.Recognizer(model, trim=False).transcribe(samples).non_speech == ()


@pytest.mark.parametrize("kind", ["zeros", "room tone"])
def test_silent_audio_has_no_words_and_spoils_no_other(model, random, kind):
    silence = surrounding(kind, 30, 0.1, random)
    speech, truth = speak(["kami", "sum"], random)
    skipped, aligned = gmmhmm.Aligner(model).align_batch([silence, speech], ["kami sum"] * 2, speakers="aa")
    assert isinstance(skipped, gmmhmm.UserError) and "silent" in str(skipped)
    assert_in_place(aligned.words, truth, 0)
    nothing, heard = gmmhmm.Recognizer(model).transcribe_batch([silence, speech], speakers="aa")
    assert (nothing.text, nothing.nbest(2)[0].text, nothing.non_speech) == ("", "", ((0, 30),))
    assert_in_place(heard.words, truth, 0)


def test_training_and_validation(toy, model, gmmhmm_cli, random, tmp_path):
    corpus = shutil.copytree(toy.train, tmp_path / "corpus")
    for number, path in enumerate(sorted(corpus.rglob("*.wav"))):
        soundfile.write(path, surrounded(soundfile.read(path)[0], KINDS[number % 4], 6, 3, random), RATE, "FLOAT")
    soundfile.write(corpus / "zeros.wav", np.zeros(3 * RATE), RATE)
    (corpus / "zeros.lab").write_text("kami")
    gmmhmm_cli("validate", f"data={corpus}", f"lexicon={toy.lexicon}", f"out={tmp_path}/checked")
    for name, data in (("padded", corpus), ("plain", toy.train)):
        gmmhmm_cli("train", f"data={data}", f"lexicon={toy.lexicon}", "recipe=mono", f"out={tmp_path / name}")
    for name in ("checked", "padded"):
        [skipped] = report(tmp_path / name)["skipped"]
        assert skipped["id"] == "zeros" and "silent" in skipped["reason"]
    hours = [report(tmp_path / name)["counts"]["hours"] for name in ("padded", "plain")]
    assert hours[0] < 1.5 * hours[1]  # with the surroundings it would be five times as long
    gmmhmm_cli("align", f"model={tmp_path}/padded", f"data={toy.test}", f"out={tmp_path}/aligned")
    for entry in json.loads((tmp_path / "aligned/alignments.json").read_text()):
        found = [(word["start"], word["end"]) for word in entry["words"]]
        np.testing.assert_allclose(found, [times for _, *times in toy.truth[entry["id"]]], atol=0.05)


@pytest.mark.corpora
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_real_speech_under_the_english_model(corpora, random, kind):
    utterances = gmmhmm.read_corpus(corpora / "librispeech/dev").utterances[::50]
    speech = [read_audio(utterance, RATE).samples for utterance in utterances]
    texts = [utterance.text for utterance in utterances]
    aligner = gmmhmm.Aligner(gmmhmm.load("english"))
    plain = aligner.align_batch(speech, texts)
    padded = aligner.align_batch([surrounded(samples, kind, 20, 10, random) for samples in speech], texts)
    for expected, found in zip(plain, padded):
        shifts = np.array(
            [(b.start - a.start, b.end - a.end) for a, b in zip(expected.words, found.words, strict=True)]
        )
        assert np.abs(shifts - 20).mean() < 0.003 and found.flags == []


@pytest.mark.corpora
@pytest.mark.parametrize("rate", [16000, 8000])
def test_training_leaves_out_music_at_any_rate(corpora, random, tmp_path, rate):
    speech = read_audio(gmmhmm.read_corpus(corpora / "librispeech/dev").utterances[0], RATE).samples
    soundfile.write(tmp_path / "a.wav", surrounded(speech, "music", 20, 10, random), RATE, "FLOAT")
    settings = FeatureSettings(sample_rate=rate)
    store = FeatureStore(gmmhmm.read_corpus(tmp_path).utterances, settings, tmp_path, torch.device("cpu"), find_speech)
    end = 20 + len(speech) / RATE
    np.testing.assert_allclose(store.timeline(0).left_out(), [(0, 20), (end, end + 10)], atol=0.3)


def test_the_summaries_name_a_word_of_absurd_length_and_what_was_not_searched(
    toy_run, gmmhmm_cli, random, tmp_path, capsys
):
    speech, [_, (_, start, end), _] = speak(["kami", "ma", "ski"], random)
    vowel = speech[round((end - 0.06) * RATE) : round((end - 0.01) * RATE)]
    middle = round((end - 0.01) * RATE)
    held = np.concatenate([speech[:middle], np.resize(np.append(vowel, vowel[::-1]), 3 * RATE), speech[middle:]])
    soundfile.write(tmp_path / "a.wav", np.append(held, np.zeros(9 * RATE)), RATE)
    (tmp_path / "a.lab").write_text("kami ma ski")
    gmmhmm_cli("align", f"model={toy_run}", f"data={tmp_path}/a.wav", f"out={tmp_path}/aligned")
    [word] = report(tmp_path / "aligned")["overlong"]
    assert (word["label"], word["start"], word["end"]) == (
        "ma",
        pytest.approx(start, abs=0.05),
        pytest.approx(end + 3, abs=0.05),
    )
    assert "Check a: the word 'ma' lasts 3." in capsys.readouterr().out
    gmmhmm_cli("decode", f"model={toy_run}", f"data={tmp_path}/a.wav", f"out={tmp_path}/decoded")
    assert report(tmp_path / "decoded")["non_speech"]["a"][-1] == pytest.approx(
        [len(held) / RATE, len(held) / RATE + 9], abs=0.5
    )
    assert "were taken for silence, noise or music" in capsys.readouterr().out


@pytest.mark.corpora
@pytest.mark.parametrize(("gain", "noise"), [(0.07, 0.005), (1.0, 0.3)], ids=["distant", "noisy"])
def test_a_second_speaker_who_is_harder_to_hear_is_kept(corpora, random, gain, noise):
    utterances = gmmhmm.read_corpus(corpora / "librispeech/dev").utterances
    near, far = (
        np.concatenate([read_audio(u, RATE).samples for u in utterances[first : first + 2]]) for first in (0, 100)
    )
    far = near.std() * (gain * far / far.std() + noise * random.standard_normal(len(far)))
    pipeline = SpeakerPipeline(gmmhmm.load("english"), Compute())
    audio = gmmhmm.convert_audio(np.append(near, far), RATE, RATE)
    recording = pipeline.read([LoadedUtterance("a", audio)]).results["a"]
    assert recording.timeline.is_kept[len(near) // 160 :].mean() > 0.9


def test_a_word_does_not_reach_across_a_pause_that_was_left_out(toy, model, random, monkeypatch):
    """The cut is made to begin just before the word's end, and the pause to end in a trace of the word's last sound."""
    first, early = speak(["kami", "sum"], random)
    second, late = speak(["ski", "asa"], random)
    end = round(early[-1][2] * RATE)
    pause = 3 * RATE
    samples = np.concatenate(
        [first[:end], surrounding("room tone", 3, first.std(), random), first[end - 640 :], second]
    )
    frames = np.arange(model.front_end.settings.frame_count(len(samples)))
    is_kept = (frames < end // 160 - 2) | (frames > (end + pause) // 160)
    monkeypatch.setattr("gmmhmm.speakers.pipeline.refined", lambda *_: is_kept)
    shift = (len(samples) - len(second)) / RATE
    truth = early + [(label, start + shift, stop + shift) for label, start, stop in late]
    alignment = gmmhmm.Aligner(model).align(samples, "kami sum ski asa")
    assert_in_place(alignment.words, truth, 0)
    assert [phone.end for phone in alignment.phones if phone.label == "M"][-1] == alignment.words[1].end
    assert_in_place(gmmhmm.Recognizer(model, lm=toy.lm).transcribe(samples).words, truth, 0)
