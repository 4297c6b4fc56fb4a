"""When a model has heard too little speech to be trusted. docs/training.md has the measurement."""

from gmmhmm.acoustic.model import Model
from gmmhmm.features.front_end import FrontEnd
from gmmhmm.statistics.settings import UpdateSettings
from gmmhmm.training.perturbation import SPEEDS

MIN_SPEECH_SECONDS = 120.0


def scarcity_warnings(seconds: float) -> list[str]:
    """For a model that is trained from nothing on so much speech."""
    if seconds >= MIN_SPEECH_SECONDS:
        return []
    return [
        f"The model is trained on only {seconds:.0f} s of speech. With under {MIN_SPEECH_SECONDS / 60:.0f} minutes, "
        "many words may be misplaced although their confidence is high. Add more speech, or start from another "
        "model with model= and recipe=retrain."
    ]


def seconds_heard(model: Model) -> float | None:
    """About how much recorded speech `model` was trained on, if it can have started from nothing on that.

    A model does not record whether its frames included copies at other speeds. The recipes add them to a small corpus
    along with LDA, so that is taken as the sign. A retrained model counts only its new frames, and gives None if it
    has more Gaussians than those could have grown.
    """
    frames = float(model.occupancy.sum())
    if model.output.component_count > model.tree.pdf_count + frames / UpdateSettings().split_count:
        return None
    settings = model.front_end.settings
    has_lda = model.front_end.transform.shape != FrontEnd.with_deltas(settings).transform.shape
    copies = sum(1 / speed for speed in SPEEDS) if has_lda else 0
    return frames * settings.seconds_per_frame / (1 + copies)
