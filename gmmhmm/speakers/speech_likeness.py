"""How much each moment of a recording sounds like speech, according to a model.

Over a window of a few seconds, a model of any speech explains speech better than one Gaussian that is fitted to the
window itself, and explains other sounds worse. The difference is the window's score, in nats a frame. Each window is
normalised on its own, so that no sound affects another's score.
"""

from functools import lru_cache

import numpy as np
import torch

from gmmhmm.acoustic.mixtures import Mixtures
from gmmhmm.acoustic.model import Model
from gmmhmm.features.activity import Activity
from gmmhmm.features.front_end import Cepstra
from gmmhmm.kernels.windows import best_segmentation, moving_mean
from gmmhmm.lazy import cached_property
from gmmhmm.search.compute import CPU
from gmmhmm.speakers.background import clear_speech_scores

WINDOW_SECONDS = 2.0
_LONG_WINDOW_SECONDS = 3.0
_STEP_SECONDS = 0.05  # between the frames that are scored
_VARIANCE_FLOOR = 1e-6

# With stretched features, speech scores 0 to 5 even under noise 5 dB below it, and music -2 to 2. So the score that a
# voice needs rises with the stretch's rhythm, which is under 0.2 in speech and mostly above it in music.
_RHYTHM = (0.15, 0.25)
_MIN_STRETCHED_SCORE = (-0.5, 2.5)
# It needs more again as its syllabic ratio falls: speech has 4 to 12, and sharp notes and beats have less.
_SYLLABIC_RATIO = (2.5, 4.5)
_FURTHER_SCORE = (5.0, 0.0)
_MOST_EVIDENCE = 2.0  # in nats, that one frame may give for a voice or against it
_SWITCH_COST = 2.0  # in nat-seconds, since music can pass for a voice for a few bars


class SpeechLikeness:
    """Of one stretch of cepstra, not normalised, under a speaker-independent model of Gaussians."""

    def __init__(self, cepstra: np.ndarray, model: Model) -> None:
        settings = model.front_end.settings
        self._cepstra = cepstra
        self._model = model
        self._step = max(1, round(_STEP_SECONDS / settings.seconds_per_frame))
        frames = round(_LONG_WINDOW_SECONDS / settings.seconds_per_frame)
        if settings.normalise != "none":
            cepstra = cepstra - moving_mean(cepstra, frames)
            if settings.normalise_variance:
                cepstra /= np.sqrt(moving_mean(cepstra**2, frames).clip(min=_VARIANCE_FLOOR))
        self._features = model.front_end(Cepstra.of_one_speaker([cepstra]), CPU).numpy()[:: self._step].copy()

    @cached_property
    def clarity(self) -> np.ndarray:
        """Each frame's score. Clear speech has 0 to 8; music has -5 to -15, but so has speech in noise."""
        width = self._width(WINDOW_SECONDS)
        _, variances = _moving_moments(self._features, width)
        return self._scores(self._features, variances, width)

    @cached_property
    def is_a_voice(self) -> np.ndarray:
        """Whether each frame lies in speech, however noisy or distant.

        Noise flattens speech, so the features are stretched to the model's own spread before they are scored.
        """
        width = self._width(_LONG_WINDOW_SECONDS)
        means, variances = _moving_moments(self._features, width)
        model_mean, model_variance = _overall_moments(self._model)
        stretched = model_mean + (self._features - means) * np.sqrt(model_variance / variances)
        scores = self._scores(stretched, _moving_moments(stretched, width)[1], width)
        activity = Activity(self._cepstra, self._model.front_end.settings)
        ratio = activity.syllabic_ratio(_LONG_WINDOW_SECONDS)
        needed = np.interp(activity.rhythm(), _RHYTHM, _MIN_STRETCHED_SCORE)
        needed += np.interp(ratio, _SYLLABIC_RATIO, _FURTHER_SCORE)
        evidence = (scores - needed).clip(-_MOST_EVIDENCE, _MOST_EVIDENCE) * activity.settings.seconds_per_frame
        return best_segmentation(evidence, switch_cost=_SWITCH_COST)

    def _width(self, seconds: float) -> int:
        return round(seconds / self._model.front_end.settings.seconds_per_frame / self._step)

    def _scores(self, features: np.ndarray, variances: np.ndarray, width: int) -> np.ndarray:
        as_speech = moving_mean(clear_speech_scores(self._model, torch.from_numpy(features)), width)
        as_itself = -0.5 * np.log(2 * np.pi * np.e * variances).sum(1)
        return np.repeat(as_speech - as_itself, self._step)[: len(self._cepstra)]


def _moving_moments(features: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the window about each frame."""
    means = moving_mean(features, width)
    return means, (moving_mean(features**2, width) - means**2).clip(min=_VARIANCE_FLOOR)


@lru_cache(maxsize=4)
def _overall_moments(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the speech that the model was trained on, from frames drawn from it."""
    assert isinstance(model.output, Mixtures)
    generator = torch.Generator().manual_seed(0)
    priors = torch.ones(1) if model.clear_speech else model.log_priors.exp()
    pdfs = torch.multinomial(priors, 4000, replacement=True, generator=generator)
    frames = (model.clear_speech or model.output).sample(pdfs, generator).float()
    return frames.mean(0).numpy(), frames.var(0).numpy()
