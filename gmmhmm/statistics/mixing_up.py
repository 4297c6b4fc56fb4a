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

_OCCUPANCY_DECIMALS = 2  # so that the order in which statistics were summed cannot tip a choice
_BISECTION_STEPS = 50


def mix_up(mixtures: AnyMixtures, occupancy: Tensor, total: int, settings: UpdateSettings, seed: int) -> AnyMixtures:
    """Drop low-count Gaussians, then split the heaviest until there are about `total`.

    `occupancy` is each pdf's number of frames.
    """
    mixtures = _without_low_counts(mixtures, occupancy, settings.min_count)
    targets = split_targets(occupancy.double().numpy(), mixtures.sizes.numpy(), total, settings)
    random = np.random.RandomState(seed)
    # A round can at most double a pdf.
    while not np.array_equal(mixtures.sizes.numpy(), targets):
        lacking = targets - mixtures.sizes.numpy()
        chosen = _weight_ranks(mixtures) < lacking[mixtures.owners.numpy()]
        mixtures = _split(mixtures, chosen, settings.split_offset, random)
    return mixtures


def split_targets(occupancy: np.ndarray, sizes: np.ndarray, total: int, settings: UpdateSettings) -> np.ndarray:
    """Each pdf's number of Gaussians, in proportion to a power of its occupancy.

    They come to at most `total`, unless the present `sizes` already exceed it. No pdf shrinks.
    """
    occupancy = occupancy.round(_OCCUPANCY_DECIMALS)
    most = np.maximum(sizes, occupancy // settings.split_count)
    proportions = occupancy**settings.split_power

    def targets(scale: float) -> np.ndarray:
        return np.clip(np.rint(scale * proportions), sizes, most)

    low, high = 0.0, float(total)
    for _ in range(_BISECTION_STEPS):
        middle = (low + high) / 2
        if targets(middle).sum() <= total:
            low = middle
        else:
            high = middle
    return targets(low).astype(np.int64)


def _without_low_counts(mixtures: AnyMixtures, occupancy: Tensor, min_count: float) -> AnyMixtures:
    """A pdf always keeps its heaviest Gaussian, and keeps them all if it has too few frames to tell by."""
    pdf_frames = occupancy[mixtures.owners]
    is_low = (mixtures.weights * pdf_frames < min_count) & (pdf_frames >= min_count)
    is_heaviest = _weight_ranks(mixtures) == 0
    return _select(mixtures, np.flatnonzero(~is_low.numpy() | is_heaviest))


def _split(mixtures: AnyMixtures, chosen: np.ndarray, offset: float, random: np.random.RandomState) -> AnyMixtures:
    """Halve each `chosen` Gaussian, and move the halves `offset` deviations each way in every dimension.

    With `chosen` [False, True], the new Gaussians have the parents [0, 1, 1] and the sides [0, -1, 1].
    """
    parents, half = expand(1 + chosen)
    sides = np.where(chosen[parents], 2 * half - 1, 0)
    directions = random.randint(2, size=mixtures.means.shape) * 2 - 1
    moves = directions[parents] * (sides * offset)[:, None]
    mixtures = _select(mixtures, parents)
    return replace(mixtures, means=mixtures.means + torch.from_numpy(moves).float() * mixtures.deviations)


def _select(mixtures: AnyMixtures, gaussians: np.ndarray) -> AnyMixtures:
    """The listed Gaussians, which are in order and may repeat, with each pdf's weights summing to one."""
    index = torch.from_numpy(gaussians)
    parameters = {name: values[index] for name, values in mixtures.tensors().items() if name != "sizes"}
    parameters["weights"] /= torch.bincount(index)[index]  # copies share their parent's weight
    selected = replace(mixtures, sizes=torch.bincount(mixtures.owners[index]), **parameters)
    return replace(selected, weights=selected.weights / selected.sum_by_pdf(selected.weights)[selected.owners])


def _weight_ranks(mixtures: Mixtures) -> np.ndarray:
    """Each Gaussian's place in its pdf, heaviest first: weights [0.3, 0.7] and [1] give [1, 0, 0]."""
    owners, places = expand(mixtures.sizes.numpy())
    ranks = np.empty_like(places)
    ranks[np.lexsort((-mixtures.weights.numpy(), owners))] = places
    return ranks
