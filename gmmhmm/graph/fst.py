"""Transducers as arrays."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Fst:
    """State 0 is the start, label 0 is epsilon, and weights are log-probabilities."""

    source: np.ndarray
    target: np.ndarray
    ilabel: np.ndarray
    olabel: np.ndarray
    weight: np.ndarray
    final: np.ndarray  # [states]: -inf where not final

    @classmethod
    def from_groups(cls, groups: list[tuple], final_state: int) -> "Fst":
        """Each group is (source, target, ilabel, olabel, weight), as arrays or numbers that broadcast."""
        columns = zip(*(np.broadcast_arrays(*map(np.atleast_1d, group)) for group in groups))
        source, target, ilabel, olabel, weight = map(np.concatenate, columns)
        final = np.full(max(source.max(), target.max(), final_state) + 1, -np.inf, np.float32)
        final[final_state] = 0
        return cls(source, target, ilabel, olabel, weight, final)
