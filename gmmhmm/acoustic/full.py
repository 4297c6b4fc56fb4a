"""Mixtures of Gaussians with full covariances."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm, Mixtures
from gmmhmm.kernels.precision import exact_products

_BLOCK = 1000  # frames whose products are held at once; rows a power of two apart would fight over the cache


def with_products(features: Tensor) -> Tensor:
    """Each x followed by the lower triangle of x xᵀ, row by row."""
    dimension = features.shape[1]
    result = features.new_empty(dimension * (dimension + 3) // 2, len(features))  # transposed, for long runs
    columns, *rows = result.split([dimension, *range(1, dimension + 1)])
    columns.copy_(features.T)
    for d, row in enumerate(rows):
        torch.mul(columns.narrow(0, 0, d + 1), columns.narrow(0, d, 1), out=row)
    return result.T


@dataclass(frozen=True, eq=False)
class FullGmm(Mixtures):
    kind: ClassVar[str] = "full"

    # [Gaussians, dimension, dimension]: Cholesky factors, which no rounding can make indefinite
    factors: Tensor

    @classmethod
    def from_diagonal(cls, gmm: DiagonalGmm) -> "FullGmm":
        return cls(gmm.sizes, gmm.weights, gmm.means, torch.diag_embed(gmm.deviations))

    def to_diagonal(self) -> DiagonalGmm:
        return DiagonalGmm(self.sizes, self.weights, self.means, self.factors.square().sum(2))

    @property
    def deviations(self) -> Tensor:
        return self.factors.square().sum(2).sqrt()

    @property
    def parameter_count(self) -> int:
        return super().parameter_count + self.component_count * self.dimension * (self.dimension + 1) // 2

    def coloured(self, gaussians: Tensor, noise: Tensor) -> Tensor:
        result = torch.empty_like(noise)
        for gaussian in gaussians.unique():
            result[gaussians == gaussian] = noise[gaussians == gaussian] @ self.factors[gaussian].T
        return result

    @cached_property
    def natural(self) -> tuple[Tensor, Tensor]:
        """Rows and constants such that a Gaussian's score is row · with_products(x) + constant."""
        factors, means = self.factors.double(), self.means.double()
        identity = torch.eye(self.dimension, dtype=torch.float64, device=means.device)
        whitening = torch.linalg.solve_triangular(factors, identity, upper=False)
        precisions = whitening.transpose(1, 2) @ whitening
        scaled = (precisions * means[:, None]).sum(2)
        spread = (scaled * means).sum(1) + 2 * factors.diagonal(dim1=1, dim2=2).log().sum(1)
        constants = self.weights.log() - 0.5 * (spread + self.dimension * math.log(2 * math.pi))
        quadratic = precisions * (0.5 * identity - 1)
        rows = torch.cat([scaled, *(quadratic[:, d, : d + 1] for d in range(self.dimension))], 1)
        return rows.to(self.means), constants.to(self.means)

    def component_scores(self, features: Tensor) -> Tensor:
        rows, constants = self.natural
        with exact_products(features.device):
            return torch.cat([(rows @ with_products(block).T).T for block in features.split(_BLOCK)]).add_(constants)
