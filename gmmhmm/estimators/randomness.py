"""From the forms of `random_state` to torch's generators."""

from typing import TypeAlias

import numpy as np
import torch

NumpyRandom: TypeAlias = np.random.RandomState | np.random.Generator
RandomState: TypeAlias = int | NumpyRandom | None

_SEED_BYTES = 4  # all that torch's generator uses


def new_generator(random_state: RandomState) -> torch.Generator:
    """Seeded by a number, or by a draw from NumPy. None draws from NumPy's global state, as in scikit-learn."""
    if random_state is None:
        seed = int.from_bytes(np.random.bytes(_SEED_BYTES), "little")
    elif isinstance(random_state, NumpyRandom):
        seed = int.from_bytes(random_state.bytes(_SEED_BYTES), "little")
    else:
        seed = int(random_state)
    return torch.Generator().manual_seed(seed)


class SeededStream:
    """A generator that remembers its seed, and that pickles, as old versions of torch's own do not."""

    def __init__(self, seed: int, generator: torch.Generator) -> None:
        self.seed = seed
        self.generator = generator

    def __getstate__(self) -> tuple[int, bytes]:
        return self.seed, self.generator.get_state().numpy().tobytes()

    def __setstate__(self, state: tuple[int, bytes]) -> None:
        self.seed, position = state
        self.generator = torch.Generator()
        self.generator.set_state(torch.frombuffer(bytearray(position), dtype=torch.uint8))
