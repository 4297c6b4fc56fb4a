from dataclasses import replace

import numpy as np
import pytest
import torch

from gmmhmm.acoustic.discrete import Discrete
from gmmhmm.acoustic.full import FullGmm
from gmmhmm.acoustic.network import NetworkOutput
from gmmhmm.acoustic.pdf_scores import UNWANTED, all_scores, chosen_scores
from gmmhmm.kernels.ragged import offsets_of
from tests.models import random_gmm

SIZES = [1, 2, 5, 1, 3] * 8 + [17]  # more than a tile of pdfs
LENGTHS = [259, 1, 0, 17]  # and of frames


def random_output(kind, dimension):
    generator = torch.Generator().manual_seed(0)
    gmm = random_gmm(SIZES, dimension)
    gmm.weights[1] = 0  # a pdf's first Gaussian, which then scores -inf
    if kind == "full":
        full = FullGmm.from_diagonal(gmm)
        return replace(full, factors=full.factors + 0.2 * torch.randn(full.factors.shape, generator=generator).tril(-1))
    if kind == "discrete":
        tables = torch.randn(len(SIZES), 2, 4, generator=generator).log_softmax(2)
        return Discrete(torch.randn(4, dimension, generator=generator), torch.ones(dimension), tables)
    return NetworkOutput(torch.nn.Identity(), len(SIZES)) if kind == "network" else gmm


def assert_chosen_scores_are_the_output_s(backend, kind, dimension, device="cpu"):
    """Against `Output.score`, which is tested against torch's distributions."""
    output = random_output(kind, dimension)
    random = np.random.default_rng(0)
    pdfs = random.integers(len(SIZES), size=(len(LENGTHS), 70))
    pdfs[0].sort()
    pdfs[0, -1] = pdfs[1, 0] = len(SIZES) - 1  # a run that must end with its row
    pdfs[1, 3:] = pdfs[3, ::7] = UNWANTED
    offsets = offsets_of(LENGTHS)
    features = torch.from_numpy(random.normal(0, 3, (offsets[-1], dimension))).float()
    expected = output.score(features)

    found = chosen_scores(output, features.to(device), offsets, pdfs, scale=0.5, backend=backend).cpu()
    assert found.shape == (len(LENGTHS), max(LENGTHS), 70)
    for table, wanted, first, length in zip(found, pdfs, offsets, LENGTHS):
        own = expected[first : first + length, wanted[wanted >= 0]]
        np.testing.assert_allclose(table[:length, wanted >= 0], 0.5 * own, rtol=1e-5, atol=1e-4)
    everything = all_scores(output, features[:19].to(device), backend=backend).cpu()
    np.testing.assert_allclose(everything, expected[:19], rtol=1e-5, atol=2e-4)


@pytest.mark.parametrize("backend", ["reference", "numba"])
@pytest.mark.parametrize(
    ("kind", "dimension"), [("diagonal", 1), ("diagonal", 39), ("full", 5), ("discrete", 6), ("network", len(SIZES))]
)
def test_chosen_scores_are_the_output_s(backend, kind, dimension):
    assert_chosen_scores_are_the_output_s(backend, kind, dimension)


def test_a_pdf_that_the_model_lacks_is_refused():
    with pytest.raises(ValueError, match="pdf 2 is wanted"):
        chosen_scores(random_gmm([1, 1], 3), torch.zeros(4, 3), np.array([0, 4]), np.array([[0, 2]]))
