"""Maximum-likelihood estimation of mixtures with full covariances."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.full import FullGmm, with_products
from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.statistics import diagonal
from gmmhmm.statistics.occupancy import Occupancy, SparseOccupancy
from gmmhmm.statistics.settings import UpdateSettings
from gmmhmm.statistics.sums import Moments, Stats

_BLOCK = 1000  # frames


@dataclass(frozen=True, eq=False)
class FullMoments(Stats):
    count: Tensor  # [Gaussians]
    sums: Tensor  # [Gaussians, D + D (D + 1) / 2]: Σ with_products(x)

    def unpacked(self, dimension: int) -> tuple[Moments, Tensor]:
        """The diagonal moments, and Σ x xᵀ as [Gaussians, D, D]."""
        rows, columns = torch.tril_indices(dimension, dimension)
        outer = self.sums.new_empty(len(self.count), dimension, dimension)
        outer[:, rows, columns] = outer[:, columns, rows] = self.sums[:, dimension:]
        return Moments(self.count, self.sums[:, :dimension], outer.diagonal(dim1=1, dim2=2)), outer


def accumulate(gmm: FullGmm, features: Tensor, occupancy: Occupancy) -> FullMoments:
    if isinstance(occupancy, SparseOccupancy):
        return _pdf_by_pdf(gmm, features, occupancy)
    shares = occupancy if gmm.component_count == gmm.pdf_count else occupancy.of_gaussians(gmm, features)
    sums = features.new_zeros(gmm.natural[0].shape, dtype=torch.float64)
    for block, weights in zip(features.split(_BLOCK), shares.dense().split(_BLOCK)):
        sums.addmm_(weights.T.double(), with_products(block.double()))
    return FullMoments(shares.per_class(), sums)


def _pdf_by_pdf(gmm: FullGmm, features: Tensor, occupancy: SparseOccupancy) -> FullMoments:
    """A frame meets only the Gaussians of the few pdfs that it occupies."""
    rows, constants = (x.double() for x in gmm.natural)
    count, sums = torch.zeros_like(constants), torch.zeros_like(rows)
    order = np.argsort(occupancy.classes, kind="stable")
    for first in range(0, len(order), _BLOCK):
        entries = order[first : first + _BLOCK]
        products = with_products(features[torch.from_numpy(occupancy.frames[entries]).long()].double())
        weights = torch.from_numpy(occupancy.weights[entries])[:, None]
        pdfs, sizes = np.unique(occupancy.classes[entries], return_counts=True)
        for pdf, start, size in zip(pdfs, offsets_of(sizes), sizes):
            own, run = slice(*gmm.offsets[pdf : pdf + 2]), slice(start, start + size)
            shares = torch.addmm(constants[own], products[run], rows[own].T).softmax(1) * weights[run]
            count[own] += shares.sum(0)
            sums[own].addmm_(shares.T, products[run])
    return FullMoments(count, sums)


def auxiliary(gmm: FullGmm, stats: FullMoments) -> float:
    rows, constants = gmm.natural
    return float((stats.count * constants).nansum() + (stats.sums * rows).sum())


def _floored(covariances: Tensor, floor: Tensor) -> tuple[Tensor, Tensor]:
    """Covariances that are at least diag(floor) in every direction, and which of them had to be raised."""
    units = floor.sqrt().outer(floor.sqrt())
    low = torch.linalg.cholesky_ex(covariances / units - torch.eye(len(floor))).info > 0
    values, axes = torch.linalg.eigh(covariances[low] / units)
    return covariances.index_put((low,), (axes * values.clamp(min=1)[:, None]) @ axes.transpose(1, 2) * units), low


def update(gmm: FullGmm, stats: FullMoments, settings: UpdateSettings) -> tuple[FullGmm, dict[str, float]]:
    """Variances are smoothed as diagonal ones are. Correlations, being more, are pulled harder, and towards zero."""
    moments, outer = stats.unpacked(gmm.dimension)
    plain, diagnostics = diagonal.update(gmm.to_diagonal(), moments, settings)
    count, mean = stats.count.clamp(min=1e-30)[:, None, None], moments.mean_and_variance()[0]
    trust = count / (count + settings.variance_smoothing * max(1, (gmm.dimension - 1) / 2))
    covariances = (outer / count - mean[:, :, None] * mean[:, None]) * trust
    covariances.diagonal(dim1=1, dim2=2).copy_(plain.variances)
    fed = stats.count >= max(settings.min_count, 1e-6)
    covariances, raised = _floored(covariances[fed], diagonal.variance_floor(moments, settings)[0])
    factors = gmm.factors.index_put((fed,), torch.linalg.cholesky(covariances).to(gmm.factors))
    updated = FullGmm(gmm.sizes, plain.weights, plain.means, factors)
    gain = (auxiliary(updated, stats) - auxiliary(gmm, stats)) / float(count.sum())
    return updated, diagnostics | {"gain": gain, "floored": int(raised.sum())}
