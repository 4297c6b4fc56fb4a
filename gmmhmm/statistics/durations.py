"""Distributions of the time spent in a state."""

import numpy as np
import torch
from torch import Tensor

_SMOOTHING = 20.0  # visits' worth of pull towards a smooth curve
_FLOOR = 1e-3


def visit_counts(pdfs: np.ndarray, stays: np.ndarray, pdf_count: int, longest: int) -> Tensor:
    """[pdfs, longest + 1]: visits of 1 to `longest` frames, then how many of them led straight to another.

    A stay that is too long for one visit is so many of the longest, and one for the rest.
    """
    whole, rest = np.divmod(stays - 1, longest)
    counts = np.zeros((pdf_count, longest + 1))
    np.add.at(counts, (pdfs, rest), 1)
    counts[:, -2:] += np.bincount(pdfs, whole, pdf_count)[:, None]
    return torch.from_numpy(counts)


def estimate_durations(counts: Tensor, self_loops: Tensor, explicit: Tensor) -> Tensor:
    """A model's `durations`: each histogram, smoothed by the gamma curve of the same mean and variance.

    A pdf that is not `explicit`, or was never seen, gets visits of one frame, which is the plain HMM.
    """
    visits, frames = counts[:, :-1], torch.arange(1, counts.shape[1], dtype=torch.float64)
    seen = visits.sum(1, keepdim=True)
    # One imagined visit, as variable as it is long, keeps a rare pdf's curve wide.
    mean = (visits * frames).sum(1, keepdim=True).clamp(min=1) / seen.clamp(min=1)
    variance = ((visits * (frames - mean) ** 2).sum(1, keepdim=True) + mean**2) / (seen + 1)
    curve = ((mean**2 / variance - 1) * frames.log() - mean / variance * frames).softmax(1)
    lengths = ((visits + _SMOOTHING * curve) / (seen + _SMOOTHING)).clamp(min=_FLOOR)
    again = (counts[:, -1:] / (seen + 1)).clamp(min=_FLOOR)
    learned = torch.cat([lengths / lengths.sum(1, keepdim=True), again], 1).float()
    plain = torch.zeros_like(learned)
    plain[:, 0], plain[:, -1] = 1, self_loops
    return torch.where((explicit & (self_loops > 0))[:, None] & (seen > 0), learned, plain)
