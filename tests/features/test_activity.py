import numpy as np
import pytest
import torch

from gmmhmm.features.activity import Activity
from gmmhmm.features.mfcc import mfcc
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.features.timeline import Timeline
from tests.surroundings import surrounded, surrounding
from tests.toy import RATE, speak

USUAL = FeatureSettings(sample_rate=RATE)
OTHER = FeatureSettings(sample_rate=RATE, frame_shift=0.005, mel_bins=40, cepstra=20, energy=True, lifter=0)


def cuts(samples, settings=USUAL):
    (cepstra,) = mfcc([samples.astype(np.float32)], settings, torch.device("cpu"))
    return Timeline(Activity(cepstra.numpy(), settings).speech(), len(samples) / RATE, settings).left_out()


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def speech(random):
    return speak(["kami", "sum", "ski", "miku"], random)[0]


@pytest.mark.parametrize("settings", [USUAL, OTHER])
@pytest.mark.parametrize("kind", ["zeros", "room tone", "hiss", "hum"])
def test_what_surrounds_the_speech_goes_and_the_speech_stays(random, kind, settings):
    speech, words = speak(["kami", "sum", "ski", "miku"], random)
    before, after = cuts(surrounded(speech, kind, 8, 5, random), settings)
    assert before[0] == 0 and 7.5 < before[1] < 8 + words[0][1]
    assert 8 + words[-1][2] < after[0] < after[1] - 4.5 and after[1] == 13 + len(speech) / RATE


def test_a_trimmed_recording_is_left_whole(speech):
    assert cuts(speech) == []


def test_a_distant_voice_is_not_a_pause(speech):
    assert cuts(np.concatenate([speech, speech, 0.03 * speech, 0.03 * speech, speech])) == []


def test_one_short_word_in_a_long_silence_stays(random):
    word, [(_, start, end)] = speak(["i"], random)
    before, after = cuts(surrounded(word, "room tone", 10, 10, random))
    assert before[1] < 10 + start and 10 + end < after[0]


def test_clicks_do_not_keep_a_pause(speech, random):
    samples = surrounded(speech, "room tone", 10, 0, random)
    samples[RATE : 9 * RATE : 2 * RATE] += speech.std()
    [(start, end)] = cuts(samples)
    assert start == 0 and end > 9.5


def test_a_held_sound_on_its_own_stays(random):
    quiet = surrounding("room tone", 0.4, 0.1, random)
    vowel = 0.3 * (np.arange(6 * RATE) % 128 / 128 - 0.5)
    assert cuts(np.concatenate([quiet, vowel, quiet])) == []


def test_a_boundary_at_a_cut_is_two_times():
    timeline = Timeline(np.array([1, 1, 0, 0, 1, 1], bool), duration=0.08, settings=USUAL)
    assert timeline.starts(np.arange(4)).tolist() == [0, 0.0175, 0.0475, 0.0575]
    assert timeline.ends(np.arange(1, 5)).tolist() == [0.0175, 0.0275, 0.0575, 0.08]
    assert timeline.boundaries(np.array([0, 0.0175, 0.0375])).tolist() == [0, 1, 3]
    assert timeline.left_out() == [(0.0275, 0.0475)]
    assert timeline.spans_cut(slice(1, 3)) and not timeline.spans_cut(slice(2, 4))
