"""Transducers as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

EPSILON = 0


class ArcGroup(NamedTuple):
    """Arcs of one kind. The fields are arrays or numbers, which broadcast against each other."""

    source: ArrayLike
    target: ArrayLike
    ilabel: ArrayLike
    olabel: ArrayLike = EPSILON
    weight: ArrayLike = 0.0


@dataclass(frozen=True, eq=False)
class Fst:
    """State 0 is the start, label 0 is epsilon, and weights are log-probabilities. Arcs are in any order."""

    source: np.ndarray  # [arcs], as are the next four
    target: np.ndarray
    ilabel: np.ndarray
    olabel: np.ndarray
    weight: np.ndarray
    final: np.ndarray  # [states]: -inf where not final

    @classmethod
    def from_groups(cls, groups: Sequence[ArcGroup], final_state: int) -> "Fst":
        """The arcs of all the groups, with one final state."""
        broadcast = [np.broadcast_arrays(*map(np.atleast_1d, group)) for group in groups]
        source, target, ilabel, olabel, weight = (np.concatenate(column) for column in zip(*broadcast))
        state_count = max(source.max(), target.max(), final_state) + 1
        final = np.full(state_count, -np.inf, np.float32)
        final[final_state] = 0
        return cls(source=source, target=target, ilabel=ilabel, olabel=olabel, weight=weight, final=final)
