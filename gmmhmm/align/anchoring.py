"""Cutting a long recording at its anchors, into pieces that its transcript accounts for and pieces with a fault."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmmhmm.align.anchors import FEW_WORDS, AnchorSearch
from gmmhmm.align.pieces import Piece
from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.kernels.windows import true_runs
from gmmhmm.speakers.pipeline import SearchInput

# What lies between two anchors.
_MIN_UNTRANSCRIBED_SECONDS = 0.5  # that are worth a flag
_UNKNOWN_WORD_SECONDS = 1.5  # that a word with no pronunciation may take
_COMMENT_SECONDS = 5.0  # that the sound of a comment may take
_WORDS_AROUND_UNKNOWN = 4  # that may be too short to anchor
_SLOWEST = 8  # a word takes at most this many times its fewest frames, unless a pause is in it
_FASTEST = 1.5  # and other speech that is shorter than this many times cannot stand for it

# Where pieces are cut.
_PIECE_SECONDS = 15.0
_LONGEST_PIECE = 3  # times that, after which a piece ends with no pause
_MIN_PAUSE_FRAMES = 5
_MARGIN_SECONDS = 0.5  # of silence that a piece takes on each side


class _Needs(NamedTuple):
    """What each word of the transcript asks of the audio."""

    is_optional: np.ndarray
    is_noise: np.ndarray
    fewest_frames: np.ndarray  # if it is spoken


def anchored_pieces(recording: SearchInput, words: np.ndarray, table: PronunciationTable) -> list[Piece]:
    """Pieces in order, which between them hold each of `words` once.

    Anchors are sought among the words that must be spoken. An optional one that was spoken lies in a gap between two.
    """
    fewest_frames = table.fewest_frames(recording.model.topology, skipping=False)
    needs = _Needs(table.is_optional[words], table.is_noise[words], fewest_frames[words])
    sought = np.flatnonzero(~needs.is_optional | needs.is_optional.all())
    search = AnchorSearch(recording, words[sought], table)
    frame_count = len(recording.features)
    pieces: list[Piece] = []
    frame = 0
    word = 0
    for anchor in search.anchors():
        numbers = sought[anchor.first_word : anchor.end_word].tolist()
        for number, start, end in zip(numbers, anchor.starts.tolist(), anchor.ends.tolist()):
            if number == numbers[0]:
                pieces += _explained(Piece(frame, start, word, number), search, needs)
            pieces.append(Piece(start, end, first_word=number, end_word=number + 1))
            frame = end
            word = number + 1
    pieces += _explained(Piece(frame, frame_count, word, len(words)), search, needs)
    return _joined(_holding_every_word(pieces, len(words)), frame_count, search.frame_rate)


def _explained(gap: Piece, search: AnchorSearch, needs: _Needs) -> list[Piece]:
    """The gap between two anchors as an ordinary piece, as faults, or as nothing if it is a pause."""
    filled = gap.first + np.flatnonzero(search.filled[gap.frames])
    is_optional, is_noise, fewest_frames = (column[gap.words] for column in needs)
    fewest = int(fewest_frames[~is_optional].sum())
    word_count = int((~is_optional).sum())
    unknown = int((is_noise & ~is_optional).sum())
    comments = int((is_noise & is_optional).sum())

    has_room = fewest <= gap.end - gap.first
    noise_seconds = unknown * _UNKNOWN_WORD_SECONDS + comments * _COMMENT_SECONDS
    most = _SLOWEST * fewest_frames.sum() + noise_seconds * search.frame_rate
    may_hold_optional = is_optional.any() and len(filled) >= _MIN_PAUSE_FRAMES
    if (word_count or may_hold_optional) and has_room and len(filled) <= most:
        breaks = unknown + len(true_runs(is_optional))  # at each of which an anchor may have had to end
        if word_count <= FEW_WORDS + _WORDS_AROUND_UNKNOWN * breaks:
            return [gap]
        if len(filled) >= _FASTEST * fewest or not len(filled):
            return [replace(gap, fault="mismatched", forced=True)]

    faults = []
    if len(filled) >= _MIN_UNTRANSCRIBED_SECONDS * search.frame_rate:
        faults.append(Piece(int(filled[0]), int(filled[-1]) + 1, gap.first_word, gap.first_word, "untranscribed"))
    if word_count:
        faults.append(replace(gap, first=gap.end, fault="unspoken"))
    return faults


def _holding_every_word(pieces: list[Piece], word_count: int) -> list[Piece]:
    """Optional words that no piece holds go to the next one, or at the end to the last."""
    firsts = [0, *(piece.end_word for piece in pieces[:-1])]
    ends = [*firsts[1:], word_count]
    return [replace(piece, first_word=first, end_word=end) for piece, first, end in zip(pieces, firsts, ends)]


def _joined(pieces: list[Piece], frame_count: int, frame_rate: float) -> list[Piece]:
    """Join neighbouring words, cut long runs at pauses, and give each piece some of the silence around it."""
    margin = int(_MARGIN_SECONDS * frame_rate)
    joined: list[Piece] = []
    for index, piece in enumerate(pieces):
        if piece.fault:
            joined.append(piece)
            continue
        # A pause between two pieces is shared, and one at an end of the recording is not.
        pause_before = piece.first - (pieces[index - 1].end if index else 0)
        room_before = pause_before // 2 if index else pause_before
        is_last = index + 1 == len(pieces)
        room_after = frame_count - piece.end if is_last else (pieces[index + 1].first - piece.end) // 2
        end = piece.end + min(room_after, margin)
        if joined and not joined[-1].fault and pause_before < _closing_pause(joined[-1], margin, frame_rate):
            joined[-1] = replace(joined[-1], end=end, end_word=piece.end_word)
        else:
            joined.append(replace(piece, first=piece.first - min(room_before, margin), end=end))
    return joined


def _closing_pause(piece: Piece, margin: int, frame_rate: float) -> float:
    """The frames of pause that end a piece. The longer it is, the shorter they are, and at last none is needed."""
    fullness = (piece.end - piece.first) / (_PIECE_SECONDS * frame_rate)
    if fullness >= _LONGEST_PIECE:
        return 0
    return max(2 * margin * (1 - fullness), _MIN_PAUSE_FRAMES)
