"""Keeping words from reaching across a pause that was left out."""

import itertools

from gmmhmm.acoustic.topology import SILENCE
from gmmhmm.align.frame_paths import FramePath
from gmmhmm.align.pieces import Piece
from gmmhmm.kernels.ragged import runs_of
from gmmhmm.speakers.recording import Recording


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
            if (path.instance[sliver] == path.instance[edge]).all():
                path.word[sliver] = -1
                path.instance[sliver] = -1
                path.phone[sliver] = SILENCE
    return path
