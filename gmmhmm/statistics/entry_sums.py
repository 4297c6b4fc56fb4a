"""Sums over a device's sparse posteriors in plain PyTorch: the references for `triton_kernels.py`.

An entry gives a weight to one class at one frame. With a `Sharing`, the classes are pdfs, and each entry's weight is
first shared among its pdf's Gaussians, which are then the classes of the sums.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm, Mixtures
from gmmhmm.statistics.sparse_kernels import NEGLIGIBLE

_BLOCK = 1 << 20  # entries times Gaussians times width, at once


class DeviceEntries(NamedTuple):
    """E entries in any order. Those whose weight is zero are padding, whose frames may hold anything."""

    frames: Tensor  # int32 [E]
    classes: Tensor  # int32 [E]
    weights: Tensor  # float32 [E]


class Sharing(NamedTuple):
    """Mixtures, and the frames that they score."""

    mixtures: Mixtures  # on the device
    terms: Tensor  # [N, width]

    @classmethod
    def of(cls, mixtures: Mixtures, features: Tensor) -> "Sharing":
        return cls(mixtures.to(features.device), mixtures.terms(features).contiguous())

    @property
    def negligible(self) -> float:
        """A Gaussian's share of a frame is dropped unless it is above this, just as on the host."""
        return NEGLIGIBLE if isinstance(self.mixtures, DiagonalGmm) else 0.0


def sum_by_class(entries: DeviceEntries, sharing: Sharing | None, values: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """In float64, each class's weight [count], and its weighted sum [count, width] of the frames' `values`."""
    totals = values.new_zeros(count, dtype=torch.float64)
    sums = values.new_zeros(count, values.shape[1], dtype=torch.float64)
    for frames, classes, weights in _shared(entries, sharing, values.shape[1]):
        totals.index_add_(0, classes, weights.double())
        sums.index_add_(0, classes, _weighted_rows(values, frames, weights).double())
    return totals, sums


def sum_by_frame(entries: DeviceEntries, sharing: Sharing | None, values: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """In float32, each frame's weight [count], and its weighted sum [count, width] of the classes' `values`."""
    totals = values.new_zeros(count)
    sums = values.new_zeros(count, values.shape[1])
    for frames, classes, weights in _shared(entries, sharing, values.shape[1]):
        totals.index_add_(0, frames, weights)
        sums.index_add_(0, frames, _weighted_rows(values, classes, weights))
    return totals, sums


def entry_scores(frames: Tensor, pdfs: Tensor, sharing: Sharing) -> Tensor:
    """[E]: the log-likelihood of each of `frames` under its pdf."""
    size = _block_size(sharing, width=0)
    blocks = zip(frames.split(size), pdfs.split(size))
    return torch.cat([_gaussian_scores(*block, sharing)[1].logsumexp(1) for block in blocks])


def _weighted_rows(values: Tensor, rows: Tensor, weights: Tensor) -> Tensor:
    column = weights.unsqueeze(1)
    return (values.index_select(0, rows) * column).masked_fill_(column == 0, 0)


def _block_size(sharing: Sharing | None, width: int) -> int:
    if sharing is None:
        return 1 + _BLOCK // max(width, 1)
    most_gaussians = int(np.diff(sharing.mixtures.offsets).max())
    return 1 + _BLOCK // (most_gaussians * max(width, sharing.terms.shape[1]))


def _shared(entries: DeviceEntries, sharing: Sharing | None, width: int) -> Iterator[DeviceEntries]:
    """The entries in blocks, shared among Gaussians if they are to be."""
    size = _block_size(sharing, width)
    for frames, classes, weights in zip(*(part.split(size) for part in entries)):
        if sharing is None:
            yield DeviceEntries(frames, classes, weights)
            continue
        gaussians, scores = _gaussian_scores(frames, classes, sharing)
        shares = scores.softmax(1) * weights.unsqueeze(1)
        shares = shares.masked_fill(~(shares.abs() > sharing.negligible), 0)  # NaN goes too
        yield DeviceEntries(frames.unsqueeze(1).expand_as(shares).flatten(), gaussians.flatten(), shares.flatten())


def _gaussian_scores(frames: Tensor, pdfs: Tensor, sharing: Sharing) -> tuple[Tensor, Tensor]:
    """The Gaussians of each entry's pdf and their scores, both [E, most Gaussians]. The padding scores -inf."""
    mixtures = sharing.mixtures
    rows, constants = mixtures.natural
    first = mixtures.placed_offsets.index_select(0, pdfs).unsqueeze(1)
    end = mixtures.placed_offsets.index_select(0, pdfs + 1).unsqueeze(1)
    places = first + torch.arange(int(np.diff(mixtures.offsets).max()), device=rows.device)
    gaussians = places.minimum(end - 1)
    own_rows = rows.index_select(0, gaussians.flatten()).view(*gaussians.shape, rows.shape[1])
    products = own_rows.mul_(sharing.terms.index_select(0, frames).unsqueeze(1)).sum(2)
    scores = products + constants.index_select(0, gaussians.flatten()).view(gaussians.shape)
    return gaussians, scores.masked_fill(places >= end, -torch.inf)
