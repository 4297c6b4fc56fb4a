"""Looking at a speaker's alignments, and deciding what to try again.

The speech is found before the transcripts are consulted, and most recordings are aligned by force. Both can go wrong,
and the alignments then show it. Each function here gives the recordings to try again, by ID, and usually none.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from gmmhmm.acoustic.model import Model
from gmmhmm.align.alignment import Alignment
from gmmhmm.align.anchors import FEW_WORDS
from gmmhmm.align.frame_paths import FramePath
from gmmhmm.align.misfits import torn_words
from gmmhmm.align.pieces import CutUtterance, Piece
from gmmhmm.kernels.windows import moving_mean, true_runs
from gmmhmm.speakers.recording import Recording, normalised_together
from gmmhmm.speakers.speech_finding import clearest_frames

_NEAR_WORDS_SECONDS = 0.3
_MIN_SHARE_NEAR_WORDS = 0.65  # of the frames that a speaker was normalised over
_WEAK_WORD = 0.05  # a confidence that suggests that the word was in a stretch that was left out
_LONGEST_SCRAP_SECONDS = 2.0
_TIE = 0.02  # confidences that differ by less are as good as each other
_GAIN_TO_DROP_WORDS = 0.1
_CLEAR_GAIN = 0.3  # in words' worth of confidence


@dataclass(frozen=True, eq=False)
class AlignedUtterance:
    """An alignment, which may have no words, and the frames that it was read from."""

    alignment: Alignment
    utterance: CutUtterance
    paths: dict[Piece, FramePath]
    transform: Tensor | None  # the speaker's

    @property
    def recording(self) -> Recording:
        return self.utterance.recording

    @property
    def is_misfit(self) -> bool:
        """Whether force has put words where they do not belong, or has failed."""
        return self.utterance.is_forced and bool(self.alignment.flags)

    @property
    def required_words_found(self) -> int:
        """How many of the words that had to be spoken have a place. A path holds all those of its piece."""
        tokens = self.utterance.transcript.tokens
        return sum(not token.optional for piece in self.paths for token in tokens[piece.words])

    @property
    def has_doubted_words(self) -> bool:
        return any(flag.text for flag in self.alignment.flags)

    @property
    def may_lack_speech(self) -> bool:
        """Whether words may have been spoken in what was left out."""
        if self.recording.timeline.is_whole:
            return False
        unknown = set(self.alignment.unknown_words)
        weak = any(word.confidence < _WEAK_WORD and word.label not in unknown for word in self.alignment.words)
        return weak or self.has_doubted_words

    def without_islands(self) -> Recording | None:
        """If a word reaches across a cut into a scrap of noise, the recording without that scrap."""
        timeline = self.recording.timeline
        torn = [word for piece, path in self.paths.items() for word in torn_words(piece, path, timeline)]
        if not torn:
            return None
        islands = true_runs(timeline.is_kept)
        is_kept = timeline.is_kept.copy()
        for word in torn:
            first, last = timeline.kept[[word.start, word.stop - 1]]
            reached = [island for island in islands if first < island.stop and island.start <= last]
            reached.sort(key=lambda island: island.stop - island.start)
            for island in reached[:-1]:
                if (island.stop - island.start) * timeline.settings.seconds_per_frame < _LONGEST_SCRAP_SECONDS:
                    is_kept[island] = False
        if np.array_equal(is_kept, timeline.is_kept):
            return None
        return replace(self.recording, timeline=replace(timeline, is_kept=is_kept))

    def frames_near_words(self) -> np.ndarray:
        """By their numbers in the whole recording."""
        timeline = self.recording.timeline
        in_word = np.zeros(len(timeline.kept), np.float32)
        for piece, path in self.paths.items():
            in_word[piece.frames] = path.word >= 0
        width = 2 * round(_NEAR_WORDS_SECONDS / timeline.settings.seconds_per_frame) + 1
        return timeline.kept[moving_mean(in_word, width) > 0.5 / width]


def without_scraps(aligned: Mapping[str, AlignedUtterance]) -> dict[str, Recording]:
    """The recordings in which a word reaches into a scrap of noise, without those scraps."""
    cleaned = {name: result.without_islands() for name, result in aligned.items()}
    return {name: recording for name, recording in cleaned.items() if recording}


def untrimmed(aligned: Mapping[str, AlignedUtterance]) -> dict[str, Recording]:
    """The recordings that may have lost speech, whole and normalised as such."""
    whole = {name: result.recording.untrimmed() for name, result in aligned.items() if result.may_lack_speech}
    if not whole:
        return {}
    recordings = normalised_together({name: result.recording for name, result in aligned.items()} | whole)
    return {name: recordings[name] for name in whole}


def normalised_over_words(aligned: Mapping[str, AlignedUtterance]) -> dict[str, Recording]:
    """The recordings normalised over their words alone, if too much else went into their normalisation."""
    counted = {name: result.frames_near_words() for name, result in aligned.items() if result.alignment.words}
    searched = sum(len(result.recording.timeline.kept) for result in aligned.values())
    if not counted or sum(map(len, counted.values())) >= _MIN_SHARE_NEAR_WORDS * searched:
        return {}
    return normalised_together({name: result.recording for name, result in aligned.items()}, counted)


def normalised_over_clear_speech(aligned: Mapping[str, AlignedUtterance], model: Model) -> dict[str, Recording]:
    """The flagged recordings that are mostly some other sound, untrimmed and normalised over their clearest frames.

    Music that has passed for speech spoils the normalisation, and then no search can find the words.
    """
    counted = {}
    for name, result in aligned.items():
        if result.is_misfit or result.has_doubted_words:
            frames = clearest_frames(result.recording.audio.cepstra, model)
            if frames is not None:
                counted[name] = frames
    if not counted:
        return {}
    recordings = normalised_together({name: result.recording for name, result in aligned.items()}, counted)
    return {name: recordings[name].untrimmed() for name in counted}


def is_improvement(before: AlignedUtterance, after: AlignedUtterance) -> bool:
    """Whether a second try should replace the first. One that found no words never does."""
    if not after.alignment.words:
        return False
    gain = after.alignment.confidence - before.alignment.confidence
    dropped = before.required_words_found - after.required_words_found
    if before.utterance.is_forced and dropped > 0:
        # A wrong word or two keep their places, and the words of a child or a learner may fit badly though spoken.
        return dropped > FEW_WORDS and gain > _GAIN_TO_DROP_WORDS
    if after.recording.timeline.is_whole and not before.recording.timeline.is_whole:
        # Among more frames a word can always find a slightly better place, by chance.
        return gain * len(after.utterance.transcript.tokens) > _CLEAR_GAIN
    return gain > -_TIE
