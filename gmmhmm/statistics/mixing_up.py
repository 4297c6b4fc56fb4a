"""Mixing up: giving each pdf its share of more Gaussians."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import Mixtures
from gmmhmm.kernels.ragged import expand
from gmmhmm.statistics.settings import UpdateSettings

AnyMixtures = TypeVar("AnyMixtures", bound=Mixtures)


def shares(occupancy: np.ndarray, sizes: np.ndarray, total: int, settings: UpdateSettings) -> np.ndarray:
    """Sizes that come to at most `total`, unless `sizes` already exceed it. No pdf shrinks."""
    # Rounded, so that the order in which statistics were summed cannot tip a choice.
    occupancy = occupancy.round(2)
    most = np.maximum(sizes, occupancy // settings.split_count)
    claim = occupancy**settings.split_power
    low, high = 0.0, float(total)
    for _ in range(50):
        scale = (low + high) / 2
        low, high = (scale, high) if np.clip(np.rint(scale * claim), sizes, most).sum() <= total else (low, scale)
    return np.clip(np.rint(low * claim), sizes, most).astype(np.int64)


def _gather(mixtures: AnyMixtures, gaussians: np.ndarray) -> AnyMixtures:
    """The listed Gaussians, which are in order and may repeat, with each pdf's weights summing to one."""
    index = torch.from_numpy(gaussians)
    chosen = {name: x[index] for name, x in mixtures.tensors().items() if name != "sizes"}
    chosen["weights"] /= torch.bincount(index)[index]
    result = replace(mixtures, sizes=torch.bincount(mixtures.owners[index]), **chosen)
    return replace(result, weights=result.weights / result.sum_by_pdf(result.weights)[result.owners])


def _ranks(mixtures: Mixtures) -> np.ndarray:
    """Each Gaussian's place in its pdf, heaviest first."""
    owners, places = expand(mixtures.sizes.numpy())
    ranks = np.empty_like(places)
    ranks[np.lexsort((-mixtures.weights.numpy(), owners))] = places
    return ranks


def mix_up(mixtures: AnyMixtures, occupancy: Tensor, total: int, settings: UpdateSettings, seed: int) -> AnyMixtures:
    """Drop starved Gaussians, then split the heaviest. `occupancy` is each pdf's number of frames."""
    frames = occupancy[mixtures.owners]
    starved = (mixtures.weights * frames < settings.min_count) & (frames >= settings.min_count)
    mixtures = _gather(mixtures, np.flatnonzero(~starved.numpy() | (_ranks(mixtures) == 0)))
    wanted = shares(occupancy.double().numpy(), mixtures.sizes.numpy(), total, settings)
    random = np.random.RandomState(seed)
    while (lacking := wanted - mixtures.sizes.numpy()).any():
        splits = _ranks(mixtures) < lacking[mixtures.owners.numpy()]
        parents, half = expand(1 + splits)
        directions = random.randint(2, size=mixtures.means.shape) * 2 - 1
        moves = directions[parents] * (splits[parents] * (2 * half - 1) * settings.split_offset)[:, None]
        mixtures = _gather(mixtures, parents)
        mixtures = replace(mixtures, means=mixtures.means + torch.from_numpy(moves).float() * mixtures.deviations)
    return mixtures
