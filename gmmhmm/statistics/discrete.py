"""Estimation of discrete outputs and of their codebooks."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.discrete import Discrete
from gmmhmm.acoustic.output import Output
from gmmhmm.statistics.kmeans import cluster_moments, kmeans, moved_centres
from gmmhmm.statistics.occupancy import DenseOccupancy, Occupancy, SparseOccupancy
from gmmhmm.statistics.settings import UpdateSettings
from gmmhmm.statistics.sums import Moments, Stats

_DRAWS_PER_CODE_WORD = 40
_DRAWS_PER_PDF = 200


@dataclass(frozen=True, eq=False)
class CodeCounts(Stats):
    counts: Tensor  # [pdfs, streams, code words]


def accumulate(output: Discrete, features: Tensor, occupancy: Occupancy) -> CodeCounts:
    pdfs, streams, size = shape = output.log_probabilities.shape
    codes = output.quantise(features)
    if isinstance(occupancy, SparseOccupancy):
        tables = occupancy.classes[:, None].astype(np.int64) * streams + np.arange(streams)
        cells = tables * size + codes.numpy()[occupancy.frames]
        counts = np.bincount(cells.ravel(), occupancy.weights.repeat(streams), shape.numel())
        return CodeCounts(torch.from_numpy(counts).double().view(shape))
    assert isinstance(occupancy, DenseOccupancy)
    matrix = occupancy.matrix.double()
    return CodeCounts(
        torch.stack([matrix.new_zeros(size, pdfs).index_add_(0, c, matrix).T for c in codes.unbind(1)], 1)
    )


def update(output: Discrete, stats: CodeCounts, settings: UpdateSettings) -> tuple[Discrete, dict[str, float]]:
    """Each table is pulled towards that of all frames by `variance_smoothing` frames. A zero stays zero."""
    counts, old = stats.counts, output.log_probabilities
    frames, overall = counts.sum(2, keepdim=True), counts.sum(0)
    smoothed = counts + settings.variance_smoothing * overall / overall.sum(1, keepdim=True).clamp(min=1e-30)
    shares = smoothed / smoothed.sum(2, keepdim=True).clamp(min=1e-30)
    floored = shares.clamp(min=settings.weight_floor) * old.isfinite()
    fed = frames >= max(settings.min_count, 1e-6)
    new = torch.where(fed, (floored / floored.sum(2, keepdim=True)).log().to(old), old)
    return replace(output, log_probabilities=new), {
        "gain": float((counts * (new - old)).nansum() / frames[:, 0].sum().clamp(min=1e-30)),
        "floored": int(((shares < settings.weight_floor) & fed).sum()),
        "starved": int((~fed[:, 0]).sum()),
    }


def quantised(
    output: Output, occupancy: Tensor, size: int, streams: int, settings: UpdateSettings, seed: int
) -> Discrete:
    """A discrete likeness of `output`, from frames drawn from it. `occupancy` says how common each pdf is."""
    generator, count = torch.Generator().manual_seed(seed), output.pdf_count
    common = torch.multinomial(occupancy + 1e-3, _DRAWS_PER_CODE_WORD * size, True, generator=generator)
    points = output.sample(common, generator)
    scales = points.std(0).clamp(min=1e-6).reciprocal()
    centres = [kmeans(stream, size, generator) for stream in (points * scales).tensor_split(streams, 1)]
    blank = Discrete(torch.cat(centres, 1) / scales, scales, torch.zeros(count, min(streams, len(scales)), size))
    pdfs = np.arange(count, dtype=np.int32).repeat(_DRAWS_PER_PDF)
    owners = SparseOccupancy(np.arange(len(pdfs), dtype=np.int32), pdfs, np.ones(len(pdfs), "f4"), (len(pdfs), count))
    stats = accumulate(blank, output.sample(torch.from_numpy(pdfs).long(), generator), owners)
    return update(blank, stats, replace(settings, min_count=0))[0]


def codebook_stats(output: Discrete, features: Tensor) -> list[Moments]:
    """For each stream, the moments of the frames that are nearest to each code word."""
    pairs = zip(output.by_stream(features), output.quantise(features).unbind(1))
    return [cluster_moments(points, codes, len(output.codebook)) for points, codes in pairs]


def update_codebook(output: Discrete, stats: list[Moments]) -> tuple[Discrete, float]:
    """One step of k-means, and the mean squared distance from a frame to its code words."""
    centres = [moved_centres(old, own) for old, own in zip(output.by_stream(output.codebook), stats)]
    spread = torch.cat([own.count @ own.mean_and_variance()[1] / own.count.sum() for own in stats])
    return replace(output, codebook=torch.cat(centres, 1)), float((spread * output.scales.square()).sum())
