"""Stretches of a forced alignment in which the audio sounds nothing like what it was aligned to."""

import itertools
from collections.abc import Sequence

import numpy as np

from gmmhmm.acoustic.topology import NOISE, SILENCE
from gmmhmm.align.frame_paths import FramePath
from gmmhmm.align.pieces import Piece
from gmmhmm.features.timeline import Timeline
from gmmhmm.formats.intervals import Segment
from gmmhmm.kernels.ragged import runs_of
from gmmhmm.kernels.windows import true_runs

# A frame's fit is its log-likelihood less the background's. Each frame that fits worse than the first figure adds its
# shortfall to a running total, and each that fits better pays some off.
_POOR_FIT = -4.0
_FIT_RANGE = (-20.0, 2.0)  # of one frame, so that a click cannot make a misfit
_GROSS = 2.5  # nat-seconds: the total that makes a misfit, such as a sixth of a second of speech taken for a pause

_MIN_MEAN_CONFIDENCE = 0.4
_WEAK = 0.15
_WEAK_IN_A_ROW = 3


def shortfalls(path: FramePath, seconds_per_frame: float) -> np.ndarray:
    """The running total after each frame, which never falls below 0."""
    steps = (_POOR_FIT - path.fit.clip(*_FIT_RANGE)) * seconds_per_frame
    steps[path.phone == NOISE] = 0  # an unknown word may sound like anything
    totals = np.cumsum(steps, dtype=np.float64)
    return totals - np.minimum.accumulate(totals.clip(max=0))


def gross_misfits(path: FramePath, seconds_per_frame: float) -> list[slice]:
    """The frames of each, from where the total leaves 0 to where it peaks."""
    totals = shortfalls(path, seconds_per_frame)
    if totals.max(initial=0) <= _GROSS:
        return []
    return [
        slice(run.start, run.start + int(totals[run].argmax()) + 1)
        for run in true_runs(totals > 0)
        if totals[run].max() > _GROSS
    ]


def torn_words(piece: Piece, path: FramePath, timeline: Timeline) -> list[slice]:
    """The kept frames of each word that has a cut inside it, unless it is one phone that may have been held."""
    if not timeline.spans_cut(piece.frames):
        return []
    torn = []
    sounding = np.where(path.phone == SILENCE, -1, path.word)  # a number may have a pause between its words
    for first, end in itertools.pairwise(runs_of(sounding).tolist()):
        frames = slice(piece.first + first, piece.first + end)
        has_several_phones = path.instance[first] != path.instance[end - 1]
        if sounding[first] >= 0 and has_several_phones and timeline.spans_cut(frames):
            torn.append(frames)
    return torn


def weak_runs(words: Sequence[Segment], is_known: Sequence[bool]) -> list[Sequence[Segment]]:
    """Words that fit a little badly for long: all of them, as another sentence's may, or several in a row.

    Words that the lexicon lacks are always unsure, and do not count.
    """
    confidence = np.array([word.confidence for word in words])
    known = np.array(is_known, bool)
    if known.any() and confidence[known].mean() < _MIN_MEAN_CONFIDENCE:
        return [words]
    return [words[run] for run in true_runs(known & (confidence < _WEAK), min_length=_WEAK_IN_A_ROW)]
