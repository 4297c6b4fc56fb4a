"""Sums over sparse posteriors on a device, against the products of whole matrices."""

from dataclasses import fields

import numpy as np
import pytest
import torch

from gmmhmm.statistics import outputs
from gmmhmm.statistics.cell_scores import cell_scores
from gmmhmm.statistics.device_occupancy import DeviceOccupancy
from gmmhmm.statistics.occupancy import DenseOccupancy
from tests.acoustic.test_pdf_scores import SIZES, random_output
from tests.models import random_gmm

FRAMES = 50
PDFS = [0, 1, 2, len(SIZES) - 1]  # of 1, 2, 5 and 17 Gaussians


def assert_close(found, expected):
    if not torch.is_tensor(found):
        for field in fields(found):
            assert getattr(found, field.name).dtype == torch.float64
            assert_close(getattr(found, field.name), getattr(expected, field.name))
    else:
        np.testing.assert_allclose(found.cpu(), expected, rtol=1e-4, atol=2e-3)


def random_case(backend, dimension, device):
    """Frame 0 is only padding. On the device it holds NaN, which no sum may show."""
    random = np.random.default_rng(0)
    frames = np.arange(FRAMES, dtype=np.int32).repeat(3)
    classes = np.concatenate([random.choice(PDFS, 3, replace=False) for _ in range(FRAMES)]).astype(np.int32)
    weights = (random.uniform(size=len(frames)) * (random.uniform(size=len(frames)) < 0.7)).astype(np.float32)
    weights[:3] = 0
    entries = [torch.from_numpy(part).to(device) for part in (frames, classes, weights)]
    matrix = torch.zeros(FRAMES, len(SIZES))
    matrix[frames.tolist(), classes.tolist()] = torch.from_numpy(weights)
    features = torch.from_numpy(random.normal(size=(FRAMES, dimension))).float()
    spoiled = features.clone()
    spoiled[0] = np.nan
    return DeviceOccupancy(*entries, matrix.shape, backend), spoiled.to(device), DenseOccupancy(matrix), features


def assert_output_statistics_match(backend, kind, dimension, device="cpu"):
    sparse, placed, dense, features = random_case(backend, dimension, device)
    output = random_output(kind, dimension)
    assert_close(outputs.accumulate(output, placed, sparse), outputs.accumulate(output, features, dense))


def assert_other_sums_match(backend, dimension, device="cpu"):
    sparse, placed, dense, features = random_case(backend, dimension, device)
    gmm, other = random_output("diagonal", dimension), random_gmm(SIZES, dimension, seed=1)
    single = random_gmm([1] * len(SIZES), dimension)
    scales = torch.arange(len(SIZES)) % 3 / 2

    def sums(occupancy, x):
        shares = occupancy.weighted(scales).of_gaussians(gmm, x)
        of_pdfs = [occupancy.dense(), occupancy.per_class(), occupancy.per_frame(), occupancy.moments(x)]
        of_gaussians = [shares.per_frame(), shares.moments(x[:, :2] + 1), shares.expected_rows(other)]
        return [*of_pdfs, occupancy.expected_rows(single), *of_gaussians]

    for found, expected in zip(sums(sparse, placed), sums(dense, features)):
        assert_close(found, expected)

    frames, pdfs = (part[3:].cpu().numpy() for part in (sparse.frames, sparse.classes))
    assert_close(cell_scores(gmm, placed, frames, pdfs, backend), gmm.score(features)[frames.tolist(), pdfs.tolist()])


@pytest.mark.parametrize("backend", ["reference", "numba"])
@pytest.mark.parametrize(("kind", "dimension"), [("diagonal", 1), ("diagonal", 39), ("full", 5), ("discrete", 6)])
def test_the_statistics_of_each_output(backend, kind, dimension):
    assert_output_statistics_match(backend, kind, dimension)


@pytest.mark.parametrize("backend", ["reference", "numba"])
def test_the_sums_behind_trees_transforms_and_mmi(backend):
    assert_other_sums_match(backend, dimension=9)


@pytest.mark.parametrize("backend", ["reference", "numba"])
def test_no_entries_give_zeros(backend):
    none = torch.zeros(0, dtype=torch.int32)
    occupancy = DeviceOccupancy(none, none, none.float(), (4, 2), backend)
    stats = outputs.accumulate(random_gmm([2, 1], 3), torch.ones(4, 3), occupancy)
    assert stats.first.shape == (3, 3) and not stats.first.any() and not stats.count.any()
