"""Bottom-up clustering of Gaussians by likelihood, for questions and for merging leaves.

A row of sums is (count, Σ x, Σ x²) along the last axis.
"""

from collections.abc import Iterator

import numpy as np


def fit(sums: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The log-likelihood of each row's frames under their own Gaussian, less a constant for each frame."""
    count = np.maximum(sums[..., :1], 1e-30)
    mean, square = np.split(sums[..., 1:] / count, 2, axis=-1)
    return -0.5 * sums[..., 0] * np.log(np.maximum(square - mean**2, floor)).sum(-1)


def merges(sums: np.ndarray, floor: np.ndarray) -> Iterator[tuple[float, int, int]]:
    """Merge the closest two items until one is left: yields (loss, item kept, item absorbed).

    `sums` is [items, parts, row]; an item's parts, such as a phone's states, merge each with each.
    """
    sums, count = sums.copy(), len(sums)
    own = fit(sums, floor).sum(1)
    alive = np.ones(count, bool)
    losses = np.full((count, count), np.inf)

    def refresh(item: int, others: np.ndarray) -> None:
        loss = own[item] + own[others] - fit(sums[item] + sums[others], floor).sum(1)
        losses[item, others] = losses[others, item] = loss.round(4)  # ties must not hang on rounding

    for item in range(1, count):
        refresh(item, np.arange(item))
    for _ in range(count - 1):
        kept, absorbed = divmod(int(losses.argmin()), count)
        yield float(losses[kept, absorbed]), kept, absorbed
        sums[kept] += sums[absorbed]
        own[kept] = fit(sums[kept], floor).sum()
        losses[absorbed] = losses[:, absorbed] = np.inf
        alive[absorbed] = alive[kept] = False
        refresh(kept, np.flatnonzero(alive))
        alive[kept] = True


def clusters(sums: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Every cluster met on the way from single items to all but the whole, as bool [clusters, items]."""
    members = np.eye(len(sums), dtype=bool)
    found = list(members.copy())
    for _, kept, absorbed in merges(sums, floor):
        members[kept] |= members[absorbed]
        found.append(members[kept].copy())
    return np.array(found[:-1] or found)
