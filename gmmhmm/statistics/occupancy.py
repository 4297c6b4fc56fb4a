"""How much of each frame belongs to each class: sparse for speech, and a matrix for a model of few states."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm, Mixtures, row_width
from gmmhmm.kernels.float32_lanes import LANES, aligned_zeros
from gmmhmm.kernels.precision import exact_products
from gmmhmm.kernels.transfer import on_device
from gmmhmm.statistics import sparse_kernels
from gmmhmm.statistics.sums import Moments


class FrameWeights(ABC):
    """A matrix γ [frames, classes] of posteriors, where the classes are pdfs or Gaussians, as its sums show it."""

    @abstractmethod
    def per_frame(self) -> Tensor:
        """Sums over classes, as [frames]."""

    @abstractmethod
    def moments(self, features: Tensor) -> Moments:
        """Each class's moments of `features` [frames, dimension]."""

    @abstractmethod
    def expected_rows(self, gmm: DiagonalGmm) -> Tensor:
        """Where the classes are Gaussians, each frame's Σ γ (μ / σ², -1 / 2σ²), as [frames, 2 * dimension]."""


class Occupancy(FrameWeights):
    """Such a matrix whose entries are at hand."""

    @abstractmethod
    def dense(self) -> Tensor:
        """The whole matrix."""

    @abstractmethod
    def weighted(self, weights: Tensor) -> "Occupancy":
        """Each class scaled by its weight, which is on the CPU."""

    @abstractmethod
    def per_class(self) -> Tensor:
        """Sums over frames, as float64 [classes]."""

    @abstractmethod
    def of_gaussians(self, mixtures: Mixtures, features: Tensor) -> FrameWeights:
        """Share out each pdf's occupancy among its Gaussians."""


@dataclass(frozen=True, eq=False)
class DenseOccupancy(Occupancy):
    """Every entry, on any device. It suits `HMM` and `GMM`, in which every state may take a part of every frame."""

    matrix: Tensor  # [frames, classes]

    def dense(self) -> Tensor:
        return self.matrix

    def weighted(self, weights: Tensor) -> "DenseOccupancy":
        return DenseOccupancy(self.matrix * on_device(weights, self.matrix.device))

    def per_class(self) -> Tensor:
        return self.matrix.sum(0, dtype=torch.float64)

    def per_frame(self) -> Tensor:
        return self.matrix.sum(1)

    def moments(self, features: Tensor) -> Moments:
        features = features.double()
        sums = self.matrix.T.double() @ torch.cat([features, features.square()], 1)
        first, second = sums.chunk(2, dim=1)
        return Moments(self.per_class(), first, second)

    def of_gaussians(self, mixtures: Mixtures, features: Tensor) -> "DenseOccupancy":
        placed = mixtures.to(features.device)
        scores = placed.component_scores(features)
        # In place, since each of these is [frames, Gaussians].
        posteriors = scores.sub_(placed.mix(scores).index_select(1, placed.owners)).exp_()
        posteriors.mul_(self.matrix.index_select(1, placed.owners))
        if isinstance(mixtures, DiagonalGmm) and posteriors.dtype == torch.float32:  # as the sparse kernel does
            posteriors = torch.nn.functional.hardshrink(posteriors, sparse_kernels.NEGLIGIBLE)
        return DenseOccupancy(posteriors)

    def expected_rows(self, gmm: DiagonalGmm) -> Tensor:
        with exact_products(self.matrix.device):
            rows, _ = gmm.to(self.matrix.device).natural
            return self.matrix @ rows


@dataclass(frozen=True, eq=False)
class SparseOccupancy(Occupancy):
    """The entries that are not zero, on the CPU. Entries for the same cell add.

    Frames [0, 0, 1], classes [0, 1, 1] and weights [0.25, 0.75, 1] are the matrix [[0.25, 0.75], [0, 1]].
    """

    frames: np.ndarray  # int32 [entries]
    classes: np.ndarray  # int32 [entries]
    weights: np.ndarray  # float32 [entries]
    shape: tuple[int, int]  # frames, classes

    @property
    def _entries(self) -> sparse_kernels.Entries:
        return self.frames, self.classes, self.weights

    def dense(self) -> Tensor:
        index = (torch.from_numpy(self.frames).long(), torch.from_numpy(self.classes).long())
        return torch.zeros(self.shape).index_put_(index, torch.from_numpy(self.weights), accumulate=True)

    def weighted(self, weights: Tensor) -> "SparseOccupancy":
        scaled = self.weights * weights.float().numpy()[self.classes]
        return replace(self, weights=scaled).entries_where(scaled != 0)

    def entries_where(self, is_kept: np.ndarray) -> "SparseOccupancy":
        """The matrix with only the entries that `is_kept` [entries] marks."""
        kept = np.flatnonzero(is_kept)
        return replace(self, frames=self.frames[kept], classes=self.classes[kept], weights=self.weights[kept])

    def per_class(self) -> Tensor:
        _, class_count = self.shape
        return torch.from_numpy(np.bincount(self.classes, weights=self.weights, minlength=class_count)).double()

    def per_frame(self) -> Tensor:
        frame_count, _ = self.shape
        return torch.from_numpy(np.bincount(self.frames, weights=self.weights, minlength=frame_count)).float()

    def moments(self, features: Tensor) -> Moments:
        _, class_count = self.shape
        dimension = features.shape[1]
        width = row_width(dimension)
        count = np.zeros(class_count)
        sums = np.zeros((class_count, width))
        sparse_kernels.add_moments(features.contiguous().numpy(), self._entries, aligned_zeros(width), count, sums)
        first, second = torch.from_numpy(sums)[:, : 2 * dimension].chunk(2, dim=1)
        return Moments(torch.from_numpy(count), first, second)

    def of_gaussians(self, mixtures: Mixtures, features: Tensor) -> Occupancy:
        if not isinstance(mixtures, DiagonalGmm):
            return DenseOccupancy(self.dense()).of_gaussians(mixtures, features)
        sizes = mixtures.sizes.numpy()
        # The kernel writes an entry before it knows whether to keep it, and pads a pdf's scores by a whole vector.
        capacity = int(sizes[self.classes].sum()) + 1
        frames = np.empty(capacity, np.int32)
        gaussians = np.empty(capacity, np.int32)
        weights = np.empty(capacity, np.float32)
        row = aligned_zeros(row_width(mixtures.dimension))
        scores = aligned_zeros(int(sizes.max()) + LANES)
        used = sparse_kernels.gaussian_posteriors(
            features.contiguous().numpy(), self._entries, mixtures.packed, (row, scores), (frames, gaussians, weights)
        )
        frame_count, _ = self.shape
        shape = (frame_count, mixtures.component_count)
        return SparseOccupancy(frames[:used], gaussians[:used], weights[:used], shape)

    def expected_rows(self, gmm: DiagonalGmm) -> Tensor:
        frame_count, _ = self.shape
        rows, _, _ = gmm.packed
        result = np.zeros((frame_count, row_width(gmm.dimension)), np.float32)
        sparse_kernels.add_rows(self._entries, rows, result)
        return torch.from_numpy(result)[:, : 2 * gmm.dimension]
