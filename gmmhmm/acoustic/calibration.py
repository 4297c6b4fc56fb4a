"""How far a laboratory's boundaries lie from the model's, by the phones on either side and their lengths."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmmhmm.acoustic.topology import SILENCE

TERMS = 3  # a constant, and the log length of each of the two phones

_USUAL_SECONDS = 0.08  # of a phone
_LENGTH_RANGE = (0.01, 0.4)  # seconds; a held sound must not extrapolate


class BoundaryContexts(NamedTuple):
    """What the moves of some boundaries depend on."""

    keys: np.ndarray  # [boundaries, 9]: each side as any sound, as its class and as its phone
    terms: np.ndarray  # [boundaries, TERMS]

    @classmethod
    def of(cls, phones: np.ndarray, lengths: np.ndarray, classes: np.ndarray) -> "BoundaryContexts":
        """Of the boundaries between `phones`, which last so many seconds. `classes` has a number for each phone.

        Of P phones, a side is named 0 for any sound, 1 + its class, or 1 + P + its phone. A key is the left side's
        name times 1 + 2P, plus the right side's.
        """
        names = np.stack([np.zeros_like(phones), 1 + classes[phones], 1 + len(classes) + phones], axis=1)
        keys = names[:-1, :, None] * (1 + 2 * len(classes)) + names[1:, None, :]
        log_lengths = np.where(phones == SILENCE, 0, np.log(lengths.clip(*_LENGTH_RANGE) / _USUAL_SECONDS))
        terms = np.stack([np.ones(len(keys)), log_lengths[:-1], log_lengths[1:]], axis=1)
        return cls(keys.reshape(len(keys), -1), terms)


@dataclass(frozen=True, eq=False)
class Calibration:
    """A boundary's move is a sum over its nine contexts, so a pair of phones that was never seen gets its classes'."""

    classes: np.ndarray  # [phones]: a number below that of the phones, which those of one manner share
    contexts: np.ndarray  # sorted [contexts]: the keys that were seen
    coefficients: np.ndarray  # float32 [contexts, TERMS]: seconds
    words_only: np.ndarray  # bool []: it was learnt from the edges of words, and leaves the other boundaries alone

    def moves(self, boundaries: BoundaryContexts) -> np.ndarray:
        """[boundaries]: seconds to add."""
        rows = np.searchsorted(self.contexts, boundaries.keys).clip(max=len(self.contexts) - 1)
        was_seen = self.contexts[rows] == boundaries.keys
        coefficients = (self.coefficients[rows] * was_seen[..., None]).sum(1)
        return (coefficients * boundaries.terms).sum(1)

    def fits(self, phone_count: int) -> bool:
        """Whether the arrays agree with each other, and with a model of so many phones."""
        has_classes = len(self.classes) == phone_count and self.classes.min() >= 0 and self.classes.max() < phone_count
        is_sorted = (np.diff(self.contexts) > 0).all()
        return bool(has_classes and is_sorted and self.coefficients.shape == (len(self.contexts), TERMS))
