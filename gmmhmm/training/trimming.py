"""Finding the speech in training utterances, before there is a model of it."""

from functools import cache
from threading import Lock

import numpy as np

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.storage import load_model
from gmmhmm.corpus.records import Skipped, Utterance
from gmmhmm.features.activity import Activity
from gmmhmm.features.extraction import extract
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.search.compute import CPU
from gmmhmm.speakers.speech_finding import needs_a_model, refined

_loading = Lock()


@cache
def _english() -> Model:
    return load_model("english")


def find_speech(utterance: Utterance, activity: Activity) -> np.ndarray:
    """Whether each frame is to be trained on.

    The English model serves for any language here, since it is only asked what sounds like speech at all.
    """
    is_kept = activity.speech()
    if not needs_a_model(activity, is_kept):
        return is_kept
    with _loading:
        model = _english()
    settings = model.front_end.settings
    if settings == activity.settings:
        return refined(activity, is_kept, model)

    (extracted,) = extract([utterance], settings, CPU)
    if isinstance(extracted, Skipped):
        return is_kept
    kept_for_model = _on_other_frames(is_kept, activity.settings, settings, len(extracted.cepstra))
    kept_for_model = refined(Activity(extracted.cepstra, settings), kept_for_model, model)
    remaining = _on_other_frames(kept_for_model, settings, activity.settings, len(is_kept))
    return remaining if remaining.any() else is_kept


def _on_other_frames(mask: np.ndarray, settings: FeatureSettings, other: FeatureSettings, count: int) -> np.ndarray:
    """A mask of frames, read at the times of `count` frames of the `other` settings."""
    nearest = np.round(np.arange(count) * other.seconds_per_frame / settings.seconds_per_frame).astype(np.int64)
    return mask[nearest.clip(max=len(mask) - 1)]
