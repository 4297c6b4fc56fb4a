import numpy as np
import pytest
import torch
from torch import distributions

from gmmhmm.acoustic.scorer import lazy_scorer, score_column
from tests.models import random_gmm


@pytest.mark.parametrize("dimension", [1, 8, 39, 40])
def test_both_scorers_agree_with_torch_distributions(dimension):
    sizes = [1, 2, 3, 4, 5, 17, 33]
    gmm = random_gmm(sizes, dimension)
    features = 3 * torch.randn(37, dimension, generator=torch.Generator().manual_seed(0))
    dense = gmm.score(features)
    mixtures = zip(gmm.weights.split(sizes), gmm.means.split(sizes), gmm.variances.split(sizes))
    for pdf, (weights, means, variances) in enumerate(mixtures):
        gaussians = distributions.Independent(distributions.Normal(means, variances.sqrt()), 1)
        expected = distributions.MixtureSameFamily(distributions.Categorical(weights), gaussians).log_prob(features)
        lazy = np.zeros(len(features), np.float32)
        score_column(lazy_scorer(gmm, features), pdf, lazy)
        np.testing.assert_allclose(dense[:, pdf], expected, rtol=1e-5, atol=1e-4)
        np.testing.assert_allclose(lazy, expected, rtol=1e-5, atol=1e-4)
