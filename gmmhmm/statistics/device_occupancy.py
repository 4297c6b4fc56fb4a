"""A sparse occupancy whose size is known before its values are, so that it can be summed with no wait for a GPU.

On a CPU its sums drop the padding and go through the kernels of `SparseOccupancy`.
"""

import importlib
from dataclasses import dataclass, replace
from types import ModuleType

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm, Mixtures
from gmmhmm.kernels.backends import Backend, chosen_backend
from gmmhmm.kernels.transfer import on_device
from gmmhmm.lazy import cached_property
from gmmhmm.statistics.entry_sums import DeviceEntries, Sharing
from gmmhmm.statistics.occupancy import FrameWeights, Occupancy, SparseOccupancy
from gmmhmm.statistics.sums import Moments


@dataclass(frozen=True, eq=False)
class DeviceOccupancy(Occupancy):
    """Entries as in `SparseOccupancy`, on any device. Those whose weight is zero are padding."""

    frames: Tensor  # int32 [entries]
    classes: Tensor  # int32 [entries]
    weights: Tensor  # float32 [entries]
    shape: tuple[int, int]  # frames, classes
    backend: Backend = "auto"

    @property
    def entries(self) -> DeviceEntries:
        return DeviceEntries(self.frames, self.classes, self.weights)

    @cached_property
    def for_numba(self) -> SparseOccupancy | None:
        """Without the padding, if the numba kernels are to do the sums."""
        if chosen_backend(self.backend, self.weights.device) != "numba":
            return None
        kept = np.flatnonzero(self.weights.numpy() != 0)
        frames, classes, weights = (part.numpy()[kept] for part in self.entries)
        return SparseOccupancy(frames, classes, weights, self.shape)

    def dense(self) -> Tensor:
        index = (self.frames.long(), self.classes.long())
        return self.weights.new_zeros(self.shape).index_put_(index, self.weights, accumulate=True)

    def weighted(self, weights: Tensor) -> "DeviceOccupancy":
        of_entries = on_device(weights.float(), self.weights.device).index_select(0, self.classes)
        return replace(self, weights=of_entries.mul_(self.weights))

    def per_class(self) -> Tensor:
        _, class_count = self.shape
        return self.weights.new_zeros(class_count, dtype=torch.float64).index_add_(
            0, self.classes, self.weights.double()
        )

    def per_frame(self) -> Tensor:
        frame_count, _ = self.shape
        return self.weights.new_zeros(frame_count).index_add_(0, self.frames, self.weights)

    def moments(self, features: Tensor) -> Moments:
        if self.for_numba:
            return self.for_numba.moments(features)
        _, class_count = self.shape
        sums = sums_for(self.backend, features.device)
        return _as_moments(*sums.sum_by_class(self.entries, None, DiagonalGmm.terms(features), class_count))

    def of_gaussians(self, mixtures: Mixtures, features: Tensor) -> "GaussianShares":
        return GaussianShares(self, mixtures, features)

    def expected_rows(self, gmm: DiagonalGmm) -> Tensor:
        if self.for_numba:
            return self.for_numba.expected_rows(gmm)
        frame_count, _ = self.shape
        rows, _ = gmm.to(self.weights.device).natural
        _, expected = sums_for(self.backend, rows.device).sum_by_frame(self.entries, None, rows, frame_count)
        return expected


@dataclass(frozen=True, eq=False)
class GaussianShares(FrameWeights):
    """An occupancy of pdfs, shared among their Gaussians. On a device the shares are summed as they are computed."""

    pdfs: DeviceOccupancy
    mixtures: Mixtures
    features: Tensor  # [N, dimension]: which decide the shares

    @cached_property
    def _for_numba(self) -> FrameWeights | None:
        sparse = self.pdfs.for_numba
        return sparse.of_gaussians(self.mixtures, self.features) if sparse else None

    @cached_property
    def _sharing(self) -> Sharing:
        return Sharing.of(self.mixtures, self.features)

    def per_frame(self) -> Tensor:
        if self._for_numba:
            return self._for_numba.per_frame()
        totals, _ = self._by_frame(self.features.new_ones(self.mixtures.component_count, 1))
        return totals

    def moments(self, features: Tensor) -> Moments:
        if self._for_numba:
            return self._for_numba.moments(features)
        if features is self.features and isinstance(self.mixtures, DiagonalGmm):
            return _as_moments(*self.term_sums())
        return _as_moments(*self._by_gaussian(DiagonalGmm.terms(features)))

    def term_sums(self) -> tuple[Tensor, Tensor]:
        """Each Gaussian's count, and its sum [Gaussians, width] of the terms that it scores, in float64."""
        return self._by_gaussian(self._sharing.terms)

    def expected_rows(self, gmm: DiagonalGmm) -> Tensor:
        if self._for_numba:
            return self._for_numba.expected_rows(gmm)
        rows, _ = gmm.to(self.features.device).natural
        _, expected = self._by_frame(rows)
        return expected

    def _by_gaussian(self, values: Tensor) -> tuple[Tensor, Tensor]:
        sums = sums_for(self.pdfs.backend, values.device)
        return sums.sum_by_class(self.pdfs.entries, self._sharing, values, self.mixtures.component_count)

    def _by_frame(self, values: Tensor) -> tuple[Tensor, Tensor]:
        sums = sums_for(self.pdfs.backend, values.device)
        return sums.sum_by_frame(self.pdfs.entries, self._sharing, values, len(self.features))


def placed(occupancy: Occupancy, device: torch.device, dense: bool = False) -> Occupancy:
    """The form that suits features on `device`. With `dense`, a CPU gets the one that a GPU would."""
    if not isinstance(occupancy, SparseOccupancy) or (device.type == "cpu" and not dense):
        return occupancy
    return DeviceOccupancy(
        frames=on_device(occupancy.frames, device),
        classes=on_device(occupancy.classes, device),
        weights=on_device(occupancy.weights, device),
        shape=occupancy.shape,
    )


def sums_for(backend: Backend, device: torch.device) -> ModuleType:
    """`triton_kernels` or else `entry_sums`, which have the same functions. Importing Triton may be impossible."""
    name = "triton_kernels" if chosen_backend(backend, device) == "triton" else "entry_sums"
    return importlib.import_module(f"gmmhmm.statistics.{name}")


def _as_moments(count: Tensor, sums: Tensor) -> Moments:
    first, second = sums.chunk(2, dim=1)
    return Moments(count, first, second)
