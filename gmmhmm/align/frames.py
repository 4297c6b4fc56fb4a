"""Each frame's features and pdf, for adapting a model or training a network."""

import math
from collections.abc import Sequence

import numpy as np

from gmmhmm.acoustic.model import Model
from gmmhmm.align.frame_paths import FramePath
from gmmhmm.align.review import AlignedUtterance
from gmmhmm.align.speaker_aligner import SpeakerAligner
from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Utterance
from gmmhmm.features.front_end import Cepstra
from gmmhmm.features.timeline import Timeline
from gmmhmm.search.compute import CPU, Compute
from gmmhmm.search.settings import AlignmentSettings
from gmmhmm.speakers.aligned_frames import AlignedFrames

_IN_ONE_PIECE = AlignmentSettings(long_seconds=math.inf, refine=False)  # so that no frame is left without a pdf


def align_frames(
    model: Model, utterances: Sequence[Utterance], texts: Sequence[str], compute: Compute, *, trimmed: bool = False
) -> Outcomes[AlignedFrames]:
    """The best path of each of one speaker's utterances, over all its frames or, if `trimmed`, over its speech."""

    def frames(_: str, aligned: AlignedUtterance) -> AlignedFrames:
        (path,) = aligned.paths.values()
        recording = aligned.recording
        audio = recording.audio
        cepstra = recording.cepstra if trimmed else recording.normalise(audio.cepstra)
        pdfs = path.pdf if trimmed else _pdf_of_every_frame(path, recording.timeline, model)
        features = model.front_end(Cepstra.of_one_speaker([cepstra]), CPU)
        return AlignedFrames(features, pdfs, aligned.transform, audio.duration, audio.source_rate)

    return SpeakerAligner(model, _IN_ONE_PIECE, compute, by_turn=False).align(utterances, texts, write=frames)


def _pdf_of_every_frame(path: FramePath, timeline: Timeline, model: Model) -> np.ndarray:
    """A stretch that was left out is silence, unless it lies inside one phone."""
    later = np.searchsorted(timeline.kept, np.arange(len(timeline.is_kept))).clip(max=len(timeline.kept) - 1)
    earlier = (later - 1).clip(min=0)
    is_between = (timeline.kept[earlier] < np.arange(len(later))) & (np.arange(len(later)) < timeline.kept[later])
    in_one_phone = is_between & (path.instance[earlier] == path.instance[later])
    usual_silence = np.argmax(model.occupancy.numpy() * model.silent_pdfs)
    return np.where(timeline.is_kept | in_one_phone, path.pdf[later], usual_silence).astype(path.pdf.dtype)
