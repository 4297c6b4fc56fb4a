import numpy as np
import pytest
import torch

from gmmhmm.features.band_energies import band_energies
from gmmhmm.features.fine import fine_settings
from gmmhmm.features.mfcc import mel_energies
from gmmhmm.features.settings import FeatureSettings


@pytest.mark.parametrize("rate", [2400, 8000, 12800, 16000, 22050, 48000])
@pytest.mark.parametrize("frames", [0, 1, 15, 16, 17, 200])
def test_the_kernel_equals_torch_s_transform(rate, frames):
    settings = fine_settings(FeatureSettings(sample_rate=rate))
    length = settings.window_samples + (frames - 1) * settings.shift_samples + 3 if frames else 5
    wave = 0.2 + 0.1 * np.sin(np.arange(length)) + np.random.default_rng(0).normal(0, 0.1, length)
    wave = wave.astype(np.float32)
    (expected,) = mel_energies([wave], settings, torch.device("cpu"))
    assert expected.shape == (frames, settings.mel_bins)
    np.testing.assert_allclose(band_energies(wave, settings), expected, rtol=2e-3)


def test_digital_silence_has_positive_energies():
    settings = fine_settings(FeatureSettings(sample_rate=16000))
    assert (band_energies(np.zeros(1000, np.float32), settings) > 0).all()
