"""Records of float64 sums. They add, so batches, threads and devices all combine the same way."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, TypeVar

import numpy as np
from torch import Tensor

from gmmhmm.kernels.transfer import on_device

AnyStats = TypeVar("AnyStats", bound="Stats")

TINY_COUNT = 1e-30  # stands for a count of zero in a division


@dataclass(frozen=True, eq=False)
class Stats:
    """An accumulator of sufficient statistics. Every field is a float64 tensor or another accumulator."""

    def __add__(self: AnyStats, other: AnyStats) -> AnyStats:
        sums = {field.name: getattr(self, field.name) + getattr(other, field.name) for field in fields(self)}
        return replace(self, **sums)

    def map(self: AnyStats, function: Callable[[Tensor], Tensor]) -> AnyStats:
        """Apply `function` to every tensor, in an order that is the same in every process."""
        mapped = {}
        for field in fields(self):
            value = getattr(self, field.name)
            mapped[field.name] = value.map(function) if isinstance(value, Stats) else function(value)
        return replace(self, **mapped)


class MeanAndVariance(NamedTuple):
    """Of each class, as [classes, dimension]."""

    mean: Tensor
    variance: Tensor


@dataclass(frozen=True, eq=False)
class Moments(Stats):
    """Weighted sums over the frames of each class: a Gaussian, a pdf, or a state in context."""

    count: Tensor  # [classes]
    first: Tensor  # [classes, dimension]: Σ x
    second: Tensor  # [classes, dimension]: Σ x²

    def pooled(self) -> "Moments":
        """The moments of all frames, as a single class."""
        return self.map(lambda sums: sums.sum(0, keepdim=True))

    def mean_and_variance(self) -> MeanAndVariance:
        """The maximum-likelihood estimates, with no floor. Both are zero for an empty class."""
        count = self.count.clamp(min=TINY_COUNT)[:, None]
        mean = self.first / count
        variance = (self.second / count - mean**2).clamp(min=0)
        return MeanAndVariance(mean, variance)


@dataclass(frozen=True, eq=False)
class KeyedMoments(Stats):
    """Moments of the classes that were seen, out of too many to list."""

    keys: np.ndarray  # sorted int64 [classes]
    moments: Moments

    def spread_over(self, keys: np.ndarray) -> "KeyedMoments":
        """The same sums under sorted `keys`, which include the present ones. A new key gets a row of zeros.

        Counts [3, 4] under keys [1, 5], spread over [0, 1, 5, 9], become [0, 3, 4, 0].
        """
        rows = on_device(np.searchsorted(keys, self.keys), self.moments.count.device)

        def spread(sums: Tensor) -> Tensor:
            return sums.new_zeros(len(keys), *sums.shape[1:]).index_copy_(0, rows, sums)

        return KeyedMoments(keys, self.moments.map(spread))

    def __add__(self, other: "KeyedMoments") -> "KeyedMoments":
        keys = np.union1d(self.keys, other.keys)
        total = self.spread_over(keys).moments  # a copy, to which the rest is added in place to spare memory
        rows = on_device(np.searchsorted(keys, other.keys), total.count.device)
        for field in fields(total):
            getattr(total, field.name).index_add_(0, rows, getattr(other.moments, field.name))
        return KeyedMoments(keys, total)

    def map(self, function: Callable[[Tensor], Tensor]) -> "KeyedMoments":
        return KeyedMoments(self.keys, self.moments.map(function))


def sum_rows(values: Tensor, classes: Tensor, count: int) -> Tensor:
    """Sum the rows of `values` [N, ...] by their `classes` [N], into [count, ...]."""
    return values.new_zeros(count, *values.shape[1:]).index_add_(0, classes, values)


def add_by(classes: np.ndarray, values: Tensor, count: int) -> Tensor:
    """Sum `values` [N] into `count` classes, in float64 and on their device."""
    index = on_device(classes.astype(np.int64), values.device)
    return sum_rows(values.double(), index, count)
