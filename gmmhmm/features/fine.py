"""Features that are fine in time, for placing boundaries: a window of 10 ms, every 5 ms.

Stored refiners were trained on exactly these, so a change here needs a new version of the model's format.
"""

from functools import cache

import numpy as np
import torch

from gmmhmm.features.mfcc import cepstral_basis
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.kernels.compilation import f32, lean_kernel

_WINDOW_SECONDS = 0.01
_SHIFT_SECONDS = 0.005
_MEL_BINS = 23
_CEPSTRA = 13
_CONTEXT_CEPSTRA = 8

# Under a logarithm, the faintest tail of a sound stands out from silence as much as the sound does from its tail, and
# words grow into their pauses. A root with a floor cares less for what is faint, as an ear does.
_ROOT = 0.08
_FLOOR = 1e-3  # of the speech's level in each band

# The time constants of running means. They let a linear model tell a sound from its echo.
_PAST_SECONDS = (0.015, 0.04, 0.12)
_FUTURE_SECONDS = (0.015, 0.04)
_ECHO_SECONDS = 0.04
_ECHO_SHARE = 0.5  # of a band's recent energy
_LEAST_DIRECT_SHARE = 0.05

NARROW = 2 * _CEPSTRA
WIDE = NARROW + _CONTEXT_CEPSTRA * (len(_PAST_SECONDS) + len(_FUTURE_SECONDS) + 1)


def has_fine_frames(settings: FeatureSettings) -> bool:
    """Whether a model's rate gives the window enough samples for a spectrum."""
    return settings.sample_rate * _WINDOW_SECONDS >= _MEL_BINS


def fine_settings(settings: FeatureSettings) -> FeatureSettings:
    """For the rate and the band of a model's `settings`."""
    return FeatureSettings(
        sample_rate=settings.sample_rate,
        low_hz=settings.low_hz,
        high_hz=settings.high_hz,
        frame_length=_WINDOW_SECONDS,
        frame_shift=_SHIFT_SECONDS,
        mel_bins=_MEL_BINS,
        cepstra=_CEPSTRA,
        lifter=0.0,
    )


def fine_features(spectrum: np.ndarray, level: np.ndarray, *, wide: bool) -> np.ndarray:
    """[frames, NARROW]: cepstra and their slopes. Or [frames, WIDE]: those, and what surrounds each frame.

    `spectrum` is the `band_energies` under `fine_settings`. `level` [mel bins] is the mean log energy of the speech.
    There must be a frame.
    """
    energies = spectrum * np.exp(-level).astype(np.float32) + np.float32(_FLOOR)
    loudness = (np.exp(np.log(energies) * np.float32(_ROOT)) - 1) / np.float32(_ROOT)
    cepstra = _cepstra(loudness, _CEPSTRA)
    padded = np.concatenate([cepstra[:1], cepstra, cepstra[-1:]])
    columns = [cepstra, (padded[2:] - padded[:-2]) / 2]
    if wide:
        outline = np.ascontiguousarray(cepstra[:, :_CONTEXT_CEPSTRA])
        backwards = np.ascontiguousarray(outline[::-1])
        columns += [_mean_before(outline, seconds) for seconds in _PAST_SECONDS]
        columns += [_mean_before(backwards, seconds)[::-1] for seconds in _FUTURE_SECONDS]
        direct_share = 1 - np.float32(_ECHO_SHARE) * _mean_before(energies, _ECHO_SECONDS) / energies
        columns.append(_cepstra(np.log(direct_share.clip(min=_LEAST_DIRECT_SHARE)), _CONTEXT_CEPSTRA))
    return np.concatenate(columns, axis=1)


def _cepstra(bands: np.ndarray, count: int) -> np.ndarray:
    return (torch.from_numpy(bands) @ _cosines(count)).numpy()


@cache
def _cosines(count: int) -> torch.Tensor:
    return cepstral_basis(FeatureSettings(mel_bins=_MEL_BINS, cepstra=count, lifter=0.0)).contiguous()


def _mean_before(rows: np.ndarray, seconds: float) -> np.ndarray:
    """For each row, a mean of the earlier ones whose weights fall by e in so many seconds."""
    means = np.empty_like(rows)
    _running_mean(rows, f32(-np.expm1(-_SHIFT_SECONDS / seconds)), means)
    return means


@lean_kernel
def _running_mean(rows: np.ndarray, rate: float, means: np.ndarray) -> None:
    for column in range(rows.shape[1]):
        means[0, column] = rows[0, column]
    for row in range(1, len(rows)):
        before, latest, after = means[row - 1], rows[row - 1], means[row]
        for column in range(len(before)):
            after[column] = before[column] + rate * (latest[column] - before[column])
