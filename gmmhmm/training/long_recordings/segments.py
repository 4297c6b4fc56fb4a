"""Where each long utterance is cut, in seconds and words: as a file of the run, as a corpus and as a report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gmmhmm import atomic
from gmmhmm.align.pieces import Piece
from gmmhmm.corpus.records import Corpus, Skipped, Utterance
from gmmhmm.serialising import json_text, read_json
from gmmhmm.training.data import TrainingData
from gmmhmm.training.long_recordings.gaps import gaps_between
from gmmhmm.training.segment import TrainingSegment
from gmmhmm.training.words import TrainingWords

SEGMENTS = "segments.json"

NOT_CUT = (
    "it is too long to train on whole, and no part of it could be aligned surely enough to be cut out. There may be "
    "too little speech to learn from, the sound may be poor, or the transcript may differ from what is said. Add "
    "more recordings, or mark some sentences of this one in a TextGrid"
)

_LONGEST_PAUSE_SECONDS = 2.0  # between two segments, that is not listed as left out
_MOST_NAMED = 3


@dataclass(frozen=True)
class TimedWords:
    """Seconds of the recording, and the words [first_word, end_word) of the transcript, counted from 0."""

    start: float
    end: float
    first_word: int
    end_word: int


@dataclass(frozen=True)
class CutRecording:
    """What became of one long utterance."""

    id: str
    held_out: bool
    speech_seconds: float
    used_seconds: float  # of that speech
    words: int
    used_words: int
    segments: tuple[TimedWords, ...]
    left_out: tuple[TimedWords, ...]  # speech, words or both, for which no match was found

    @classmethod
    def of(cls, data: TrainingData, number: int, pieces: Sequence[Piece]) -> "CutRecording":
        """From the sure pieces of one of `data`'s utterances."""
        utterance = data.utterances[number]
        timeline = data.timeline(number)
        frame_count = int(data.frames[number])
        used_frames = int(sum(piece.end - piece.first for piece in pieces))
        word_count = len(data.transcripts[number])
        seconds_per_frame = data.features.seconds_per_frame

        def span(piece: Piece) -> TimedWords:
            start = utterance.start + timeline.starts(np.array([piece.first])).item()
            end = utterance.start + timeline.ends(np.array([piece.end])).item()
            return TimedWords(round(start, 6), round(max(start, end), 6), piece.first_word, piece.end_word)

        gaps = gaps_between(pieces, frame_count, word_count)
        return cls(
            id=utterance.id,
            held_out=bool(data.held_out[number]),
            speech_seconds=round(frame_count * seconds_per_frame, 2),
            used_seconds=round(used_frames * seconds_per_frame, 2),
            words=word_count,
            used_words=sum(piece.end_word - piece.first_word for piece in pieces),
            segments=tuple(map(span, pieces)),
            left_out=tuple(
                span(gap)
                for gap in gaps
                if gap.end_word > gap.first_word or (gap.end - gap.first) * seconds_per_frame > _LONGEST_PAUSE_SECONDS
            ),
        )


@dataclass(frozen=True)
class _SavedCuts:
    key: str
    recordings: list[CutRecording]


def write_cuts(path: Path, key: str, recordings: Sequence[CutRecording]) -> None:
    """`key` is a digest of all that the cuts depend on."""
    text = json_text(_SavedCuts(key, list(recordings)))
    atomic.write_bytes(path, atomic.encoded(text), durable=True)


def read_cuts(path: Path, key: str) -> list[CutRecording] | None:
    """None if the file is missing or damaged, or was written with another key."""
    saved = read_json(path, _SavedCuts)
    return saved.recordings if saved and saved.key == key else None


def segmented(corpus: Corpus, cuts: Mapping[str, CutRecording], words: TrainingWords) -> Corpus:
    """`corpus` with segments in place of each utterance that `cuts` has by its ID. One with none is skipped."""
    utterances: list[Utterance] = []
    skipped = list(corpus.skipped)
    for utterance in corpus.utterances:
        if utterance.id not in cuts:
            utterances.append(utterance)
        elif spans := cuts[utterance.id].segments:
            utterances += _segments(utterance, spans, words)
        else:
            skipped.append(Skipped(utterance.id, NOT_CUT))
    return replace(corpus, utterances=tuple(utterances), skipped=tuple(skipped))


def _segments(whole: Utterance, spans: Sequence[TimedWords], words: TrainingWords) -> list[TrainingSegment]:
    (text,) = words.read([whole.text or ""])
    segments = []
    for span in spans:
        part = slice(span.first_word, span.end_word)
        own: dict[str, Any] = {
            "id": f"{whole.id} from {span.start:.2f} s",
            "text": " ".join(token.written for token in text.tokens[part] if not token.is_comment),
            "start": span.start,
            "end": span.end,
        }
        segments.append(TrainingSegment(**(vars(whole) | own), whole=whole, terms=tuple(text.terms[part])))
    return segments


def cutting_warnings(recordings: Sequence[CutRecording]) -> list[str]:
    """How much was used, if a part of any recording was left out. One that is skipped is reported as such."""
    cut = [recording for recording in recordings if recording.segments]
    partial = [recording for recording in cut if recording.left_out]
    if not partial:
        return []
    partial.sort(key=lambda item: min(item.used_seconds / item.speech_seconds, item.used_words / item.words))
    worst = ", ".join(
        f"{item.id} ({item.used_seconds / item.speech_seconds:.0%} of its speech, "
        f"{item.used_words / item.words:.0%} of its words)"
        for item in partial[:_MOST_NAMED]
    )
    return [
        f"Passages of {len(partial)} of {len(cut)} long recordings were left out, since their speech and words could "
        f"not be matched. Least was used of {worst}. {SEGMENTS} lists the passages under left_out."
    ]
