"""Long recordings, cut at pauses into pieces that are searched one by one.

The search keeps a lattice's size in bounds by narrowing it, and a narrow lattice leaves nothing to rescore. And a
network's table of scores would take 3 GB an hour.
"""

import itertools
from typing import NamedTuple

import numpy as np

from gmmhmm.speakers.recording import Recording

_LONGEST_WHOLE_SECONDS = 40.0
_PIECE_SECONDS = (10.0, 30.0)  # the least and the most
_PAUSE_SECONDS = 0.3  # over which the level is averaged, so that the closure of a stop is no pause


class Piece(NamedTuple):
    recording: int  # its place among the speaker's
    first_frame: int  # among the recording's kept frames
    cepstra: np.ndarray


def pieces_of(recording: Recording, place: int) -> list[Piece]:
    cepstra = recording.cepstra
    cuts = cuts_at_pauses(cepstra[:, 0], recording.timeline.settings.seconds_per_frame)
    return [Piece(place, first, cepstra[first:end]) for first, end in itertools.pairwise(cuts)]


def cuts_at_pauses(level: np.ndarray, seconds_per_frame: float) -> list[int]:
    """The frames at which pieces start, and then the number of frames. Each cut is the quietest in its range."""
    least, most, longest_whole, pause = (
        max(round(seconds / seconds_per_frame), 1)
        for seconds in (*_PIECE_SECONDS, _LONGEST_WHOLE_SECONDS, _PAUSE_SECONDS)
    )
    smoothed = np.convolve(level, np.ones(pause), mode="same")
    cuts = [0]
    while len(level) - cuts[-1] > longest_whole:
        earliest = cuts[-1] + least
        cuts.append(earliest + int(smoothed[earliest : cuts[-1] + most].argmin()))
    return [*cuts, len(level)]
