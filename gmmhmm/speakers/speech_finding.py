"""Telling speech from music and other lively sounds, which takes a model.

Over a window of a few seconds, a model of any speech explains speech better than one Gaussian that is fitted to the
window itself, and explains other sounds worse. Noisy speech scores low too, so a stretch is left out only if it scores
far below another part of the same recording.
"""

import numpy as np

from gmmhmm.acoustic.mixtures import Mixtures
from gmmhmm.acoustic.model import Model
from gmmhmm.features.activity import Activity
from gmmhmm.features.front_end import Cepstra
from gmmhmm.kernels.windows import moving_mean, true_runs
from gmmhmm.search.compute import CPU
from gmmhmm.speakers.background import background_scores

_MEAN_SECONDS = 3.0  # of the window that each frame is normalised over, so that no sound affects another's score
_WINDOW_SECONDS = 2.0
_STEP_SECONDS = 0.05  # between the frames that are scored

# Scores are in nats a frame. Clear speech has 0 to 8, and music -5 to -15.
_MIN_SPEECH_SCORE = -1.0  # that the best window needs, for any other to be judged by it
_MAX_OTHER_SCORE = -2.5  # a window that scores higher is always kept
_MIN_GAP = 5.0  # and so is one that is nearer than this to the best
_MAX_MEAN_SCORE = -4.5  # of a stretch that is left out
_MIN_SECONDS = 3.0  # and its least length


def without_music(activity: Activity, is_kept: np.ndarray, model: Model) -> np.ndarray:
    """`is_kept`, a mask of the recording's frames, less the long stretches that do not sound like speech."""
    model = model.speaker_independent
    frame_rate = 1 / model.front_end.settings.seconds_per_frame
    kept = np.flatnonzero(is_kept)
    has_room = len(kept) >= (_MIN_SECONDS + _WINDOW_SECONDS) * frame_rate
    if not has_room or not isinstance(model.output, Mixtures):  # other outputs give no density to compare
        return is_kept
    scores = speech_scores(activity.cepstra[kept], model)
    if scores.max() < _MIN_SPEECH_SCORE:
        return is_kept
    is_other = scores < min(_MAX_OTHER_SCORE, scores.max() - _MIN_GAP)
    is_speech = np.zeros_like(is_kept)
    is_speech[kept[scores >= max(_MIN_SPEECH_SCORE, scores.max() - _MIN_GAP)]] = True
    remaining = is_kept.copy()
    for run in true_runs(is_other, min_length=round(_MIN_SECONDS * frame_rate)):
        if scores[run].mean() < _MAX_MEAN_SCORE:
            first = 0 if run.start == 0 else kept[run.start]
            end = len(is_kept) if run.stop == len(kept) else kept[run.stop - 1] + 1
            remaining[activity.to_leave_out(slice(first, end), is_speech)] = False
    return remaining if remaining.any() else is_kept


def speech_scores(cepstra: np.ndarray, model: Model) -> np.ndarray:
    """For each frame of cepstra that are not normalised, how much the window about it sounds like speech."""
    settings = model.front_end.settings
    frame_rate = 1 / settings.seconds_per_frame
    if settings.normalise != "none":
        cepstra = cepstra - moving_mean(cepstra, round(_MEAN_SECONDS * frame_rate))
        if settings.normalise_variance:
            cepstra /= np.sqrt(moving_mean(cepstra**2, round(_MEAN_SECONDS * frame_rate)).clip(min=1e-6))
    step = max(1, round(_STEP_SECONDS * frame_rate))
    width = round(_WINDOW_SECONDS * frame_rate / step)
    features = model.front_end(Cepstra.of_one_speaker([cepstra]), CPU)[::step].contiguous()
    as_speech = moving_mean(background_scores(model, features), width)
    frames = features.numpy()
    variances = (moving_mean(frames**2, width) - moving_mean(frames, width) ** 2).clip(min=1e-6)
    as_itself = -0.5 * np.log(2 * np.pi * np.e * variances).sum(1)
    return np.repeat(as_speech - as_itself, step)[: len(cepstra)]
