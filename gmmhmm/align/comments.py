"""Comments that the search passed over, although there is a sound where they stand.

Spoken noise is a poor model of any one sound, and no model at all if training had no unknown words. So the search may
prefer to stretch the words on either side. Those then fit badly, which is the sign that this looks for.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gmmhmm.align.frame_paths import FramePath
from gmmhmm.align.misfits import shortfalls
from gmmhmm.align.pieces import CutUtterance, Piece
from gmmhmm.text.tokens import Token

_UNEXPLAINED = 1.0  # nat-seconds of shortfall: under half of what makes a gross misfit


def with_sounding_comments(
    utterance: CutUtterance, paths: Mapping[Piece, FramePath], noise: int
) -> CutUtterance | None:
    """The utterance with such comments as the word `noise`, which cannot be skipped. None if it has none."""
    transcript = utterance.transcript
    seconds_per_frame = utterance.recording.timeline.settings.seconds_per_frame
    numbers = [
        piece.first_word + place
        for piece, path in paths.items()
        for place in _unexplained(transcript.tokens[piece.words], path, seconds_per_frame)
    ]
    if not numbers:
        return None
    words = transcript.words.copy()
    words[numbers] = noise
    return replace(utterance, transcript=transcript._replace(words=words))


def _unexplained(tokens: Sequence[Token], path: FramePath, seconds_per_frame: float) -> Iterator[int]:
    """The places of the skipped comments that have a misfit between the word before and the word after."""
    comments = [place for place, token in enumerate(tokens) if token.is_comment]
    if not comments:
        return
    totals = shortfalls(path, seconds_per_frame)
    found, starts = np.unique(path.word, return_index=True)
    starts = starts[found >= 0].tolist()
    found = found[found >= 0].tolist()
    for place in comments:
        was_spoken = tokens[place].stands_in and place - 1 in found
        if place in found or was_spoken:
            continue
        following = int(np.searchsorted(found, place))
        first = starts[following - 1] if following else 0
        end = starts[following + 1] if following + 1 < len(found) else len(totals)
        if totals[first:end].max() - totals[first] > _UNEXPLAINED:
            yield place
