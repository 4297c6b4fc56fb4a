"""How much a tree knows of the phones on either side, and so how much a graph must tell apart.

A neighbour is named by a unit. One more number than the last unit, the *edge*, names the utterance's start or end.
"""

from enum import IntEnum

import numpy as np

from gmmhmm.acoustic.topology import POSITIONS, SILENCE, SILENCE_UNIT, SINGLE, is_speech


def edge_unit(phone_count: int) -> int:
    return phone_count * POSITIONS


class Neighbours(IntEnum):
    """Each level tells apart all that the one before it does. Our own trees need no more than PHONES."""

    NONE = 0
    PHONES = 1  # beside a phone of speech; the edge counts as silence
    UNITS = 2  # as in Kaldi's trees: their positions in their words too, and the edge
    UNITS_BESIDE_ALL = 3  # also beside silence and spoken noise

    def matter_to(self, phones: np.ndarray) -> np.ndarray:
        """Whether each phone has neighbours at all. One that has none is said to lie between silences."""
        if self in (Neighbours.NONE, Neighbours.UNITS_BESIDE_ALL):
            return np.full(phones.shape, bool(self))
        return is_speech(phones)

    def names(self, units: np.ndarray, phone_count: int) -> np.ndarray:
        """For each unit or edge, one that stands for all that are not told from it."""
        if self >= Neighbours.UNITS:
            return units
        return np.where(units == edge_unit(phone_count), SILENCE_UNIT, units // POSITIONS * POSITIONS + SINGLE)

    def states(
        self, left: np.ndarray, right: np.ndarray, units: np.ndarray, roots: np.ndarray, phone_count: int
    ) -> np.ndarray:
        """States in context, as `Tree.descend` takes them, from the `names` of their neighbours."""
        phones = [np.where(side == edge_unit(phone_count), SILENCE, side // POSITIONS) for side in (left, right)]
        columns = [*phones, units % POSITIONS, roots]
        if self >= Neighbours.UNITS:
            columns += [left, right]
        return np.stack(columns, axis=1)
