"""The Triton kernels of the E-step, held to the same checks as their references. The ops have their own file."""

import pytest
import torch

from gmmhmm.acoustic.pdf_scores import all_scores
from tests.acoustic.test_pdf_scores import assert_chosen_scores_are_the_output_s
from tests.launches import compiled_ptx, record_launches, run_interpreted
from tests.models import random_gmm

pytest.importorskip("triton", minversion="3")


def check_kernels(device="cpu"):
    for kind, dimension in ("diagonal", 1), ("diagonal", 39), ("full", 5):
        assert_chosen_scores_are_the_output_s("triton", kind, dimension, device)


def test_the_kernels_in_the_interpreter():
    run_interpreted(check_kernels)


@pytest.mark.cuda
def test_the_kernels_on_a_gpu():
    check_kernels("cuda")


@pytest.mark.parametrize(("capability", "dimension"), [(80, 39), (90, 40)])
def test_the_kernels_compile_as_launched_and_use_no_tf32(monkeypatch, capability, dimension):
    launches = record_launches(monkeypatch)
    gmm = random_gmm([3, 1], dimension)
    features = torch.zeros(5, dimension)
    all_scores(gmm, features, backend="triton")
    assert len(launches) == 1
    for kernel, arguments in launches:
        assert "tf32" not in compiled_ptx(kernel, arguments, capability)
