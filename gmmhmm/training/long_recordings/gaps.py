"""A second try at the long stretches that tracking left out, such as a speaker who is unlike the others.

The speech between two sure pieces begins and ends with the words between them, so it can be seeded like a recording.
"""

from collections.abc import Sequence

from gmmhmm.align.pieces import Piece
from gmmhmm.training.long_recordings.coarse_model import CoarseModel
from gmmhmm.training.long_recordings.excerpt import Excerpt, steps_in
from gmmhmm.training.long_recordings.seeding import seed_at_ends
from gmmhmm.training.long_recordings.tracking import track

_LEAST_STEPS = steps_in(30.0)
_LEAST_WORDS = 20
_ROUNDS = 2
_DEPTH = 3  # of gaps within gaps, which is bounded so that the cost stays linear


def gaps_between(pieces: Sequence[Piece], length: int, word_count: int) -> list[Piece]:
    """What lies before each piece and after the last, which is often nothing."""
    before = [Piece(first=0, end=0, first_word=0, end_word=0), *pieces]
    after = [*pieces, Piece(first=length, end=length, first_word=word_count, end_word=word_count)]
    return [Piece(left.end, right.first, left.end_word, right.first_word) for left, right in zip(before, after)]


def with_gaps_filled(recording: Excerpt, pieces: Sequence[Piece], class_count: int, depth: int = _DEPTH) -> list[Piece]:
    """`pieces`, which are in steps, with those that each long gap gives under a model of its own."""
    filled = list(pieces)
    if not depth:
        return filled
    for gap in gaps_between(pieces, len(recording.features), len(recording.words)):
        if gap.end - gap.first < _LEAST_STEPS or gap.end_word - gap.first_word < _LEAST_WORDS:
            continue
        inside = Excerpt.of(recording.features[gap.frames], recording.is_quiet[gap.frames], recording.words[gap.words])
        if found := _from_nothing(inside, class_count):
            filled += [_moved(piece, gap) for piece in with_gaps_filled(inside, found, class_count, depth - 1)]
    return sorted(filled, key=lambda piece: piece.first)


def _from_nothing(excerpt: Excerpt, class_count: int) -> list[Piece]:
    sums = seed_at_ends(excerpt, class_count)
    if sums is None:
        return []
    flat = CoarseModel.flat_start([excerpt], class_count)
    for _ in range(_ROUNDS):
        pieces, sums = track(excerpt, flat.reestimated(sums))
    return pieces


def _moved(piece: Piece, gap: Piece) -> Piece:
    """A piece of `gap`, counted from the start of the recording."""
    return Piece(
        first=gap.first + piece.first,
        end=gap.first + piece.end,
        first_word=gap.first_word + piece.first_word,
        end_word=gap.first_word + piece.end_word,
    )
