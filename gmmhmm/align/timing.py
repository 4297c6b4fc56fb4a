"""From paths over frames to words and phones with times and confidences."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gmmhmm.acoustic.topology import SILENCE
from gmmhmm.align import found_tokens
from gmmhmm.align.alignment import Alignment, Fault, Flag
from gmmhmm.align.confidence import confidences
from gmmhmm.align.found_tokens import FoundToken
from gmmhmm.align.frame_paths import FramePath
from gmmhmm.align.misfits import gross_misfits, weak_runs
from gmmhmm.align.pieces import CutUtterance, Piece
from gmmhmm.align.turns import turns_of
from gmmhmm.features.timeline import Timeline
from gmmhmm.formats.intervals import Segment
from gmmhmm.graph.tokenised import TokenisedTexts
from gmmhmm.kernels.ragged import runs_of
from gmmhmm.text.tokens import Token


def timed(
    tokenised: TokenisedTexts, utterance: CutUtterance, paths: Mapping[Piece, FramePath], *, adapted: bool
) -> Alignment:
    """The alignment of an utterance. A piece that has a fault or no path is flagged, and so is a gross misfit."""
    transcript = utterance.transcript
    tokens = transcript.tokens
    found = [token for piece, path in paths.items() for token in _on_path(tokenised, utterance, piece, path)]
    words = [token.segment for token in found]

    flags = list(_piece_flags(utterance, paths))
    if utterance.is_forced and not flags:
        flags = [
            Flag("mismatched", run[0].start, run[-1].end, " ".join(word.label for word in run))
            for run in weak_runs(words, [not token.is_noise for token in found])
        ]
    return Alignment(
        words=words,
        phones=[phone for token in found for phone in token.phones],
        duration=utterance.recording.audio.duration,
        confidence=found_tokens.mean_confidence(tokens, found),
        flags=flags,
        unknown_words=found_tokens.unknown_words(transcript, tokenised.table, found),
        adapted=adapted,
        sample_rate=utterance.recording.audio.source_rate,
        turns=turns_of(tokens, {token.number: token.segment for token in found}),
        left_out=found_tokens.left_out(transcript, found),
        readings=found_tokens.readings(tokens, found),
        guesses=found_tokens.guesses(found),
    )


def _piece_flags(utterance: CutUtterance, paths: Mapping[Piece, FramePath]) -> Iterator[Flag]:
    timeline = utterance.recording.timeline
    for piece in utterance.pieces:
        tokens = utterance.transcript.tokens[piece.words]
        path = paths.get(piece)
        if piece.fault or path is None:
            yield _flag(timeline, piece.fault or "mismatched", piece.frames, tokens)
        elif utterance.is_forced:
            for misfit in gross_misfits(path, timeline.settings.seconds_per_frame):
                places = np.unique(path.word[misfit])
                inside = [tokens[place] for place in places[places >= 0]]
                frames = slice(piece.first + misfit.start, piece.first + misfit.stop)
                yield _flag(timeline, "mismatched" if inside else "untranscribed", frames, inside)


def _flag(timeline: Timeline, kind: Fault, frames: slice, tokens: Sequence[Token]) -> Flag:
    """It names no optional token, whose absence is no fault."""
    end = float(timeline.ends(np.array(frames.stop)))
    start = float(timeline.starts(np.array(frames.start))) if frames.start < frames.stop else end
    return Flag(kind, start, end, " ".join(token.written for token in tokens if not token.optional))


def _on_path(tokenised: TokenisedTexts, utterance: CutUtterance, piece: Piece, path: FramePath) -> Iterator[FoundToken]:
    """The tokens that have frames on the path, in order."""
    timeline = utterance.recording.timeline
    transcript = utterance.transcript
    phone_frames, phone_times = _runs(timeline, piece, path, path.instance, path.phone_posterior)
    word_frames, word_times = _runs(timeline, piece, path, path.word, path.word_posterior)
    phone_numbers = path.phone[phone_frames].tolist()
    # A word's phones are those from the one that starts at its first frame, up to the next word's.
    bounds = [*np.searchsorted(phone_frames, word_frames).tolist(), len(phone_frames)]

    for nth, place in enumerate(path.word[word_frames].tolist()):
        number = piece.first_word + place
        token = transcript.tokens[number]
        runs: Sequence[int] = range(bounds[nth], bounds[nth + 1])
        if token.readings:  # it may have a pause between its words
            runs = [run for run in runs if phone_numbers[run] != SILENCE]
        phones = [phone_numbers[run] for run in runs]
        labels, spoken = found_tokens.how_spoken(tokenised, token, int(transcript.words[number]), phones)
        yield FoundToken(
            number=number,
            segment=Segment(token.written, *word_times[nth]),
            phones=[Segment(label, *phone_times[run]) for label, run in zip(labels, runs, strict=True)],
            spoken=spoken,
            is_noise=token.word is None and not token.phones and found_tokens.is_noise(phones),
        )


def _runs(
    timeline: Timeline, piece: Piece, path: FramePath, keys: np.ndarray, posterior: np.ndarray
) -> tuple[np.ndarray, list[tuple[float, float, float]]]:
    """The first frame of each run of equal `keys`, pauses apart; and each one's start, end and confidence.

    `keys` and `posterior` are by frame. The keys [-1, 0, 0, 1, -1] have their edges at [0, 1, 3, 4, 5], and give
    runs of the frames [1, 3) and [3, 4).
    """
    edges = runs_of(keys)
    spoken = path.word[edges[:-1]] >= 0
    starts = timeline.starts(piece.first + edges[:-1])[spoken].tolist()
    ends = timeline.ends(piece.first + edges[1:])[spoken].tolist()
    confidence = confidences(path.fit, posterior, edges).round(4)[spoken].tolist()
    return edges[:-1][spoken], list(zip(starts, ends, confidence))
