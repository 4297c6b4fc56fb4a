"""From one speaker's alignments as the search found them to those that the user gets."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from gmmhmm.acoustic.model import Model
from gmmhmm.align.alignment import Alignment
from gmmhmm.align.refinement.calibrating import calibrated
from gmmhmm.align.refinement.hearing import heard_together
from gmmhmm.align.refinement.passages import passages_of, retimed
from gmmhmm.align.refinement.placing import placed
from gmmhmm.features.fine import fine_settings
from gmmhmm.threads import parallel_map


class Found(NamedTuple):
    """An utterance that the search has aligned."""

    alignment: Alignment
    samples: np.ndarray | None  # at the model's rate; only a model with a refiner needs them


def refined(utterances: Sequence[Found], model: Model) -> list[Alignment]:
    """Placed by the model's refiner, and then moved by its calibration, so far as it has those."""
    refiner = model.refiner
    if refiner is None and model.calibration is None:
        return [utterance.alignment for utterance in utterances]
    found = [passages_of(utterance.alignment, model.topology.phones) for utterance in utterances]
    passages = [passage for own in found for passage in own]
    if refiner is not None:
        samples = [cast(np.ndarray, utterance.samples) for utterance, own in zip(utterances, found) for _ in own]
        heard = heard_together(passages, samples, fine_settings(model.front_end.settings))
        passages = parallel_map(lambda passage: placed(passage, refiner), heard)
    moved = (calibrated(passage, model.calibration) for passage in passages)
    return [retimed(utterance.alignment, own, [next(moved) for _ in own]) for utterance, own in zip(utterances, found)]
