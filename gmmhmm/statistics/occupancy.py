"""How much of each frame belongs to each class: sparse on the CPU, a dense matrix on a GPU."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm, Mixtures, row_width
from gmmhmm.kernels.float32_lanes import aligned_zeros
from gmmhmm.kernels.precision import exact_products
from gmmhmm.kernels.transfer import on_device
from gmmhmm.statistics import sparse_kernels
from gmmhmm.statistics.sums import Moments


class Occupancy(ABC):
    """A matrix [frames, classes]."""

    @abstractmethod
    def dense(self) -> Tensor: ...

    def on(self, device: torch.device) -> "Occupancy":
        return self if device.type == "cpu" else DenseOccupancy(on_device(self.dense(), device))

    @abstractmethod
    def weighted(self, weights: Tensor) -> "Occupancy":
        """Each class scaled by its weight, which is on the CPU."""

    @abstractmethod
    def per_class(self) -> Tensor:
        """float64 sums over frames."""

    @abstractmethod
    def per_frame(self) -> Tensor:
        """Sums over classes."""

    @abstractmethod
    def moments(self, features: Tensor) -> Moments: ...

    @abstractmethod
    def of_gaussians(self, mixtures: Mixtures, features: Tensor) -> "Occupancy":
        """Share out each pdf's occupancy among its Gaussians."""

    @abstractmethod
    def expected_rows(self, gmm: DiagonalGmm) -> Tensor:
        """For an occupancy of Gaussians, each frame's Σ γ (μ / σ², -1 / 2σ²), as [frames, 2 * dimension]."""


@dataclass(frozen=True, eq=False)
class DenseOccupancy(Occupancy):
    matrix: Tensor

    def dense(self) -> Tensor:
        return self.matrix

    def weighted(self, weights: Tensor) -> "DenseOccupancy":
        return DenseOccupancy(self.matrix * on_device(weights, self.matrix.device))

    def per_class(self) -> Tensor:
        return self.matrix.sum(0, dtype=torch.float64)

    def per_frame(self) -> Tensor:
        return self.matrix.sum(1)

    def moments(self, features: Tensor) -> Moments:
        wide = features.double()
        first, second = (self.matrix.T.double() @ torch.cat([wide, wide.square()], 1)).chunk(2, 1)
        return Moments(self.per_class(), first, second)

    def of_gaussians(self, mixtures: Mixtures, features: Tensor) -> "DenseOccupancy":
        placed = mixtures.to(features.device)
        scores = placed.component_scores(features)
        shares = scores.sub_(placed.mix(scores).index_select(1, placed.owners)).exp_()
        shares.mul_(self.matrix.index_select(1, placed.owners))
        if isinstance(mixtures, DiagonalGmm) and shares.dtype == torch.float32:  # as the sparse kernel does
            shares = torch.nn.functional.hardshrink(shares, sparse_kernels.NEGLIGIBLE)
        return DenseOccupancy(shares)

    def expected_rows(self, gmm: DiagonalGmm) -> Tensor:
        with exact_products(self.matrix.device):
            return self.matrix @ gmm.to(self.matrix.device).natural[0]


@dataclass(frozen=True, eq=False)
class SparseOccupancy(Occupancy):
    frames: np.ndarray  # int32 [entries]
    classes: np.ndarray  # int32 [entries]
    weights: np.ndarray  # float32 [entries]
    shape: tuple[int, int]

    def dense(self) -> Tensor:
        index = (torch.from_numpy(self.frames).long(), torch.from_numpy(self.classes).long())
        return torch.zeros(self.shape).index_put_(index, torch.from_numpy(self.weights), accumulate=True)

    def weighted(self, weights: Tensor) -> "SparseOccupancy":
        scaled = self.weights * weights.float().numpy()[self.classes]
        kept = np.flatnonzero(scaled)
        return replace(self, frames=self.frames[kept], classes=self.classes[kept], weights=scaled[kept])

    def per_class(self) -> Tensor:
        return torch.from_numpy(np.bincount(self.classes, self.weights, self.shape[1])).double()

    def per_frame(self) -> Tensor:
        return torch.from_numpy(np.bincount(self.frames, self.weights, self.shape[0])).float()

    def moments(self, features: Tensor) -> Moments:
        dimension, width = features.shape[1], row_width(features.shape[1])
        count, sums = np.zeros(self.shape[1]), np.zeros((self.shape[1], width))
        entries = (self.frames, self.classes, self.weights)
        sparse_kernels.add_moments(features.contiguous().numpy(), entries, aligned_zeros(width), count, sums)
        first, second = torch.from_numpy(sums)[:, : 2 * dimension].chunk(2, 1)
        return Moments(torch.from_numpy(count), first, second)

    def of_gaussians(self, mixtures: Mixtures, features: Tensor) -> Occupancy:
        if not isinstance(mixtures, DiagonalGmm):
            return DenseOccupancy(self.dense()).of_gaussians(mixtures, features)
        sizes = mixtures.sizes.numpy()
        room = int(sizes[self.classes].sum()) + 1
        frames, gaussians, weights = (np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.float32))
        scratch = aligned_zeros(row_width(mixtures.dimension)), aligned_zeros(int(sizes.max()) + 16)
        entries = (self.frames, self.classes, self.weights)
        used = sparse_kernels.share_out(
            features.contiguous().numpy(), entries, mixtures.packed, scratch, (frames, gaussians, weights)
        )
        shape = (self.shape[0], mixtures.component_count)
        return SparseOccupancy(frames[:used], gaussians[:used], weights[:used], shape)

    def expected_rows(self, gmm: DiagonalGmm) -> Tensor:
        result = np.zeros((self.shape[0], row_width(gmm.dimension)), np.float32)
        sparse_kernels.add_rows((self.frames, self.classes, self.weights), gmm.packed[0], result)
        return torch.from_numpy(result)[:, : 2 * gmm.dimension]
