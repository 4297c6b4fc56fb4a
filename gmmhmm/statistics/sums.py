"""Records of float64 sums. They add, so batches, threads and devices all combine the same way."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from gmmhmm.kernels.transfer import on_device

AnyStats = TypeVar("AnyStats", bound="Stats")


@dataclass(frozen=True, eq=False)
class Stats:
    """Every field is a float64 tensor or another record."""

    def __add__(self: AnyStats, other: AnyStats) -> AnyStats:
        return replace(self, **{f.name: getattr(self, f.name) + getattr(other, f.name) for f in fields(self)})

    def map(self: AnyStats, function: Callable[[Tensor], Tensor]) -> AnyStats:
        """Apply `function` to every tensor, in an order that is the same in every process."""
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{n: x.map(function) if isinstance(x, Stats) else function(x) for n, x in parts.items()})


@dataclass(frozen=True, eq=False)
class Moments(Stats):
    """Of the frames in each class: a Gaussian, a pdf, or a state in context."""

    count: Tensor  # [classes]
    first: Tensor  # [classes, dimension]: Σ x
    second: Tensor  # [classes, dimension]: Σ x²

    def pooled(self) -> "Moments":
        return self.map(lambda sums: sums.sum(0, keepdim=True))

    def mean_and_variance(self) -> tuple[Tensor, Tensor]:
        count = self.count.clamp(min=1e-30)[:, None]
        mean = self.first / count
        return mean, (self.second / count - mean**2).clamp(min=0)


@dataclass(frozen=True, eq=False)
class KeyedMoments(Stats):
    """Moments of the classes that were seen, out of too many to list."""

    keys: np.ndarray  # sorted int64
    moments: Moments

    def spread_over(self, keys: np.ndarray) -> "KeyedMoments":
        """The same sums, with rows of zeros for the further `keys`."""
        rows = on_device(np.searchsorted(keys, self.keys), self.moments.count.device)
        return KeyedMoments(
            keys, self.moments.map(lambda x: x.new_zeros(len(keys), *x.shape[1:]).index_copy_(0, rows, x))
        )

    def __add__(self, other: "KeyedMoments") -> "KeyedMoments":
        keys = np.union1d(self.keys, other.keys)
        return KeyedMoments(keys, self.spread_over(keys).moments + other.spread_over(keys).moments)

    def map(self, function: Callable[[Tensor], Tensor]) -> "KeyedMoments":
        return KeyedMoments(self.keys, self.moments.map(function))


def add_by(classes: np.ndarray, values: Tensor, count: int) -> Tensor:
    """Sum `values` into `count` classes, in float64 and on their device."""
    index = on_device(classes.astype(np.int64), values.device)
    return torch.zeros(count, dtype=torch.float64, device=values.device).index_add_(0, index, values.double())
