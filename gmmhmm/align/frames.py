"""Each frame's features and pdf, for adapting a model or training a network."""

import math
from collections.abc import Sequence

from gmmhmm.acoustic.model import Model
from gmmhmm.align.aligner import NO_PATH, SpeakerAligner
from gmmhmm.corpus.records import Utterance
from gmmhmm.features.front_end import Cepstra
from gmmhmm.search.compute import CPU, Compute
from gmmhmm.search.settings import AlignmentSettings
from gmmhmm.speakers.aligned_frames import AlignedFrames

_WHOLE = AlignmentSettings(long_seconds=math.inf)  # so that no frame is left without a pdf


def align_frames(
    model: Model, utterances: Sequence[Utterance], texts: Sequence[str], compute: Compute
) -> list[AlignedFrames | str]:
    """For one speaker's utterances, the best path of each or the reason why it has none."""
    results: list[AlignedFrames | str] = []
    for found in SpeakerAligner(model, _WHOLE, compute).search(utterances, texts):
        if isinstance(found, str):
            results.append(found)
        elif (path := found.paths[found.pieces[0]]) is None:
            results.append(NO_PATH)
        else:
            audio = found.audio
            features = model.front_end(Cepstra.of_one_speaker([audio.cepstra]), CPU)
            results.append(AlignedFrames(features, path.pdf, found.transform, audio.duration, audio.source_rate))
    return results
