"""Maximum-likelihood estimation of mixtures with full covariances."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.full import FullGmm, with_products
from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.statistics import diagonal
from gmmhmm.statistics.device_occupancy import DeviceOccupancy
from gmmhmm.statistics.occupancy import DenseOccupancy, Occupancy, SparseOccupancy
from gmmhmm.statistics.settings import Diagnostics, UpdateSettings
from gmmhmm.statistics.sums import TINY_COUNT, Moments, Stats

_BLOCK = 1000  # frames whose products are in memory at once


@dataclass(frozen=True, eq=False)
class FullMoments(Stats):
    """Each Gaussian's count, Σ x, and the lower triangle of Σ x xᵀ."""

    count: Tensor  # [Gaussians]
    sums: Tensor  # [Gaussians, D + D (D + 1) / 2]: Σ with_products(x)

    def unpacked(self, dimension: int) -> tuple[Moments, Tensor]:
        """The diagonal moments, and Σ x xᵀ as [Gaussians, D, D].

        In two dimensions, sums (a, b, c, d, e) hold Σ x = (a, b) and Σ x xᵀ = [[c, d], [d, e]].
        """
        rows, columns = torch.tril_indices(dimension, dimension)
        scatter = self.sums.new_empty(len(self.count), dimension, dimension)
        scatter[:, rows, columns] = scatter[:, columns, rows] = self.sums[:, dimension:]
        moments = Moments(self.count, first=self.sums[:, :dimension], second=scatter.diagonal(dim1=1, dim2=2))
        return moments, scatter


def accumulate(gmm: FullGmm, features: Tensor, occupancy: Occupancy) -> FullMoments:
    """Each Gaussian's moments of `features` [N, D], given their occupancy of the pdfs."""
    if isinstance(occupancy, DeviceOccupancy):
        if not occupancy.for_numba:
            return FullMoments(*occupancy.of_gaussians(gmm, features).term_sums())
        occupancy = occupancy.for_numba
    if isinstance(occupancy, SparseOccupancy):
        return _accumulate_by_pdf(gmm, features, occupancy)
    assert isinstance(occupancy, DenseOccupancy)
    if gmm.component_count != gmm.pdf_count:
        occupancy = occupancy.of_gaussians(gmm, features)
    rows, _ = gmm.natural
    sums = features.new_zeros(rows.shape, dtype=torch.float64)
    for block, weights in zip(features.split(_BLOCK), occupancy.dense().split(_BLOCK)):
        sums.addmm_(weights.T.double(), with_products(block.double()))
    return FullMoments(occupancy.per_class(), sums)


def _accumulate_by_pdf(gmm: FullGmm, features: Tensor, occupancy: SparseOccupancy) -> FullMoments:
    """A frame meets only the Gaussians of the few pdfs that it occupies."""
    rows, constants = (part.double() for part in gmm.natural)
    count = torch.zeros_like(constants)
    sums = torch.zeros_like(rows)
    by_pdf = np.argsort(occupancy.classes, kind="stable")
    for first in range(0, len(by_pdf), _BLOCK):
        entries = by_pdf[first : first + _BLOCK]
        frames = torch.from_numpy(occupancy.frames[entries]).long()
        products = with_products(features[frames].double())
        weights = torch.from_numpy(occupancy.weights[entries])[:, None]
        pdfs, sizes = np.unique(occupancy.classes[entries], return_counts=True)
        for pdf, start, size in zip(pdfs, offsets_of(sizes), sizes):
            gaussians = slice(gmm.offsets[pdf], gmm.offsets[pdf + 1])
            run = slice(start, start + size)
            scores = torch.addmm(constants[gaussians], products[run], rows[gaussians].T)
            posteriors = scores.softmax(1) * weights[run]
            count[gaussians] += posteriors.sum(0)
            sums[gaussians].addmm_(posteriors.T, products[run])
    return FullMoments(count, sums)


def auxiliary(gmm: FullGmm, stats: FullMoments) -> float:
    """The expected log-likelihood that EM maximises."""
    rows, constants = gmm.natural
    return float((stats.count * constants).nansum() + (stats.sums * rows).sum())


def update(gmm: FullGmm, stats: FullMoments, settings: UpdateSettings) -> tuple[FullGmm, Diagnostics]:
    """Variances are smoothed as diagonal ones are. Correlations, being more, are pulled harder, and towards zero."""
    moments, scatter = stats.unpacked(gmm.dimension)
    diagonal_gmm, diagnostics = diagonal.update(gmm.to_diagonal(), moments, settings)

    count = stats.count.clamp(min=TINY_COUNT)[:, None, None]
    mean = moments.mean_and_variance().mean
    correlations_per_variance = max(1, (gmm.dimension - 1) / 2)
    shrinkage = count / (count + settings.variance_smoothing * correlations_per_variance)
    covariances = (scatter / count - mean[:, :, None] * mean[:, None]) * shrinkage
    covariances.diagonal(dim1=1, dim2=2).copy_(diagonal_gmm.variances)

    has_min_occupancy = stats.count >= settings.min_occupancy
    floor = diagonal.variance_floor(moments, settings)[0]
    covariances, was_floored = _floored(covariances[has_min_occupancy], floor)
    new_factors = torch.linalg.cholesky(covariances).to(gmm.factors)
    updated = FullGmm(
        sizes=gmm.sizes,
        weights=diagonal_gmm.weights,
        means=diagonal_gmm.means,
        factors=gmm.factors.index_put((has_min_occupancy,), new_factors),
    )
    gain = (auxiliary(updated, stats) - auxiliary(gmm, stats)) / float(count.sum())
    return updated, diagnostics | {"gain": gain, "floored": int(was_floored.sum())}


def _floored(covariances: Tensor, floor: Tensor) -> tuple[Tensor, Tensor]:
    """Covariances that are at least diag(floor) in every direction, and which of them had to be raised."""
    units = floor.sqrt().outer(floor.sqrt())
    # In these units the floor is the identity. Cholesky is the cheap test that all eigenvalues are above it.
    is_low = torch.linalg.cholesky_ex(covariances / units - torch.eye(len(floor))).info > 0
    eigenvalues, axes = torch.linalg.eigh(covariances[is_low] / units)
    raised = (axes * eigenvalues.clamp(min=1)[:, None]) @ axes.transpose(1, 2) * units
    return covariances.index_put((is_low,), raised), is_low
