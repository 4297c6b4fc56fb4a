"""The Triton kernels of the E-step, held to the same checks as their references. The ops have their own file."""

import numpy as np
import pytest
import torch

from gmmhmm.acoustic.pdf_scores import all_scores
from gmmhmm.search.trellis.selection import select_cells
from gmmhmm.statistics.cell_scores import cell_scores
from gmmhmm.statistics.device_occupancy import DeviceOccupancy
from tests.acoustic.test_pdf_scores import assert_chosen_scores_are_the_output_s
from tests.launches import compiled_ptx, record_launches, run_interpreted
from tests.models import random_gmm
from tests.search.trellis.test_selection import assert_selection_matches_reference
from tests.statistics.test_device_occupancy import assert_other_sums_match, assert_output_statistics_match

pytest.importorskip("triton", minversion="3")


def check_kernels(device="cpu"):
    for kind, dimension in ("diagonal", 1), ("diagonal", 39), ("full", 5):
        assert_chosen_scores_are_the_output_s("triton", kind, dimension, device)
        assert_output_statistics_match("triton", kind, dimension, device)
    assert_other_sums_match("triton", 9, device)
    for slots in 1, 5, 16, 128:
        assert_selection_matches_reference("triton", slots, device)


@pytest.mark.slow
def test_the_kernels_in_the_interpreter():
    run_interpreted(check_kernels)


@pytest.mark.cuda
def test_the_kernels_on_a_gpu():
    check_kernels("cuda")


@pytest.mark.parametrize(("capability", "dimension", "slots"), [(80, 39, 1), (90, 40, 16)])
def test_the_kernels_compile_as_launched_and_use_no_tf32(monkeypatch, capability, dimension, slots):
    launches = record_launches(monkeypatch)
    gmm = random_gmm([3, 1], dimension)
    features = torch.zeros(5, dimension)
    all_scores(gmm, features, backend="triton")
    select_cells(torch.zeros(1, 5, 7), np.array([5]), np.array([7]), slots, 1e-3, backend="triton")
    cell_scores(gmm, features, np.arange(5), np.zeros(5), backend="triton")
    zeros = torch.zeros(5, dtype=torch.int32)
    occupancy = DeviceOccupancy(zeros, zeros, torch.ones(5), (5, 2), backend="triton")
    occupancy.moments(features)
    occupancy.of_gaussians(gmm, features).moments(features)
    occupancy.of_gaussians(gmm, features).expected_rows(gmm)
    assert len(launches) == 6
    for kernel, arguments in launches:
        assert "tf32" not in compiled_ptx(kernel, arguments, capability)
