import sys

import kaldi_native_fbank as knf
import numpy as np
import pytest
import torch
from omegaconf import OmegaConf

from gmmhmm.cli.application import config_folder
from gmmhmm.errors import UserError
from gmmhmm.features.front_end import FrontEnd
from gmmhmm.features.mfcc import cepstral_basis, mel_filters, mfcc
from gmmhmm.features.settings import FeatureSettings
from tests.toy import speak

CPU = torch.device("cpu")


def preset(name, rate=16000):
    values = dict(OmegaConf.load(config_folder() / f"features/{name}.yaml"))
    del values["defaults"]
    return FeatureSettings(sample_rate=rate, **values)


@pytest.fixture(scope="module")
def wave():
    return speak(["kami", "sum", "ski"] * 6, np.random.default_rng(0))[0]


@pytest.mark.parametrize("name, rate", [("kaldi", 16000), ("kaldi", 8000), ("classic", 16000)])
def test_agrees_with_kaldi_native_fbank(wave, name, rate):
    options = knf.MfccOptions()
    options.frame_opts.dither = 0
    options.frame_opts.samp_freq = rate
    if name == "classic":
        options.frame_opts.window_type = "hamming"
        options.mel_opts.num_bins = 26
    peer = knf.OnlineMfcc(options)
    peer.accept_waveform(rate, (wave * 32768).tolist())
    peer.input_finished()
    expected = np.stack([peer.get_frame(frame) for frame in range(peer.num_frames_ready)])
    settings = FeatureSettings(**vars(preset(name, rate)) | {"dither": 0.0})
    np.testing.assert_allclose(mfcc([wave], settings, CPU)[0], expected, atol=5e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"snip_edges": False},
        {"snip_edges": False, "sample_rate": 22050},
        {"pad_fft": False},
        {"remove_dc_offset": False},
        {"raw_energy": False},
        {"energy_floor": 1e8},
        *({"window": window} for window in ("hanning", "blackman", "sine", "rectangular")),
    ],
    ids=str,
)
@pytest.mark.parametrize("length", [250, 16079, 16080])
def test_kaldis_rarer_options_agree_with_kaldi_native_fbank(wave, options, length):
    settings = FeatureSettings(**{"sample_rate": 16000, "dither": 0.0, "energy": True} | options)
    samples = wave[:length] + 0.01
    theirs = knf.MfccOptions()
    frames = theirs.frame_opts
    frames.dither, frames.samp_freq, frames.window_type = 0, settings.sample_rate, settings.window
    frames.snip_edges, frames.round_to_power_of_two = settings.snip_edges, settings.pad_fft
    frames.remove_dc_offset = settings.remove_dc_offset
    theirs.raw_energy, theirs.energy_floor = settings.raw_energy, settings.energy_floor
    peer = knf.OnlineMfcc(theirs)
    peer.accept_waveform(settings.sample_rate, (samples * 32768).tolist())
    peer.input_finished()
    expected = np.array([peer.get_frame(frame) for frame in range(peer.num_frames_ready)]).reshape(-1, 13)
    np.testing.assert_allclose(mfcc([wave[:999], samples], settings, CPU)[1], expected, atol=5e-3)


def test_absolute_dither_does_not_follow_the_peak():
    click = np.append(np.float32(0.01), np.zeros(16000, np.float32))
    settings = FeatureSettings(sample_rate=16000, dither=1 / 32768, absolute_dither=True, energy=True)
    assert mfcc([click], settings, CPU)[0][1:, 0].mean() == pytest.approx(np.log(400), abs=0.05)


def test_one_second_gives_98_frames_of_the_classic_39_values():
    settings = preset("classic")
    assert mfcc([np.ones(16000, np.float32)], settings, CPU)[0].shape == (98, 13)
    assert FrontEnd.with_deltas(settings).dimension == 39


def test_filter_centres_are_the_worked_ones():
    settings = FeatureSettings(sample_rate=20480, mel_bins=10, cepstra=10, low_hz=300)
    expected = [543, 845, 1220, 1687, 2267, 2988, 3883, 4997, 6381, 8102]
    np.testing.assert_allclose(mel_filters(settings).centres, expected, atol=1)


def test_a_batch_gives_what_each_wave_gives_alone(wave):
    settings = FeatureSettings(sample_rate=16000)
    waves = [wave[:401], wave[:399], wave, 1e-3 * wave[5000:20001]]
    for together, alone in zip(mfcc(waves, settings, CPU), waves, strict=True):
        assert torch.equal(together, mfcc([alone], settings, CPU)[0])


@pytest.mark.parametrize("damage", [np.zeros_like, lambda x: x * (x > 0.05), np.sign, lambda x: x * 1e-7])
def test_zeros_clipping_and_low_gain_give_finite_repeatable_features(wave, damage):
    first, second = (mfcc([damage(wave)], FeatureSettings(sample_rate=16000), CPU)[0] for _ in range(2))
    assert first.isfinite().all() and torch.equal(first, second)
    assert first.std(0).min() > 0.01


def test_gain_moves_only_the_first_cepstrum(wave):
    loud, quiet = mfcc([wave, wave * 1e-5], FeatureSettings(sample_rate=16000), CPU)
    np.testing.assert_allclose(loud[:, 1:], quiet[:, 1:], atol=0.01)


def test_a_torchaudio_that_cannot_load_gets_its_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "torchaudio", None)
    with pytest.raises(UserError, match="pip install"):
        cepstral_basis(FeatureSettings(sample_rate=16000))
