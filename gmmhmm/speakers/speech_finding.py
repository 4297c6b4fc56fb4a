"""What a model adds to finding the speech: it keeps a distant voice, and leaves out music and other lively sounds.

A stretch counts as another sound only if it is far less clear than some other part of the same recording, and is not a
voice in noise. A mixture is then fitted to it, and competes with the model of speech frame by frame, which finds the
rest of the sound and its exact ends.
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
from gmmhmm.speakers.background import clear_speech_scores
from gmmhmm.speakers.speech_likeness import WINDOW_SECONDS, SpeechLikeness

# Figures of `SpeechLikeness.clarity`.
_MIN_SPEECH_CLARITY = -1.0  # that the best window needs, for any other to be judged by it
_MAX_SOUND_CLARITY = -1.5  # a window that is clearer is never the seed of a sound
_MIN_GAP = 5.0  # nor is one that is nearer than this to the best
_MAX_MEAN_CLARITY = -4.0  # of a seed
_UNLIKE_ANY_SPEECH = -9.5  # a mean, as of beeps, at which the modulation no longer matters

_MIN_SEED_SECONDS = 3.0
_MAX_MODULATION = 0.75  # of a seed's spectral shape. Music has about 0.5; speech from a poor microphone, 1 or more
_SENTENCE_SECONDS = 18.0
_MIN_VOICE_SECONDS = 1.5
_MUCH_OTHER_SOUND = 0.4  # as a share of a recording

_SOUND_GAUSSIANS = 4
_MOST_ODDS = 8.0  # in nats, that one frame may give for speech or against it
_SPEECH_BONUS = 2.0  # for each frame: it is worse to lose speech than to search music
_SWITCH_COST = 2.0  # in nat-seconds, of going from speech to the sound or back
_MIN_ODDS = 3.0  # in nat-seconds, for a short stretch of speech among the sound
_MIN_SOUND_SECONDS = 1.0


def needs_a_model(activity: Activity, is_kept: np.ndarray) -> bool:
    """Whether `refined` could change `is_kept`. For most clear sentences it could not, which spares their scoring."""
    return bool(activity.soft_stretches(is_kept)) or _may_hold_music(activity, is_kept)


def refined(activity: Activity, is_kept: np.ndarray, model: Model) -> np.ndarray:
    """`is_kept`, a mask of the recording's frames, with faint voices put back and music left out."""
    model = model.speaker_independent
    if not isinstance(model.output, Mixtures):  # discrete outputs and networks give no density to compare
        return is_kept
    is_kept = is_kept.copy()
    for stretch in activity.soft_stretches(is_kept):
        is_kept[stretch] |= SpeechLikeness(activity.cepstra[stretch], model).is_a_voice
    return _without_music(activity, is_kept, model) if _may_hold_music(activity, is_kept) else is_kept


def clearest_frames(cepstra: np.ndarray, model: Model) -> np.ndarray | None:
    """The numbers of the frames that are most like speech, if they are only a small part of the recording."""
    model = model.speaker_independent
    seconds = len(cepstra) * model.front_end.settings.seconds_per_frame
    if not isinstance(model.output, Mixtures) or seconds < _MIN_SEED_SECONDS + WINDOW_SECONDS:
        return None
    clarity = SpeechLikeness(cepstra, model).clarity
    is_clear = clarity >= clarity.max() - _MIN_GAP / 2
    is_unclear = clarity < clarity.max() - _MIN_GAP
    return np.flatnonzero(is_clear) if is_unclear.mean() > _MUCH_OTHER_SOUND else None


def _may_hold_music(activity: Activity, is_kept: np.ndarray) -> bool:
    frames = int(np.count_nonzero(is_kept))
    if frames < activity.frames(_MIN_SEED_SECONDS + WINDOW_SECONDS):
        return False
    modulation = moving_mean(activity.shape_modulation[is_kept], activity.frames(_MIN_SEED_SECONDS))
    return frames > activity.frames(_SENTENCE_SECONDS) or bool(modulation.min() < _MAX_MODULATION)


def _without_music(activity: Activity, is_kept: np.ndarray, model: Model) -> np.ndarray:
    kept = np.flatnonzero(is_kept)
    cepstra = activity.cepstra[kept]
    modulation = activity.shape_modulation[kept]
    clarity = SpeechLikeness(cepstra, model).clarity
    is_clear = clarity >= max(_MIN_SPEECH_CLARITY, clarity.max() - _MIN_GAP / 2)
    is_unclear = clarity < min(_MAX_SOUND_CLARITY, clarity.max() - _MIN_GAP)
    if not is_clear.any() or not true_runs(is_unclear, activity.frames(_MIN_SEED_SECONDS)):
        return is_kept

    # Judged apart from the clear speech, which would speak for whatever lies next to it.
    is_voice = np.zeros(len(kept), bool)
    for run in true_runs(is_unclear, activity.frames(_MIN_VOICE_SECONDS)):
        is_voice[run] = SpeechLikeness(cepstra[run], model).is_a_voice
    is_seed = np.zeros(len(kept), bool)
    for run in true_runs(is_unclear & ~is_voice, activity.frames(_MIN_SEED_SECONDS)):
        is_even = modulation[run].mean() < _MAX_MODULATION
        is_seed[run] = clarity[run].mean() < (_MAX_MEAN_CLARITY if is_even else _UNLIKE_ANY_SPEECH)
    if not is_seed.any():
        return is_kept

    odds = _odds_of_speech(cepstra, is_clear, is_seed, model)
    surely_speech = is_clear.copy()
    for run in true_runs(is_voice, activity.frames(_MIN_VOICE_SECONDS)):
        odds[run] = _MOST_ODDS
        surely_speech[run] = True
    odds *= activity.settings.seconds_per_frame

    is_speech = np.zeros_like(is_kept)
    for run in true_runs(best_segmentation(odds, switch_cost=_SWITCH_COST)):
        # What is merely unlike the rest of the music, such as a fade or a drum roll, is still not speech.
        is_short_phrase = modulation[run].mean() > _MAX_MODULATION and odds[run].sum() > _MIN_ODDS
        is_speech[kept[run]] = surely_speech[run].any() or is_short_phrase
    if not is_speech.any():
        return is_kept
    remaining = is_kept.copy()
    for stretch in true_runs(~is_speech, activity.frames(_MIN_SOUND_SECONDS)):
        remaining[stretch if activity.is_loud(stretch, is_speech) else activity.without_margins(stretch)] = False
    return remaining


def _odds_of_speech(cepstra: np.ndarray, is_speech: np.ndarray, is_sound: np.ndarray, model: Model) -> np.ndarray:
    """Each frame's log-odds of being speech like that of `is_speech`, and not a sound like that of `is_sound`."""
    rule = shifts_and_scales(moments(cepstra[is_speech])[None], np.zeros(1, np.int64), model.front_end.settings)
    features = model.front_end(Cepstra.of_one_speaker([normalised([cepstra], rule)]), CPU)
    sound = features[torch.from_numpy(is_sound)]
    by_level = sound[torch.from_numpy(np.argsort(cepstra[is_sound, 0]))].chunk(_SOUND_GAUSSIANS)
    means = torch.stack([frames.mean(0) for frames in by_level])
    variances = torch.stack([frames.var(0) for frames in by_level]).clamp(min=1e-4)
    as_sound = DiagonalGmm.single(means, variances).score(features).logsumexp(1) - np.log(len(means))
    return (clear_speech_scores(model, features) - as_sound.numpy() + _SPEECH_BONUS).clip(-_MOST_ODDS, _MOST_ODDS)
