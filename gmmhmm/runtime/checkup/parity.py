"""Each computation on a device, beside the same one in float64 on the CPU and by other code."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmmhmm import ops
from gmmhmm.acoustic import pdf_scores
from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.features import mfcc
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.kernels.backends import Backend
from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.runtime.checkup import samples
from gmmhmm.runtime.checkup.findings import Finding, verdict
from gmmhmm.search.trellis.selection import select_cells
from gmmhmm.statistics.cell_scores import cell_scores
from gmmhmm.statistics.device_occupancy import DeviceOccupancy

_LIMIT = 1e-3  # of an error. float32 stays well inside it, and TF32 does not.
_FEATURE_LIMIT = 1e-2
_SUM_LIMIT = 2e-2  # of statistics, to which one frame adds about 1
_COLUMNS = 11
_SLOTS = 4
_BEAM = 4.0


class _Sizes(NamedTuple):
    lengths: list[int]  # of the utterances, in frames
    states: list[int]  # of their graphs
    mixtures: list[int]  # Gaussians in each pdf


# More states than a program takes at once, so that a missing barrier can show.
_FULL = _Sizes(lengths=[70, 1, 33], states=[1100, 3, 45], mixtures=[1, 2, 3, 5, 8, 17, 33, 70] * 3)
_INTERPRETED = _Sizes(lengths=[3, 1], states=[9, 3], mixtures=[1, 3, 17])


class Target(NamedTuple):
    """Where the checks run, and with which kernels."""

    device: torch.device
    backend: Backend

    @property
    def sizes(self) -> _Sizes:
        return _INTERPRETED if self.device.type == "cpu" and self.backend == "triton" else _FULL


def check(name: str, device: str, backend: Backend) -> Finding:
    """Run the function of this module that has that name."""
    found: Finding = globals()[name](Target(torch.device(device), backend))
    return found


def features(target: Target) -> Finding:
    settings = FeatureSettings(sample_rate=16000, dither=0.0)
    waves = [0.1 * samples.normal(length) for length in (8001, 400)]
    found = mfcc.mfcc([wave.numpy() for wave in waves], settings, target.device)
    from torchaudio.compliance import kaldi  # only now, since `mfcc` explains why it does not load

    expected = [kaldi.mfcc(32768 * wave[None].double(), energy_floor=0.0) for wave in waves]
    return _compare({"cepstra": (torch.cat(found), torch.cat(expected))}, _FEATURE_LIMIT)


def scores(target: Target) -> Finding:
    lengths = target.sizes.lengths
    gmm = samples.mixtures(target.sizes.mixtures)
    frames = samples.frames(sum(lengths))
    expected = torch.stack([part.logsumexp(1) for part in _by_pdf(_gaussian_scores(gmm, frames), gmm)], dim=1)

    placed = frames.to(target.device)
    pdfs = np.random.default_rng(0).integers(gmm.pdf_count, size=(len(lengths), _COLUMNS))
    tables = pdf_scores.chosen_scores(gmm, placed, offsets_of(lengths), pdfs, backend=target.backend)
    chosen = [table[:length] for table, length in zip(tables, lengths)]
    expected_chosen = [part[:, wanted] for part, wanted in zip(expected.split(lengths), pdfs)]
    times = np.arange(len(frames))
    cell_pdfs = times % gmm.pdf_count
    return _compare(
        {
            "all pdfs": (pdf_scores.all_scores(gmm, placed, backend=target.backend), expected),
            "chosen pdfs": (torch.cat(chosen), torch.cat(expected_chosen)),
            "single cells": (cell_scores(gmm, placed, times, cell_pdfs, target.backend), expected[times, cell_pdfs]),
        }
    )


def forward_backward(target: Target) -> Finding:
    def run(table: Tensor, backend: Backend) -> dict[str, Tensor]:
        graphs = _graphs(target.sizes)
        graphs = replace(graphs, weight=graphs.weight.detach().requires_grad_())
        totals = ops.log_likelihood(table.requires_grad_(), target.sizes.lengths, graphs, backend=backend)
        occupancy, counts = torch.autograd.grad(totals.sum(), [table, graphs.weight])
        return {"totals": totals, "occupancy": occupancy, "arc counts": counts}

    found = run(_score_table(target.sizes).to(target.device), target.backend)
    expected = run(_score_table(target.sizes).double(), "reference")
    return _compare({name: (found[name], expected[name]) for name in expected})


def viterbi(target: Target) -> Finding:
    table = _score_table(target.sizes)
    problem = (target.sizes.lengths, _graphs(target.sizes))
    totals, paths = ops.viterbi(table.to(target.device), *problem, beam=_BEAM, backend=target.backend)
    expected_totals, expected_paths = ops.viterbi(table.double(), *problem, beam=_BEAM, backend="reference")
    return _compare({"totals": (totals, expected_totals), "paths": (paths, expected_paths)})


def posteriors(target: Target) -> Finding:
    """Some frames have more posteriors than slots. All are multiples of 1/64, so their sums are exact in any order."""
    lengths = np.array(target.sizes.lengths)
    widths = np.array(target.sizes.states)
    table = (4 * samples.normal(len(lengths), lengths.max(), widths.max())).softmax(2).mul(64).round().div(64)
    table *= torch.from_numpy(np.arange(widths.max()) < widths[:, None, None])

    def run(device: torch.device, backend: Backend) -> Tensor:
        columns, weights = select_cells(table.to(device), lengths, widths, _SLOTS, min_posterior=0.02, backend=backend)
        return torch.zeros(lengths.sum(), widths.max()).scatter_add_(1, columns.cpu().long(), weights.cpu())

    return _compare({"weights": (run(target.device, target.backend), run(torch.device("cpu"), "reference"))})


def statistics(target: Target) -> Finding:
    """Each frame belongs to a few pdfs at random, so many additions meet in each sum."""
    gmm = samples.mixtures(target.sizes.mixtures)
    frame_count = sum(target.sizes.lengths)
    frames = samples.frames(frame_count)
    random = np.random.default_rng(0)
    pdfs = torch.from_numpy(random.integers(gmm.pdf_count, size=(frame_count, _SLOTS)))
    weights = torch.from_numpy(random.choice([0, 0.5, 1], size=(frame_count, _SLOTS))).float()
    shape = (frame_count, gmm.pdf_count)

    of_pdfs = torch.zeros(shape).scatter_add_(1, pdfs, weights).double()
    shares = torch.cat([part.softmax(1) for part in _by_pdf(_gaussian_scores(gmm, frames), gmm)], dim=1)
    of_gaussians = shares * of_pdfs.repeat_interleave(gmm.sizes, dim=1)
    exact = frames.double()
    rows = torch.cat([gmm.means / gmm.variances, -0.5 / gmm.variances], dim=1).double()

    placed = frames.to(target.device)
    occupancy = DeviceOccupancy(
        frames=torch.arange(frame_count).repeat_interleave(_SLOTS).int().to(target.device),
        classes=pdfs.flatten().int().to(target.device),
        weights=weights.flatten().to(target.device),
        shape=shape,
        backend=target.backend,
    )
    shared = occupancy.of_gaussians(gmm, placed)
    moments = shared.moments(placed)
    pairs = {
        "sums by pdf": (occupancy.moments(placed).first, of_pdfs.T @ exact),
        "counts": (moments.count, of_gaussians.sum(0)),
        "sums": (moments.first, of_gaussians.T @ exact),
        "sums of squares": (moments.second, of_gaussians.T @ exact.square()),
        "sums by frame": (shared.expected_rows(gmm), of_gaussians @ rows),
    }
    return _compare(pairs, _SUM_LIMIT)


def _graphs(sizes: _Sizes) -> ops.Graphs:
    return ops.Graphs.batch([samples.band(states, _COLUMNS) for states in sizes.states])


def _score_table(sizes: _Sizes) -> Tensor:
    return samples.normal(len(sizes.lengths), max(sizes.lengths), _COLUMNS)


def _gaussian_scores(gmm: DiagonalGmm, frames: Tensor) -> Tensor:
    """log(weight * density) [N, Gaussians], from the definition."""
    densities = torch.distributions.Normal(gmm.means.double(), gmm.variances.double().sqrt())
    return gmm.weights.double().log() + densities.log_prob(frames.double()[:, None]).sum(2)


def _by_pdf(values: Tensor, gmm: DiagonalGmm) -> list[Tensor]:
    return list(values.split(gmm.sizes.tolist(), dim=1))


def _compare(pairs: dict[str, tuple[Tensor, Tensor]], limit: float = _LIMIT) -> Finding:
    """Each pair is what was found and what is expected, which is finite."""
    largest = 0.0
    for name, (found, expected) in pairs.items():
        if found.shape != expected.shape:
            return verdict(False, f"{name}: the shape is {list(found.shape)}, not {list(expected.shape)}")
        error = float((found.detach().cpu().double() - expected.detach()).abs().max())
        if not error <= limit:  # NaN fails too
            return verdict(False, f"{name}: an error of {error:.1e}, past the limit of {limit:.0e}")
        largest = max(largest, error)
    return verdict(True, f"largest error {largest:.0e}")
