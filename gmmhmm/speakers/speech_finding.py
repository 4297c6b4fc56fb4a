"""Telling speech from music and other lively sounds, which takes a model.

Over a window of a few seconds, a model of any speech explains speech better than one Gaussian that is fitted to the
window itself, and explains other sounds worse. Noisy speech scores low too, so a stretch counts as another sound only
if it scores far below some other part of the same recording, and its spectrum changes less than speech does.
A mixture is then fitted to it, and competes with the
model of speech frame by frame, which finds the rest of the sound and its exact ends.
"""

import numpy as np
import torch

from gmmhmm.acoustic.mixtures import DiagonalGmm, Mixtures
from gmmhmm.acoustic.model import Model
from gmmhmm.features.activity import Activity
from gmmhmm.features.front_end import Cepstra
from gmmhmm.features.normalisation import moments, normalised, shifts_and_scales
from gmmhmm.kernels.windows import best_segmentation, moving_mean, true_runs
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
_MAX_MODULATION = 0.75  # of its spectrum's shape. Music has about 0.5; speech that scores as low, 1 or more
_UNLIKE_ANY_SPEECH = -9.5  # a mean score, as of beeps, at which the modulation no longer matters
_SENTENCE_SECONDS = 18.0

_SOUND_GAUSSIANS = 4
_MOST_ODDS = 8.0  # in nats, that one frame may give for speech or against it
_SPEECH_BONUS = 2.0  # for each frame: it is worse to lose speech than to search music
_SWITCH_COST = 2.0  # in nat-seconds, of going from speech to the sound or back
_MIN_ODDS = 3.0  # in nat-seconds, for a short stretch of speech among the sound
_MIN_SOUND_SECONDS = 1.0


def may_hold_music(activity: Activity, is_kept: np.ndarray) -> bool:
    """False for a short recording, and for a sentence that is as lively as speech throughout: they need no scoring."""
    frame_rate = 1 / activity.settings.seconds_per_frame
    seconds = int(np.count_nonzero(is_kept)) / frame_rate
    if seconds < _MIN_SECONDS + _WINDOW_SECONDS:
        return False
    modulation = moving_mean(activity.shape_modulation[is_kept], round(_MIN_SECONDS * frame_rate))
    return seconds > _SENTENCE_SECONDS or bool(modulation.min() < _MAX_MODULATION)


def without_music(activity: Activity, is_kept: np.ndarray, model: Model) -> np.ndarray:
    """`is_kept`, a mask of the recording's frames, less the long stretches that do not sound like speech."""
    model = model.speaker_independent
    frame_rate = 1 / model.front_end.settings.seconds_per_frame
    kept = np.flatnonzero(is_kept)
    has_density = isinstance(model.output, Mixtures)  # discrete outputs and networks give none to compare
    if not has_density or not may_hold_music(activity, is_kept):
        return is_kept
    cepstra = activity.cepstra[kept]
    scores = speech_scores(cepstra, model)
    surely_speech = scores >= max(_MIN_SPEECH_SCORE, scores.max() - _MIN_GAP / 2)
    surely_sound = np.zeros(len(kept), bool)
    is_low = scores < min(_MAX_OTHER_SCORE, scores.max() - _MIN_GAP)
    for run in true_runs(is_low, min_length=round(_MIN_SECONDS * frame_rate)):
        score = scores[run].mean()
        is_even = activity.shape_modulation[kept[run]].mean() < _MAX_MODULATION
        surely_sound[run] = score < (_MAX_MEAN_SCORE if is_even else _UNLIKE_ANY_SPEECH)
    if not surely_speech.any() or not surely_sound.any():
        return is_kept

    odds = _odds_of_speech(cepstra, surely_speech, surely_sound, model)
    is_speech = np.zeros_like(is_kept)
    for run in true_runs(best_segmentation(odds / frame_rate, switch_cost=_SWITCH_COST)):
        # What is merely unlike the rest of the music, such as a fade or a drum roll, is still not speech.
        is_lively = activity.shape_modulation[kept[run]].mean() > _MAX_MODULATION
        is_speech[kept[run]] = surely_speech[run].any() or (is_lively and odds[run].sum() > _MIN_ODDS * frame_rate)
    if not is_speech.any():
        return is_kept
    remaining = is_kept.copy()
    for stretch in true_runs(~is_speech, min_length=round(_MIN_SOUND_SECONDS * frame_rate)):
        is_loud = activity.is_loud(stretch, is_speech)
        remaining[stretch if is_loud else activity.without_margins(stretch)] = False
    return remaining if remaining.any() else is_kept


def _odds_of_speech(cepstra: np.ndarray, is_speech: np.ndarray, is_sound: np.ndarray, model: Model) -> np.ndarray:
    """Each frame's log-odds of being speech like that of `is_speech`, and not a sound like that of `is_sound`."""
    rule = shifts_and_scales(moments(cepstra[is_speech])[None], np.zeros(1, np.int64), model.front_end.settings)
    features = model.front_end(Cepstra.of_one_speaker([normalised([cepstra], rule)]), CPU)
    sound = features[torch.from_numpy(is_sound)]
    by_level = sound[torch.from_numpy(np.argsort(cepstra[is_sound, 0]))].chunk(_SOUND_GAUSSIANS)
    means = torch.stack([frames.mean(0) for frames in by_level])
    variances = torch.stack([frames.var(0) for frames in by_level]).clamp(min=1e-4)
    as_sound = DiagonalGmm.single(means, variances).score(features).logsumexp(1) - np.log(len(means))
    return (background_scores(model, features) - as_sound.numpy() + _SPEECH_BONUS).clip(-_MOST_ODDS, _MOST_ODDS)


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
