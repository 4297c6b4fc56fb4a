"""From paths over frames to words and phones with times and confidences."""

from collections.abc import Mapping, Sequence

import numpy as np

from gmmhmm.acoustic.model import Model
from gmmhmm.align.alignment import Alignment, Fault, Flag
from gmmhmm.align.confidence import confidences
from gmmhmm.align.frame_paths import FramePath
from gmmhmm.align.misfits import gross_misfits, weak_runs
from gmmhmm.align.pieces import CutUtterance, Piece
from gmmhmm.features.timeline import Timeline
from gmmhmm.formats.intervals import Segment
from gmmhmm.kernels.ragged import runs_of


def timed(model: Model, utterance: CutUtterance, paths: Mapping[Piece, FramePath], *, adapted: bool) -> Alignment:
    """The alignment of an utterance. A piece that has a fault or no path is flagged, and so is a gross misfit."""
    timeline = utterance.recording.timeline
    tokens = utterance.transcript.tokens
    words: list[Segment] = []
    phones: list[Segment] = []
    flags = []
    for piece in utterance.pieces:
        written = [token.written for token in tokens[piece.words]]
        path = paths.get(piece)
        if path is not None:
            words += _segments(timeline, piece, path, path.word, path.word_posterior, path.word, written)
            phones += _segments(
                timeline, piece, path, path.instance, path.phone_posterior, path.phone, model.topology.phones
            )
        if piece.fault or path is None:
            flags.append(_flag(timeline, piece.fault or "mismatched", piece.frames, written))
        elif utterance.is_forced:
            for misfit in gross_misfits(path, timeline.settings.seconds_per_frame):
                places = np.unique(path.word[misfit])
                inside = [written[place] for place in places[places >= 0]]
                flags.append(_flag(timeline, "mismatched" if inside else "untranscribed", misfit, inside))
    if utterance.is_forced and not flags:
        flags = [
            Flag("mismatched", run[0].start, run[-1].end, " ".join(word.label for word in run))
            for run in weak_runs(words, [token.word is not None for token in tokens])
        ]
    return Alignment(
        words=words,
        phones=phones,
        duration=utterance.recording.audio.duration,
        confidence=round(sum(word.confidence for word in words) / len(tokens), 4),  # a word not found counts as 0
        flags=flags,
        unknown_words=[token.written for token in tokens if token.word is None],
        adapted=adapted,
        sample_rate=utterance.recording.audio.source_rate,
    )


def _flag(timeline: Timeline, kind: Fault, frames: slice, written: Sequence[str]) -> Flag:
    end = float(timeline.ends(np.array(frames.stop)))
    start = float(timeline.starts(np.array(frames.start))) if frames.start < frames.stop else end
    return Flag(kind, start, end, " ".join(written))


def _segments(
    timeline: Timeline,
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
    starts = timeline.starts(piece.first + edges[:-1]).tolist()
    ends = timeline.ends(piece.first + edges[1:]).tolist()
    confidence = confidences(path.fit, posterior, edges).round(4).tolist()
    spoken_runs = np.flatnonzero(path.word[edges[:-1]] >= 0)
    numbers = label_numbers[edges[spoken_runs]]
    return [
        Segment(labels[number], starts[run], ends[run], confidence[run])
        for run, number in zip(spoken_runs.tolist(), numbers.tolist())
    ]
