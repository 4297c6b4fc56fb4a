"""Cepstral mean and variance normalisation."""

from collections.abc import Sequence

import numpy as np

from gmmhmm.features.settings import FeatureSettings

_VARIANCE_FLOOR = 1e-6


def moments(cepstra: np.ndarray) -> np.ndarray:
    """Count, sum and sum of squares, as [3, cepstra]. The moments of several utterances add."""
    wide = cepstra.astype(np.float64)
    ones = np.ones(len(wide))
    count = np.full(wide.shape[1], float(len(wide)))
    return np.stack([count, ones @ wide, ones @ wide**2])


def shifts_and_scales(utterance_moments: np.ndarray, speakers: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """What to subtract from each utterance and what to multiply it by, as [utterances, 2, cepstra].

    `utterance_moments` is [utterances, 3, cepstra], and `speakers` numbers each utterance's speaker from 0.
    """
    pooled = utterance_moments
    if settings.normalise == "speaker":
        by_speaker = np.zeros((speakers.max() + 1, *utterance_moments.shape[1:]))
        np.add.at(by_speaker, speakers, utterance_moments)
        pooled = by_speaker[speakers]
    count, sums, squares = pooled.swapaxes(0, 1)
    mean = sums / count
    scale = np.ones_like(mean)
    if settings.normalise == "none":
        mean = np.zeros_like(mean)
    elif settings.normalise_variance:
        scale = np.maximum(squares / count - mean**2, _VARIANCE_FLOOR) ** -0.5
    return np.stack([mean, scale], 1).astype(np.float32)


def normalised(cepstra: Sequence[np.ndarray], shift_and_scale: np.ndarray) -> np.ndarray:
    """The utterances end to end, each with its row of `shifts_and_scales` applied."""
    lengths = [len(frames) for frames in cepstra]
    shifts, scales = shift_and_scale.swapaxes(0, 1)
    joined = np.concatenate(cepstra)
    joined -= np.repeat(shifts, lengths, axis=0)
    if (scales != 1).any():
        joined *= np.repeat(scales, lengths, axis=0)
    return joined
