"""Gaussian mixtures, with a different number of Gaussians for each pdf."""

import math
import warnings
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.output import Output
from gmmhmm.kernels.float32_lanes import LANES, aligned_zeros
from gmmhmm.kernels.precision import exact_products
from gmmhmm.kernels.ragged import expand, offsets_of
from gmmhmm.kernels.transfer import on_device
from gmmhmm.lazy import cached_property

warnings.filterwarnings("ignore", r"scatter_reduce\(\) is in beta", module=__name__)  # torch 1.13


class MergedGaussians(NamedTuple):
    """One diagonal Gaussian for each group of Gaussians, in float64."""

    masses: Tensor  # [groups]
    means: Tensor  # [groups, dimension]
    variances: Tensor  # [groups, dimension]


@dataclass(frozen=True, eq=False)
class Mixtures(Output):
    """The part of a GMM that does not depend on the form of the covariance. Gaussians are in order of pdf."""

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
        free_weights = self.component_count - self.pdf_count  # each pdf's sum to one
        return free_weights + self.means.numel()

    @property
    @abstractmethod
    def deviations(self) -> Tensor:
        """Standard deviations [Gaussians, dimension]."""

    @abstractmethod
    def coloured(self, gaussians: Tensor, noise: Tensor) -> Tensor:
        """White noise [N, dimension], transformed to have the covariances of `gaussians` [N]."""

    def is_consistent(self) -> bool:
        gaussian_count = int(self.sizes.sum())
        for name, tensor in self.tensors().items():
            # A parameter has a row for each Gaussian, and any further axes run over the features.
            expected = (gaussian_count,) + (self.dimension,) * (tensor.ndim - 1)
            if name != "sizes" and tensor.shape != expected:
                return False
        return bool(self.sizes.min() > 0 and self.sizes.max() <= gaussian_count)

    def sample(self, pdfs: Tensor, generator: torch.Generator) -> Tensor:
        # Each pdf's weights sum to one, so pdf p owns the stretch from p to p + 1 of their running sum.
        quantiles = pdfs + torch.rand(len(pdfs), generator=generator, dtype=torch.float64)
        gaussians = torch.searchsorted(self.weights.double().cumsum(0), quantiles)
        offsets = torch.from_numpy(self.offsets)
        gaussians = gaussians.clamp(min=offsets[pdfs], max=offsets[pdfs + 1] - 1)  # rounding may cross into another pdf
        return self.draw(gaussians, generator)

    def draw(self, gaussians: Tensor, generator: torch.Generator) -> Tensor:
        """Frames [N, dimension], one drawn from each of `gaussians` [N]."""
        noise = torch.randn(len(gaussians), self.dimension, generator=generator, dtype=self.means.dtype)
        return self.means[gaussians] + self.coloured(gaussians, noise)

    @cached_property
    def offsets(self) -> np.ndarray:
        """[pdfs + 1]: pdf p has the Gaussians from `offsets[p]` up to the next offset."""
        return offsets_of(self.sizes.numpy())

    @cached_property
    def placed_offsets(self) -> Tensor:
        """`offsets` on the device of the parameters."""
        return on_device(self.offsets.copy(), self.means.device)

    @cached_property
    def owners(self) -> Tensor:
        """[Gaussians]: the pdf of each."""
        pdfs, _ = expand(self.sizes.numpy())
        return on_device(pdfs, self.means.device)

    @property
    @abstractmethod
    def natural(self) -> tuple[Tensor, Tensor]:
        """Rows [Gaussians, width] and constants [Gaussians]. A Gaussian's score is row · terms + constant."""

    @staticmethod
    @abstractmethod
    def terms(features: Tensor) -> Tensor:
        """[N, width]: the powers and products of features [N, dimension] in which a score is linear."""

    @abstractmethod
    def component_scores(self, features: Tensor) -> Tensor:
        """log(weight * density) [N, Gaussians]."""

    @cached_property
    def _buckets(self) -> tuple[list[tuple[Tensor, Tensor]], Tensor]:
        """Pdfs grouped by size and padded to a power of two, so that sums need no atomics.

        A bucket has its Gaussians [pdfs * width], and a padding [pdfs, width] to add to their scores. After the
        buckets comes each pdf's place among theirs. Sizes [3, 1] give the places [1, 0] and two buckets:

            Gaussians [3]            padding [[0]]
            Gaussians [0, 1, 2, 0]   padding [[0, 0, 0, -inf]]
        """
        sizes = self.sizes.numpy()
        device = self.means.device
        widths = 1 << np.ceil(np.log2(sizes)).astype(np.int64)
        buckets = []
        for width in np.unique(widths):
            pdfs = np.flatnonzero(widths == width)
            components = np.arange(width)
            exists = components < sizes[pdfs, None]
            gaussians = self.offsets[pdfs, None] + np.where(exists, components, 0)
            padding = np.where(exists, 0, -np.inf).astype(np.float32)
            buckets.append((on_device(gaussians.ravel(), device), on_device(padding, device)))
        pdfs_by_bucket = np.argsort(widths, kind="stable")
        return buckets, on_device(np.argsort(pdfs_by_bucket), device)

    def mix(self, component_scores: Tensor) -> Tensor:
        """Sum each pdf's Gaussians in the log domain: [N, Gaussians] to [N, pdfs]."""
        if self.component_count == self.pdf_count:
            return component_scores

        def mix_bucket(gaussians: Tensor, padding: Tensor) -> Tensor:
            padded = component_scores.index_select(1, gaussians).view(-1, *padding.shape) + padding
            return padded.logsumexp(2)

        buckets, places = self._buckets
        sums = [mix_bucket(gaussians, padding) for gaussians, padding in buckets]
        return torch.cat(sums, dim=1).index_select(1, places)

    def score(self, features: Tensor) -> Tensor:
        placed = self.to(features.device)
        return placed.mix(placed.component_scores(features))

    def score_pdfs(self, features: Tensor, pdfs: np.ndarray) -> Tensor:
        device = features.device
        rows, constants = self.to(device).natural
        sizes = np.diff(self.offsets)[pdfs]
        owners, components = expand(sizes)
        gaussians = on_device(self.offsets[pdfs][owners] + components, device)
        with exact_products(device):
            scores = rows.index_select(0, gaussians) @ self.terms(features).T
        scores += constants.index_select(0, gaussians).unsqueeze(1)

        # Each pdf's log-sum-exp, as [pdfs, N].
        index = on_device(owners, device)
        lowest = scores.new_full((len(pdfs), len(features)), torch.finfo(scores.dtype).min)
        best = lowest.scatter_reduce_(0, index.unsqueeze(1).expand_as(scores), scores, reduce="amax")
        mass = torch.zeros_like(best).index_add_(0, index, scores.sub_(best.index_select(0, index)).exp_())
        return (best + mass.log()).T

    def sum_by_pdf(self, values: Tensor) -> Tensor:
        """Sum values [Gaussians, ...] into [pdfs, ...]."""
        return values.new_zeros(self.pdf_count, *values.shape[1:]).index_add_(0, self.owners, values)


@dataclass(frozen=True, eq=False)
class DiagonalGmm(Mixtures):
    """Mixtures of Gaussians with diagonal covariances."""

    kind: ClassVar[str] = "diagonal"

    variances: Tensor  # [Gaussians, dimension]

    @classmethod
    def single(cls, means: Tensor, variances: Tensor) -> "DiagonalGmm":
        """One Gaussian for each pdf, from means and variances [pdfs, dimension]."""
        count = len(means)
        return cls(
            sizes=torch.ones(count, dtype=torch.int64),
            weights=torch.ones(count),
            means=means.float(),
            variances=variances.float(),
        )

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
        """The natural parameters: rows [Gaussians, 2 * dimension] and constants [Gaussians].

        A Gaussian's score is row · (x, x²) + constant. The constants are Kaldi's `gconsts`.
        """
        precisions = self.variances.reciprocal()
        linear = self.means * precisions
        normalisers = (linear * self.means + self.variances.log()).sum(1, dtype=torch.float64)
        constants = self.weights.log() - 0.5 * (normalisers + self.dimension * math.log(2 * math.pi))
        rows = torch.cat([linear, -0.5 * precisions], dim=1)
        return rows, constants.to(rows.dtype)

    @cached_property
    def packed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`natural` for the CPU kernels: flat rows [Gaussians * row_width], their constants, and `offsets`."""
        rows, constants = self.natural
        flat_rows = aligned_zeros(len(rows) * row_width(self.dimension))
        flat_rows.reshape(len(rows), -1)[:, : rows.shape[1]] = rows.numpy()
        # A copy, since a view would dangle once torch moves `natural` to shared memory for another process.
        return flat_rows, constants.float().numpy().copy(), self.offsets

    @staticmethod
    def terms(features: Tensor) -> Tensor:
        return torch.cat([features, features.square()], dim=1)

    def component_scores(self, features: Tensor) -> Tensor:
        rows, constants = self.natural
        with exact_products(features.device):
            return torch.addmm(constants, self.terms(features), rows.T)

    def followed_by(self, other: "DiagonalGmm") -> "DiagonalGmm":
        """These pdfs, and then those of `other`."""
        added = other.tensors()
        return replace(self, **{name: torch.cat([tensor, added[name]]) for name, tensor in self.tensors().items()})

    def merged(self, groups: Tensor, masses: Tensor) -> MergedGaussians:
        """Match one Gaussian to the moments of each group. `groups` and `masses` are [Gaussians]."""
        means = self.means.double()
        masses = masses.double()[:, None]
        moments = torch.cat([masses, masses * means, masses * (self.variances + means**2)], dim=1)
        group_count = int(groups.max()) + 1
        sums = moments.new_zeros(group_count, moments.shape[1]).index_add_(0, groups, moments)
        group_masses = sums[:, 0]
        group_means, mean_squares = (sums[:, 1:] / group_masses[:, None]).chunk(2, dim=1)
        return MergedGaussians(masses=group_masses, means=group_means, variances=mean_squares - group_means**2)


def row_width(dimension: int) -> int:
    """The floats in a packed row: 2 * dimension, rounded up to whole vectors.

    >>> row_width(39)
    80
    """
    vectors = (2 * dimension + LANES - 1) // LANES
    return vectors * LANES
