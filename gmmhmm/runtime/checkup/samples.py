"""Seeded inputs for the checks and timings, on the CPU. Their sizes are odd on purpose."""

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.ops import Graphs

DIMENSION = 39

_SILENT_EVERY = 7  # states; such a one consumes no frame


def normal(*shape: int, seed: int = 0) -> Tensor:
    return torch.from_numpy(np.random.default_rng([seed, *shape]).standard_normal(shape, dtype=np.float32))


def mixtures(sizes: list[int]) -> DiagonalGmm:
    """With so many Gaussians in each pdf. They overlap, and lie off the origin, where lost digits show."""
    counts = torch.tensor(sizes)
    gaussians = sum(sizes)
    return DiagonalGmm(
        sizes=counts,
        weights=counts.reciprocal().repeat_interleave(counts),
        means=2 + 0.2 * normal(gaussians, DIMENSION, seed=1),
        variances=(0.1 * normal(gaussians, DIMENSION, seed=2)).exp(),
    )


def frames(count: int) -> Tensor:
    """Features [count, DIMENSION] that suit `mixtures`."""
    return 2 + normal(count, DIMENSION, seed=3)


def band(states: int, columns: int) -> Graphs:
    """Arcs stay, step and skip. A path may start and end anywhere, so every state matters at every frame."""
    numbers = np.arange(states)
    is_silent = numbers % _SILENT_EVERY == _SILENT_EVERY - 1
    source = np.concatenate([numbers[~is_silent], numbers[:-1], numbers[:-2]])
    target = np.concatenate([numbers[~is_silent], numbers[1:], numbers[2:]])
    return Graphs.from_arcs(
        source,
        target,
        normal(len(source), seed=4),
        start=normal(states, seed=5),
        final=normal(states, seed=6),
        columns=np.where(is_silent, -1, numbers % columns),
    )
