"""From paths over frames to words and phones with times and confidences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gmmhmm.acoustic.model import Model
from gmmhmm.align.alignment import Alignment, Flag
from gmmhmm.align.confidence import confidences
from gmmhmm.align.frame_paths import FramePath
from gmmhmm.align.pieces import CutUtterance, Piece
from gmmhmm.features.extraction import Extracted
from gmmhmm.features.front_end import FrontEnd
from gmmhmm.formats.intervals import Segment
from gmmhmm.kernels.ragged import runs_of


@dataclass(frozen=True)
class _Clock:
    front_end: FrontEnd
    audio: Extracted

    def seconds(self, frames: np.ndarray) -> list[float]:
        """The time of the boundary before each frame. The one after the last frame is the end of the audio."""
        at_end = frames == len(self.audio.cepstra)
        times = np.where(at_end, self.audio.duration, self.front_end.boundary_times(frames))
        return np.minimum(times.round(6), self.audio.duration).tolist()


def timed(model: Model, utterance: CutUtterance, paths: Mapping[Piece, FramePath], *, adapted: bool) -> Alignment:
    """The alignment of an utterance. A piece that has a fault, or no path, is flagged."""
    clock = _Clock(model.front_end, utterance.audio)
    tokens = utterance.transcript.tokens
    words: list[Segment] = []
    phones: list[Segment] = []
    flags = []
    for piece in utterance.pieces:
        written = [token.written for token in tokens[piece.words]]
        path = paths.get(piece)
        if path is not None:
            words += _segments(clock, piece, path, path.word, path.word_posterior, path.word, written)
            phones += _segments(
                clock, piece, path, path.instance, path.phone_posterior, path.phone, model.topology.phones
            )
        if piece.fault or path is None:
            start, end = clock.seconds(np.array([piece.first, piece.end]))
            flags.append(Flag(piece.fault or "mismatched", start, end, " ".join(written)))
    return Alignment(
        words=words,
        phones=phones,
        duration=utterance.audio.duration,
        confidence=round(sum(word.confidence for word in words) / len(tokens), 4),  # a word not found counts as 0
        flags=flags,
        unknown_words=[token.written for token in tokens if token.word is None],
        adapted=adapted,
        sample_rate=utterance.audio.source_rate,
    )


def _segments(
    clock: _Clock,
    piece: Piece,
    path: FramePath,
    keys: np.ndarray,
    posterior: np.ndarray,
    label_numbers: np.ndarray,
    labels: Sequence[str],
) -> list[Segment]:
    """A segment for each run of equal `keys`, pauses apart. `keys`, `posterior` and `label_numbers` are by frame.

    The keys [-1, 0, 0, 1, -1] have their edges at [0, 1, 3, 4, 5], and give segments of frames [1, 3) and [3, 4).
    """
    edges = runs_of(keys)
    times = clock.seconds(piece.first + edges)
    confidence = confidences(path.fit, posterior, edges).round(4).tolist()
    spoken_runs = np.flatnonzero(path.word[edges[:-1]] >= 0)
    numbers = label_numbers[edges[spoken_runs]]
    return [
        Segment(labels[number], times[run], times[run + 1], confidence[run])
        for run, number in zip(spoken_runs.tolist(), numbers.tolist())
    ]
