"""Bottom-up clustering of Gaussians by likelihood, for questions and for merging leaves.

A row of sums is (count, Σ x, Σ x²) along the last axis. `floor` is the least variance in each dimension.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from gmmhmm.statistics.sums import TINY_COUNT, Moments

_VARIANCE_FLOOR = 0.01  # as a share of the variance of all frames
_LEAST_VARIANCE = 1e-8
_LOSS_DECIMALS = 4  # ties must not hang on rounding
_PAIRS_AT_ONCE = 500  # their sums stay in the cache


class Merge(NamedTuple):
    """Item `absorbed` joins item `kept`, which costs `loss` in log-likelihood. Merges sort by their loss."""

    loss: float
    kept: int
    absorbed: int


def as_rows(moments: Moments) -> np.ndarray:
    """A row of sums for each class, as [classes, 1 + 2 * dimension]."""
    return torch.cat([moments.count[:, None], moments.first, moments.second], 1).numpy()


def clustering_floor(moments: Moments) -> np.ndarray:
    """The `floor` [dimension] that suits these frames."""
    variance = moments.pooled().mean_and_variance().variance[0]
    return (_VARIANCE_FLOOR * variance).clamp(min=_LEAST_VARIANCE).numpy()


def log_likelihood(sums: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The log-likelihood of each row's frames under their own Gaussian, less a constant for each frame."""
    count = np.maximum(sums[..., :1], TINY_COUNT)
    mean, mean_square = np.split(sums[..., 1:] / count, 2, axis=-1)
    variance = np.maximum(mean_square - mean**2, floor)
    return -0.5 * sums[..., 0] * np.log(variance).sum(-1)


def merges(sums: np.ndarray, floor: np.ndarray) -> Iterator[Merge]:
    """Merge the closest two items, again and again, until one is left.

    `sums` is [items, parts, row]; an item's parts, such as a phone's states, merge each with each.
    """
    sums = sums.copy()
    count = len(sums)
    apart = log_likelihood(sums, floor).sum(1)
    active = np.ones(count, bool)
    losses = np.full((count, count), np.inf)

    def update_losses(items: np.ndarray | int, others: np.ndarray) -> None:
        together = log_likelihood(sums[items] + sums[others], floor).sum(1)
        loss = apart[items] + apart[others] - together
        losses[items, others] = losses[others, items] = loss.round(_LOSS_DECIMALS)

    later, earlier = np.tril_indices(count, -1)
    for first in range(0, len(later), _PAIRS_AT_ONCE):
        update_losses(later[first : first + _PAIRS_AT_ONCE], earlier[first : first + _PAIRS_AT_ONCE])
    for _ in range(count - 1):
        kept, absorbed = divmod(int(losses.argmin()), count)
        yield Merge(float(losses[kept, absorbed]), kept, absorbed)
        sums[kept] += sums[absorbed]
        apart[kept] = log_likelihood(sums[kept], floor).sum()
        losses[absorbed] = losses[:, absorbed] = np.inf
        active[absorbed] = False
        others = np.flatnonzero(active)
        update_losses(kept, others[others != kept])


def clusters(sums: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Every cluster met on the way from single items to all but the whole, as bool [clusters, items]."""
    members = np.eye(len(sums), dtype=bool)
    found = list(members.copy())
    for merge in merges(sums, floor):
        members[merge.kept] |= members[merge.absorbed]
        found.append(members[merge.kept].copy())
    if len(found) > 1:
        found.pop()  # the whole parts nothing from anything
    return np.array(found)
