"""Frames of a best path that belong to a pause, although the search gave them to a word."""

import itertools
from collections.abc import Sequence

import numpy as np

from gmmhmm.acoustic.topology import SILENCE
from gmmhmm.align.frame_paths import FramePath
from gmmhmm.align.pieces import Piece
from gmmhmm.kernels.ragged import runs_of
from gmmhmm.speakers.recording import Recording
from gmmhmm.text.tokens import Token


def without_slivers(path: FramePath, piece: Piece, recording: Recording) -> FramePath:
    """Where a word's first or last phone goes on beyond a pause, those frames become part of the pause."""
    if not recording.timeline.spans_cut(piece.frames):
        return path
    path = FramePath._make(column.copy() for column in path)
    for first, end in itertools.pairwise(runs_of(path.word).tolist()):
        if path.word[first] < 0:
            continue
        body = recording.beside_pauses(slice(piece.first + first, piece.first + end))
        start = body.start - piece.first
        stop = body.stop - piece.first
        # No phone may be lost, so a sliver must be part of the phone at the body's edge.
        for sliver, edge in ((slice(first, start), start), (slice(stop, end), stop - 1)):
            if sliver.start < sliver.stop and (path.instance[sliver] == path.instance[edge]).all():
                _make_pause(path, sliver)
    return path


def without_needless_stand_ins(path: FramePath, tokens: Sequence[Token]) -> FramePath:
    """A parenthesis that was spoken is no comment, so a noise after it is part of the pause."""
    needless = [place for place, token in enumerate(tokens) if token.stands_in and place and place - 1 in path.word]
    if not needless:
        return path
    path = FramePath._make(column.copy() for column in path)
    _make_pause(path, np.isin(path.word, needless))
    return path


def _make_pause(path: FramePath, frames: slice | np.ndarray) -> None:
    path.word[frames] = -1
    path.instance[frames] = -1
    path.phone[frames] = SILENCE
