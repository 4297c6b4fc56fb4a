"""Mixtures of Gaussians with full covariances."""

import math
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm, Mixtures
from gmmhmm.kernels.precision import exact_products
from gmmhmm.lazy import cached_property

# Frames whose products are held at once. Rows a power of two apart would fight over the cache.
_BLOCK_FRAMES = 1000


def with_products(features: Tensor) -> Tensor:
    """Each x of features [N, D], followed by the lower triangle of x xᵀ, row by row: [N, D (D + 3) / 2].

    >>> with_products(torch.tensor([[2.0, 3.0]])).tolist()
    [[2.0, 3.0, 4.0, 6.0, 9.0]]
    """
    dimension = features.shape[1]
    result = features.new_empty(dimension * (dimension + 3) // 2, len(features))  # transposed, for long runs
    triangle_row_sizes = range(1, dimension + 1)
    linear, *triangle_rows = result.split([dimension, *triangle_row_sizes])
    linear.copy_(features.T)
    for d, products in enumerate(triangle_rows):
        torch.mul(linear.narrow(0, 0, d + 1), linear.narrow(0, d, 1), out=products)
    return result.T


@dataclass(frozen=True, eq=False)
class FullGmm(Mixtures):
    """Each Gaussian's covariance is `factor @ factor.T`."""

    kind: ClassVar[str] = "full"

    # [Gaussians, dimension, dimension]: lower Cholesky factors, which no rounding can make indefinite
    factors: Tensor

    @classmethod
    def from_diagonal(cls, gmm: DiagonalGmm) -> "FullGmm":
        """The same distributions, with covariances that are zero off the diagonal."""
        return cls(sizes=gmm.sizes, weights=gmm.weights, means=gmm.means, factors=torch.diag_embed(gmm.deviations))

    def to_diagonal(self) -> DiagonalGmm:
        """The mixtures without their covariances off the diagonal."""
        return DiagonalGmm(sizes=self.sizes, weights=self.weights, means=self.means, variances=self._variances())

    def _variances(self) -> Tensor:
        return self.factors.square().sum(2)

    @property
    def deviations(self) -> Tensor:
        return self._variances().sqrt()

    @property
    def parameter_count(self) -> int:
        triangle_size = self.dimension * (self.dimension + 1) // 2
        return super().parameter_count + self.component_count * triangle_size

    def coloured(self, gaussians: Tensor, noise: Tensor) -> Tensor:
        result = torch.empty_like(noise)
        for gaussian in gaussians.unique():
            chosen = gaussians == gaussian
            result[chosen] = noise[chosen] @ self.factors[gaussian].T
        return result

    @cached_property
    def natural(self) -> tuple[Tensor, Tensor]:
        """Rows and constants [Gaussians] such that a Gaussian's score is row · with_products(x) + constant."""
        factors = self.factors.double()
        means = self.means.double()
        identity = torch.eye(self.dimension, dtype=torch.float64, device=means.device)
        whitening = torch.linalg.solve_triangular(factors, identity, upper=False)
        precisions = whitening.transpose(1, 2) @ whitening
        linear = (precisions * means[:, None]).sum(2)

        log_determinants = 2 * factors.diagonal(dim1=1, dim2=2).log().sum(1)
        normalisers = (linear * means).sum(1) + log_determinants
        constants = self.weights.log() - 0.5 * (normalisers + self.dimension * math.log(2 * math.pi))

        # -½ on the diagonal, and -1 below it, where one product stands for two.
        quadratic = precisions * (0.5 * identity - 1)
        triangle_rows = [quadratic[:, d, : d + 1] for d in range(self.dimension)]
        rows = torch.cat([linear, *triangle_rows], dim=1)
        return rows.to(self.means), constants.to(self.means)

    @staticmethod
    def terms(features: Tensor) -> Tensor:
        return with_products(features)

    def component_scores(self, features: Tensor) -> Tensor:
        rows, constants = self.natural
        with exact_products(features.device):
            blocks = [(rows @ with_products(block).T).T for block in features.split(_BLOCK_FRAMES)]
            return torch.cat(blocks).add_(constants)
