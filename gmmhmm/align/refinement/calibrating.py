"""Moving a passage's boundaries to where a laboratory would put them."""

import numpy as np

from gmmhmm.acoustic.calibration import BoundaryContexts, Calibration
from gmmhmm.align.refinement.passages import Passage

_SHORTEST_SECONDS = 0.005  # to which a phone or a pause may be squeezed


def contexts_of(passage: Passage, classes: np.ndarray) -> BoundaryContexts:
    return BoundaryContexts.of(passage.phones, np.diff(passage.times), classes)


def calibrated(passage: Passage, calibration: Calibration | None) -> Passage:
    """Boundaries that would cross or come too close meet halfway."""
    if calibration is None:
        return passage
    moves = calibration.moves(contexts_of(passage, calibration.classes))
    if calibration.words_only:
        moves *= passage.is_word_edge

    # With the least length of each phone taken out of the clock, the times need only not fall.
    taken_out = np.diff(passage.times).clip(max=_SHORTEST_SECONDS).cumsum()
    wanted = (passage.boundaries + moves - taken_out[:-1]).clip(passage.times[0], passage.times[-1] - taken_out[-1])
    pushed_later = np.maximum.accumulate(wanted)
    pushed_earlier = np.minimum.accumulate(wanted[::-1])[::-1]
    return passage.with_boundaries((pushed_later + pushed_earlier) / 2 + taken_out[:-1])
