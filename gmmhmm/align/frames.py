"""Each frame's features and pdf, for adapting a model or training a network."""

import math
from collections.abc import Sequence

from gmmhmm.acoustic.model import Model
from gmmhmm.align.speaker_aligner import AlignedUtterance, SpeakerAligner
from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Utterance
from gmmhmm.features.front_end import Cepstra
from gmmhmm.search.compute import CPU, Compute
from gmmhmm.search.settings import AlignmentSettings
from gmmhmm.speakers.aligned_frames import AlignedFrames

_IN_ONE_PIECE = AlignmentSettings(long_seconds=math.inf)  # so that no frame is left without a pdf


def align_frames(
    model: Model, utterances: Sequence[Utterance], texts: Sequence[str], compute: Compute
) -> Outcomes[AlignedFrames]:
    """The best path of each of one speaker's utterances."""

    def frames(_: str, aligned: AlignedUtterance) -> AlignedFrames:
        (path,) = aligned.paths.values()
        audio = aligned.audio
        features = model.front_end(Cepstra.of_one_speaker([audio.cepstra]), CPU)
        return AlignedFrames(features, path.pdf, aligned.transform, audio.duration, audio.source_rate)

    return SpeakerAligner(model, _IN_ONE_PIECE, compute).align(utterances, texts, write=frames)
