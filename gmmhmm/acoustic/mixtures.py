"""Gaussian mixtures, with a different number of Gaussians for each pdf."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.output import Output
from gmmhmm.kernels.float32_lanes import LANES, aligned_zeros
from gmmhmm.kernels.precision import exact_products
from gmmhmm.kernels.ragged import expand, offsets_of
from gmmhmm.kernels.transfer import on_device


@dataclass(frozen=True, eq=False)
class Mixtures(Output):
    """The part that does not depend on the form of the covariance."""

    host_fields: ClassVar[tuple[str, ...]] = ("sizes",)

    sizes: Tensor  # int64 [pdfs]: Gaussians in each
    weights: Tensor  # [Gaussians]
    means: Tensor  # [Gaussians, dimension]

    @property
    def pdf_count(self) -> int:
        return len(self.sizes)

    @property
    def component_count(self) -> int:
        return len(self.means)

    @property
    def dimension(self) -> int:
        return self.means.shape[1]

    @property
    def parameter_count(self) -> int:
        return self.component_count - self.pdf_count + self.means.numel()

    @property
    @abstractmethod
    def deviations(self) -> Tensor:
        """Standard deviations [Gaussians, dimension]."""

    @abstractmethod
    def coloured(self, gaussians: Tensor, noise: Tensor) -> Tensor:
        """White noise [N, dimension] given the covariances of `gaussians` [N]."""

    def is_consistent(self) -> bool:
        shapes = [x.shape for name, x in self.tensors().items() if name != "sizes"]
        fits = all(shape == (int(self.sizes.sum()), *[self.dimension] * (len(shape) - 1)) for shape in shapes)
        return fits and bool(self.sizes.min() > 0)

    def sample(self, pdfs: Tensor, generator: torch.Generator) -> Tensor:
        # Each pdf's weights sum to one, so pdf p owns the stretch from p to p + 1 of their running sum.
        marks = pdfs + torch.rand(len(pdfs), generator=generator, dtype=torch.float64)
        offsets = torch.from_numpy(self.offsets)
        gaussians = torch.searchsorted(self.weights.double().cumsum(0), marks)
        return self.draw(gaussians.clamp(offsets[pdfs], offsets[pdfs + 1] - 1), generator)

    def draw(self, gaussians: Tensor, generator: torch.Generator) -> Tensor:
        noise = torch.randn(len(gaussians), self.dimension, generator=generator, dtype=self.means.dtype)
        return self.means[gaussians] + self.coloured(gaussians, noise)

    @cached_property
    def offsets(self) -> np.ndarray:
        return offsets_of(self.sizes.numpy())

    @cached_property
    def owners(self) -> Tensor:
        """The pdf of each Gaussian."""
        return on_device(expand(self.sizes.numpy())[0], self.means.device)

    @abstractmethod
    def component_scores(self, features: Tensor) -> Tensor:
        """log(weight * density) [N, Gaussians]."""

    @cached_property
    def _buckets(self) -> tuple[list[tuple[Tensor, Tensor]], Tensor]:
        """Pdfs grouped by size and padded to a power of two, so that sums need no atomics."""
        sizes, device = self.sizes.numpy(), self.means.device
        widths = 1 << np.ceil(np.log2(sizes)).astype(np.int64)
        buckets = []
        for width in np.unique(widths):
            pdfs = np.flatnonzero(widths == width)
            real = np.arange(width) < sizes[pdfs, None]
            members = (self.offsets[pdfs, None] + np.arange(width) * real).ravel()
            buckets.append((on_device(members, device), on_device(np.where(real, 0, -np.inf).astype("f4"), device)))
        return buckets, on_device(np.argsort(np.argsort(widths, kind="stable")), device)

    def mix(self, component_scores: Tensor) -> Tensor:
        """Sum each pdf's Gaussians: [N, Gaussians] to [N, pdfs]."""
        if self.component_count == self.pdf_count:
            return component_scores
        buckets, order = self._buckets
        sums = [
            (component_scores.index_select(1, members).view(-1, *padding.shape) + padding).logsumexp(2)
            for members, padding in buckets
        ]
        return torch.cat(sums, 1).index_select(1, order)

    def score(self, features: Tensor) -> Tensor:
        placed = self.to(features.device)
        return placed.mix(placed.component_scores(features))

    def sum_by_pdf(self, values: Tensor) -> Tensor:
        return values.new_zeros(self.pdf_count, *values.shape[1:]).index_add_(0, self.owners, values)


@dataclass(frozen=True, eq=False)
class DiagonalGmm(Mixtures):
    kind: ClassVar[str] = "diagonal"

    variances: Tensor  # [Gaussians, dimension]

    @classmethod
    def single(cls, means: Tensor, variances: Tensor) -> "DiagonalGmm":
        """One Gaussian for each pdf."""
        count = len(means)
        return cls(torch.ones(count, dtype=torch.int64), torch.ones(count), means.float(), variances.float())

    @property
    def parameter_count(self) -> int:
        return super().parameter_count + self.variances.numel()

    @property
    def deviations(self) -> Tensor:
        return self.variances.sqrt()

    def coloured(self, gaussians: Tensor, noise: Tensor) -> Tensor:
        return noise * self.deviations[gaussians]

    @cached_property
    def natural(self) -> tuple[Tensor, Tensor]:
        """Rows and constants such that a Gaussian's score is row · (x, x²) + constant."""
        precisions = self.variances.reciprocal()
        scaled = self.means * precisions
        spread = (scaled * self.means + self.variances.log()).sum(1, dtype=torch.float64)
        constants = self.weights.log() - 0.5 * (spread + self.dimension * math.log(2 * math.pi))
        return torch.cat([scaled, -0.5 * precisions], 1), constants.to(scaled.dtype)

    @cached_property
    def packed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the CPU kernels: flat rows padded to whole vectors, their constants, and the offsets."""
        rows, constants = self.natural
        flat = aligned_zeros(len(rows) * row_width(self.dimension))
        flat.reshape(len(rows), -1)[:, : rows.shape[1]] = rows.numpy()
        return flat, constants.float().numpy(), self.offsets

    def component_scores(self, features: Tensor) -> Tensor:
        rows, constants = self.natural
        with exact_products(features.device):
            return torch.addmm(constants, torch.cat([features, features.square()], 1), rows.T)

    def merged(self, groups: Tensor, masses: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Mass, mean and variance of the one Gaussian that best stands for each group of Gaussians."""
        means, masses = self.means.double(), masses.double()[:, None]
        moments = torch.cat([masses, masses * means, masses * (self.variances + means**2)], 1)
        sums = moments.new_zeros(int(groups.max()) + 1, moments.shape[1]).index_add_(0, groups, moments)
        mean, square = (sums[:, 1:] / sums[:, :1]).chunk(2, 1)
        return sums[:, 0], mean, square - mean**2


def row_width(dimension: int) -> int:
    return -(-2 * dimension // LANES) * LANES
