"""The shape of each unit's HMM, and of a hybrid's network."""

from dataclasses import dataclass
from typing import Literal

from gmmhmm.errors import UserError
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


@dataclass(frozen=True)
class Architecture:
    """All that model.json says of a network. The sizes of its input and output are the model's."""

    width: int = bounded(256, 1, 8192)
    dilations: tuple[int, ...] = (1, 1, 2, 2, 3, 3, 1)  # for each block, how many steps away its taps are

    def __post_init__(self) -> None:
        if not all(1 <= dilation <= 100 for dilation in self.dilations):
            raise UserError(f"dilations={list(self.dilations)} is out of range: each must be from 1 to 100.")
