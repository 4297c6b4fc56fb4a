"""Boundaries against the samples at which the toy language's chords were joined."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import fftconvolve

import gmmhmm
from gmmhmm.acoustic.calibration import TERMS, Calibration
from gmmhmm.align.refinement.calibrating import calibrated
from gmmhmm.align.refinement.hearing import heard_together
from gmmhmm.align.refinement.passages import Passage
from gmmhmm.features.fine import fine_settings
from tests.processes import training
from tests.toy import RATE, sentence, speak_with_phones

HALF_WINDOW_MS = 5  # a join clicks, and every frame that hears the click sounds like neither chord


def spoken(seed, length=20):
    random = np.random.default_rng(seed)
    return speak_with_phones(sentence(random, length), random, pitch=1.02)


def text_of(speech):
    return " ".join(word for word, _, _ in speech.words)


def offsets_ms(segments, truth):
    assert [segment.label for segment in segments] == [label for label, _, _ in truth]
    found = np.array([(segment.start, segment.end) for segment in segments])
    return 1000 * (found - [times for _, *times in truth]).ravel()


def mean_error_ms(segments, truth):
    return abs(offsets_ms(segments, truth)).mean()


def assert_phones_tile_their_words(alignment):
    phones = alignment.phones
    assert phones[0].start >= 0 and phones[-1].end <= alignment.duration
    assert all(phone.start < phone.end for phone in phones)
    assert all(phone.end <= following.start for phone, following in itertools.pairwise(phones))
    within = [[phone for phone in phones if word.start <= phone.start < word.end] for word in alignment.words]
    assert sum(map(len, within)) == len(phones)
    for word, own in zip(alignment.words, within):
        assert [word.start, *(phone.end for phone in own)] == [*(phone.start for phone in own), word.end]


@pytest.mark.parametrize("length", [20, 150], ids=["short", "long enough to be cut"])
def test_phones_lie_within_a_few_milliseconds_of_where_they_were_joined(model, aligner, length):
    speech = spoken(1, length)
    refined = offsets_ms(aligner.align(speech.samples, text_of(speech)).phones, speech.phones)
    found = offsets_ms(gmmhmm.Aligner(model, refine=False).align(speech.samples, text_of(speech)).phones, speech.phones)
    assert abs(refined).mean() < min(HALF_WINDOW_MS, 0.6 * abs(found).mean())
    assert abs(refined).max() < 2 * HALF_WINDOW_MS


@pytest.mark.parametrize("moment", [0.4, 0.4013, 0.4031])
def test_the_clock_of_the_fine_frames_puts_a_tone_where_it_sounds(model, moment):
    time = np.arange(RATE) / RATE
    tone = np.sin(2 * np.pi * 2000 * time) * np.exp(-0.5 * ((time - moment) / 0.01) ** 2)
    passage = Passage(np.array([0, 2, 0]), np.array([0.123, moment, 0.6, 0.9]), np.ones(2, bool))
    (heard,) = heard_together([passage], [tone.astype(np.float32)], fine_settings(model.front_end.settings))
    energies = heard.spectrum.sum(1)
    centre = np.average(np.arange(len(energies)) + 0.5, weights=energies)
    assert heard.times(centre) == pytest.approx(moment, abs=1e-4)
    assert heard.edges[1] == pytest.approx(centre, abs=0.02)


def test_without_refinement_times_are_those_of_a_model_that_has_no_refiner(model):
    speech = spoken(2)
    turned_off = gmmhmm.Aligner(model, refine=False).align(speech.samples, text_of(speech))
    without = gmmhmm.Aligner(replace(model, refiner=None)).align(speech.samples, text_of(speech))
    assert turned_off.phones == without.phones
    assert {round(10_000 * phone.start) % 100 for phone in without.phones} == {75}


def test_refinement_changes_no_label_and_no_confidence(model, aligner):
    speech = spoken(3)
    results = [own.align(speech.samples, text_of(speech)) for own in (aligner, gmmhmm.Aligner(model, refine=False))]
    refined, found = ([(item.label, item.confidence) for item in (*own.words, *own.phones)] for own in results)
    assert refined == found


def test_a_phone_may_be_shorter_than_its_three_frames(aligner):
    speech = speak_with_phones(["ma", "ski", "sum"], np.random.default_rng(4))
    _, start, end = speech.phones[3]
    shortened = np.delete(speech.samples, slice(round((start + 0.02) * RATE), round(end * RATE)))
    phone = aligner.align(shortened, "ma ski sum").phones[3]
    assert phone.label == "K"
    assert phone.end - phone.start == pytest.approx(0.02, abs=0.006)


FAULTS = {
    "none": lambda samples, text: (samples, text),
    "speech at both ends": lambda samples, text: (samples[4500:-4500], text),
    "digital silence": lambda samples, text: (np.concatenate([np.zeros(8000), samples, np.zeros(8000)]), text),
    "a dropout": lambda samples, text: (np.where(np.arange(len(samples)) // 3000 == 3, 0, samples), text),
    "noise": lambda samples, text: (samples + np.random.default_rng(0).normal(0, 0.2, len(samples)), text),
    "too many words": lambda samples, text: (samples, f"{text} kami miku kami"),
    "another text": lambda samples, text: (samples, "us us sum i i ski"),
    "a word of unknown sound": lambda samples, text: (samples, f"[cough] {text} <unk>"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_phones_stay_in_order_and_tile_their_words(aligner, fault):
    for seed in range(3):
        speech = spoken(seed, length=6)
        samples, text = FAULTS[fault](speech.samples, text_of(speech))
        assert_phones_tile_their_words(aligner.align(samples.astype(np.float32), text))


def test_a_phone_that_training_seldom_heard_keeps_its_boundaries(model):
    is_known = model.refiner.is_known & torch.tensor([phone != "K" for phone in model.topology.phones])
    ignorant = replace(model, refiner=replace(model.refiner, is_known=is_known))
    speech = spoken(5)
    refined, found = (
        gmmhmm.Aligner(ignorant, refine=refine).align(speech.samples, text_of(speech)).phones
        for refine in (True, False)
    )
    moves = {label: [] for label in "AIKMSU"}
    for new, old in zip(refined, found):
        moves[new.label] += [abs(new.start - old.start), abs(new.end - old.end)]
    assert max(moves["K"]) < 0.0006 < max(moves["A"])  # times are rounded to a millisecond


@pytest.mark.slow
def test_training_with_rooms_keeps_the_echo_out_of_a_word(toy, gmmhmm_cli, tmp_path):
    gmmhmm_cli(*training(toy, tmp_path, "augment=true"))
    sturdy = gmmhmm.load(tmp_path)
    recorded = {"recorded": sturdy.refiner.conditions["recorded"]}
    plain = replace(sturdy, refiner=replace(sturdy.refiner, conditions=recorded))
    speech = spoken(6, length=40)
    tail = np.random.default_rng(0).normal(size=RATE // 2) * 10 ** (-3 * np.arange(RATE // 2) / (RATE // 2))
    echoing = speech.samples + 0.7 * fftconvolve(speech.samples, tail / np.linalg.norm(tail))[: len(speech.samples)]
    errors = [
        mean_error_ms(gmmhmm.Aligner(own).align(echoing.astype(np.float32), text_of(speech)).words, speech.words)
        for own in (sturdy, plain)
    ]
    assert errors[0] < 0.7 * errors[1]


@pytest.mark.slow
def test_a_run_with_refine_false_is_of_the_first_format_and_gains_a_refiner_by_retraining(toy, gmmhmm_cli, tmp_path):
    gmmhmm_cli(*training(toy, tmp_path / "plain", "refine=false"))
    assert '"format_version": 1' in (tmp_path / "plain/model/model.json").read_text()
    gmmhmm_cli(
        "train", f"model={tmp_path / 'plain'}", f"data={toy.train}", "recipe=retrain", f"out={tmp_path / 'more'}"
    )
    speech = spoken(7)
    alignment = gmmhmm.Aligner(gmmhmm.load(tmp_path / "more")).align(speech.samples, text_of(speech))
    assert mean_error_ms(alignment.phones, speech.phones) < HALF_WINDOW_MS


@given(
    st.lists(st.integers(3, 100), min_size=1, max_size=8),
    st.lists(st.floats(-0.2, 0.2), min_size=3 * TERMS, max_size=3 * TERMS),
    st.sampled_from([0.0, 0.1]),
)
def test_no_calibration_can_reverse_or_squeeze_out_a_phone(milliseconds, coefficients, pause):
    phones = np.array([0, *(2 + np.arange(len(milliseconds)) % 2), 0])
    times = np.cumsum([1.0, pause, *np.array(milliseconds) / 1000, pause])
    passage = Passage(phones, times, np.ones(len(phones) - 1, bool))
    contexts = np.array([0, 7, 8])  # any boundary, and those before each of the two phones
    calibration = Calibration(np.zeros(4, int), contexts, np.float32(coefficients).reshape(3, TERMS), np.array(False))
    moved = calibrated(passage, calibration).times
    assert (moved[0], moved[-1]) == (times[0], times[-1])
    assert (np.diff(moved) >= np.diff(times).clip(max=0.005) - 1e-9).all()
