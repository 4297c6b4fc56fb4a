"""The shape of each unit's HMM."""

from dataclasses import dataclass
from typing import Literal

from gmmhmm.schema import bounded


@dataclass(frozen=True)
class TopologySettings:
    """The `topology` group of the configuration."""

    states: int = bounded(3, 1, 100)
    shape: Literal["linear", "bakis", "ergodic"] = "linear"  # "bakis" may also skip a state
    # Your own [states, states + 1] probabilities in place of the two above; the last column is the exit.
    matrix: tuple[tuple[float, ...], ...] | None = None
    unit_states: dict[str, int] | None = None  # exceptions to `states`, by phone or word
    silence_states: int = bounded(5, 1, 100)  # of silence and of spoken noise
