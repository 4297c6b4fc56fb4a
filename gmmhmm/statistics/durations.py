"""Distributions of the time spent in a state."""

import numpy as np
import torch
from torch import Tensor

_SMOOTHING = 20.0  # visits' worth of pull towards a smooth curve
_PROBABILITY_FLOOR = 1e-3


def visit_counts(states: np.ndarray, stays: np.ndarray, state_count: int, longest: int) -> Tensor:
    """[states, longest + 1]: visits of 1 to `longest` frames, then how many of them led straight to another.

    `stays` holds the frames spent in each of `states`. A stay that is too long for one visit is so many of the
    longest, and one for the rest. With `longest` 3, a stay of 8 is 3 + 3 + 2, and counts as [0, 1, 2, 2].
    """
    repeats, last_column = np.divmod(stays - 1, longest)
    counts = np.zeros((state_count, longest + 1))
    np.add.at(counts, (states, last_column), 1)
    # Each repeat is both a visit of the longest kind and one that leads to another.
    counts[:, -2:] += np.bincount(states, weights=repeats, minlength=state_count)[:, None]
    return torch.from_numpy(counts)


def estimate_durations(counts: Tensor, self_loops: Tensor, explicit: Tensor) -> Tensor:
    """A model's `durations` from `visit_counts`: each histogram, smoothed by a gamma curve.

    `self_loops` and `explicit` are [pdfs]. A pdf that is not `explicit`, or was never seen, gets visits of one
    frame, which is the plain HMM.
    """
    histograms, repeats = counts[:, :-1], counts[:, -1:]
    visits = histograms.sum(1, keepdim=True)
    smoothed = (histograms + _SMOOTHING * _gamma_curves(histograms)) / (visits + _SMOOTHING)
    smoothed = smoothed.clamp(min=_PROBABILITY_FLOOR)
    repeat_probability = (repeats / (visits + 1)).clamp(min=_PROBABILITY_FLOOR)
    learned = torch.cat([smoothed / smoothed.sum(1, keepdim=True), repeat_probability], 1).float()

    geometric = torch.zeros_like(learned)
    geometric[:, 0] = 1
    geometric[:, -1] = self_loops
    is_learned = (explicit & (self_loops > 0))[:, None] & (visits > 0)
    return torch.where(is_learned, learned, geometric)


def _gamma_curves(histograms: Tensor) -> Tensor:
    """The gamma density with each histogram's mean and variance, normalised over the same durations."""
    frames = torch.arange(1, histograms.shape[1] + 1, dtype=torch.float64)
    visits = histograms.sum(1, keepdim=True)
    mean = (histograms * frames).sum(1, keepdim=True).clamp(min=1) / visits.clamp(min=1)
    # One imagined visit, as variable as it is long, keeps a rare pdf's curve wide.
    variance = ((histograms * (frames - mean) ** 2).sum(1, keepdim=True) + mean**2) / (visits + 1)
    shape = mean**2 / variance
    rate = mean / variance
    return ((shape - 1) * frames.log() - rate * frames).softmax(1)
