"""Estimation of discrete outputs and of their codebooks."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.discrete import Discrete
from gmmhmm.acoustic.output import Output
from gmmhmm.statistics.device_occupancy import DeviceOccupancy
from gmmhmm.statistics.kmeans import cluster_moments, kmeans, moved_centres
from gmmhmm.statistics.occupancy import DenseOccupancy, Occupancy, SparseOccupancy
from gmmhmm.statistics.settings import Diagnostics, UpdateSettings
from gmmhmm.statistics.sums import TINY_COUNT, Moments, Stats, sum_rows

_DRAWS_PER_CODE_WORD = 40
_DRAWS_PER_PDF = 200
_OCCUPANCY_OFFSET = 1e-3  # frames: lets a pdf that was never seen be drawn from
_LEAST_DEVIATION = 1e-6


@dataclass(frozen=True, eq=False)
class CodeCounts(Stats):
    """How often each pdf met each code word."""

    counts: Tensor  # [pdfs, streams, code words]


def accumulate(output: Discrete, features: Tensor, occupancy: Occupancy) -> CodeCounts:
    """Count the code words of `features` [N, dimension], given their occupancy of the pdfs."""
    shape = output.log_probabilities.shape
    _, streams, code_words = shape
    codes = output.quantise(features)
    if isinstance(occupancy, SparseOccupancy):
        # Places in the flattened counts. With 2 streams of 4 code words, codes (3, 0) of pdf 1 are cells 11 and 12.
        tables = occupancy.classes[:, None].astype(np.int64) * streams + np.arange(streams)
        cells = tables * code_words + codes.numpy()[occupancy.frames]
        counts = np.bincount(cells.ravel(), weights=occupancy.weights.repeat(streams), minlength=shape.numel())
        return CodeCounts(torch.from_numpy(counts).double().view(shape))
    if isinstance(occupancy, DeviceOccupancy):
        weights = occupancy.weights.double()
        first_cells = occupancy.classes.long() * code_words
        cells_by_stream = (first_cells + column.index_select(0, occupancy.frames) for column in codes.unbind(1))
        by_stream = [sum_rows(weights, cells, output.pdf_count * code_words) for cells in cells_by_stream]
        return CodeCounts(torch.stack([counts.view(-1, code_words) for counts in by_stream], 1))
    assert isinstance(occupancy, DenseOccupancy)
    matrix = occupancy.matrix.double()
    by_stream = [sum_rows(matrix, stream_codes, code_words).T for stream_codes in codes.unbind(1)]
    return CodeCounts(torch.stack(by_stream, 1))


def update(output: Discrete, stats: CodeCounts, settings: UpdateSettings) -> tuple[Discrete, Diagnostics]:
    """Each table is pulled towards that of all frames by `variance_smoothing` frames. A zero stays zero."""
    counts = stats.counts
    global_counts = counts.sum(0)
    global_frames = global_counts.sum(1, keepdim=True).clamp(min=TINY_COUNT)
    smoothed = counts + settings.variance_smoothing * global_counts / global_frames
    probabilities = smoothed / smoothed.sum(2, keepdim=True).clamp(min=TINY_COUNT)

    old = output.log_probabilities
    floored = probabilities.clamp(min=settings.weight_floor) * old.isfinite()
    estimate = (floored / floored.sum(2, keepdim=True)).log().to(old)
    frames = counts.sum(2, keepdim=True)  # the same in every stream
    has_min_occupancy = frames >= settings.min_occupancy
    new = torch.where(has_min_occupancy, estimate, old)

    gain = (counts * (new - old)).nansum()
    return replace(output, log_probabilities=new), {
        "gain": float(gain / frames[:, 0].sum().clamp(min=TINY_COUNT)),
        "floored": int(((probabilities < settings.weight_floor) & has_min_occupancy).sum()),
        "starved": int((~has_min_occupancy[:, 0]).sum()),
    }


def quantised(
    output: Output, occupancy: Tensor, size: int, streams: int, settings: UpdateSettings, seed: int
) -> Discrete:
    """A discrete likeness of `output`, with `size` code words a stream, from frames drawn from it.

    `occupancy` [pdfs] says how common each pdf is.
    """
    generator = torch.Generator().manual_seed(seed)
    untrained = _drawn_codebook(output, occupancy, size, streams, generator)

    pdfs = np.arange(output.pdf_count, dtype=np.int32).repeat(_DRAWS_PER_PDF)
    features = output.sample(torch.from_numpy(pdfs).long(), generator)
    alignment = SparseOccupancy(
        frames=np.arange(len(pdfs), dtype=np.int32),
        classes=pdfs,
        weights=np.ones(len(pdfs), np.float32),
        shape=(len(pdfs), output.pdf_count),
    )
    trained, _ = update(untrained, accumulate(untrained, features, alignment), replace(settings, min_count=0))
    return trained


def _drawn_codebook(output: Output, occupancy: Tensor, size: int, streams: int, generator: torch.Generator) -> Discrete:
    """A codebook by k-means on frames drawn from `output`, with tables that are yet to be estimated."""
    draws = _DRAWS_PER_CODE_WORD * size
    pdfs = torch.multinomial(occupancy + _OCCUPANCY_OFFSET, draws, replacement=True, generator=generator)
    points = output.sample(pdfs, generator)
    scales = points.std(0).clamp(min=_LEAST_DEVIATION).reciprocal()
    centres = [kmeans(stream, size, generator) for stream in (points * scales).tensor_split(streams, dim=1)]
    return Discrete(
        codebook=torch.cat(centres, 1) / scales,
        scales=scales,
        log_probabilities=torch.zeros(output.pdf_count, min(streams, len(scales)), size),
    )


def codebook_stats(output: Discrete, features: Tensor) -> list[Moments]:
    """For each stream, the moments of the frames that are nearest to each code word."""
    streams = zip(output.by_stream(features), output.quantise(features).unbind(1))
    return [cluster_moments(points, codes, len(output.codebook)) for points, codes in streams]


def update_codebook(output: Discrete, stats: list[Moments]) -> tuple[Discrete, float]:
    """One step of k-means, and the distortion: the mean squared distance from a frame to its code words."""
    centres = [moved_centres(old, moments) for old, moments in zip(output.by_stream(output.codebook), stats)]
    within = [moments.count @ moments.mean_and_variance().variance / moments.count.sum() for moments in stats]
    distortion = (torch.cat(within) * output.scales.square()).sum()
    return replace(output, codebook=torch.cat(centres, 1)), float(distortion)
