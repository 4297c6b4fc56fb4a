"""A hybrid's network, against the same one built from PyTorch's convolutions."""

import numpy as np
import pytest
import torch
from torch.nn import functional

from gmmhmm.acoustic import network
from gmmhmm.acoustic.network import HybridOutput
from gmmhmm.acoustic.settings import Architecture
from gmmhmm.acoustic.time_delay import Network, hidden_vectors, logits, weight_shapes
from gmmhmm.acoustic.topology import MIN_NOISE_FRAMES, NOISE, SILENCE

ARCHITECTURE = Architecture(width=6, dilations=(1, 3))
DIMENSION = 5
PDF_PHONES = np.array([SILENCE, NOISE, 2, 3])


@pytest.fixture
def weights():
    random = torch.Generator().manual_seed(0)
    shapes = weight_shapes(ARCHITECTURE, DIMENSION, len(PDF_PHONES))
    return {name: 0.3 * torch.randn(shape, generator=random) for name, shape in shapes.items()}


def frames(count):
    return torch.randn(count, DIMENSION, generator=torch.Generator().manual_seed(count))


def by_convolutions(weights, features):
    """Logits [T, pdfs]. Signals are [1, channels, time]."""
    width = ARCHITECTURE.width

    def convolve(name, signal, kernel, **options):
        return functional.conv1d(signal, kernel, weights[f"{name}.bias"], **options)

    def normalised(signal):
        return (signal - signal.mean(1, keepdim=True)) / (signal.var(1, unbiased=False, keepdim=True) + 1e-5).sqrt()

    kernel = weights["input.matrix"].view(width, DIMENSION, 4)
    steps = convolve("input", functional.pad(features.T[None], (1, 2)), kernel, stride=2)
    for block, dilation in enumerate(ARCHITECTURE.dilations):
        kernel = weights[f"block{block}.taps.matrix"].view(width, 3, width).mT
        inner = convolve(f"block{block}.taps", normalised(steps), kernel, dilation=dilation, padding=dilation).relu()
        steps = steps + convolve(f"block{block}.back", inner, weights[f"block{block}.back.matrix"][..., None])
    (pairs,) = convolve("frames", normalised(steps), weights["frames.matrix"][..., None])
    hidden = torch.stack([pairs[frame % 2 * width :][:width, frame // 2] for frame in range(len(features))])
    return hidden @ weights["output.matrix"].T + weights["output.bias"]


@pytest.mark.parametrize("count", [1, 2, 3, 20, 21])
def test_it_is_a_stack_of_dilated_convolutions(weights, count):
    (found,) = logits(weights, hidden_vectors(ARCHITECTURE, weights, frames(count)[None]))
    torch.testing.assert_close(found, by_convolutions(weights, frames(count)), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("noise_frames", [MIN_NOISE_FRAMES, 0])
def test_scores_are_posteriors_over_priors_whatever_else_is_in_the_batch(weights, noise_frames, monkeypatch):
    monkeypatch.setattr(network, "_FRAMES_AT_ONCE", 3)
    occupancy = torch.tensor([9.0, noise_frames, 19, 29])
    output = HybridOutput(Network(ARCHITECTURE, weights, occupancy), PDF_PHONES)
    scores = output.run(torch.cat([frames(3), frames(8), frames(5)]), np.array([0, 3, 11, 16]))

    posteriors = by_convolutions(weights, frames(8)).softmax(1)
    priors = (occupancy + 1) / (occupancy + 1).sum()
    ratios = posteriors / priors
    if not noise_frames:  # then it is any speech
        ratios[:, 1] = posteriors[:, 2:].sum(1) / priors[2:].sum()
    torch.testing.assert_close(scores[3:11], network.SCORE_SCALE * ratios.log(), atol=1e-4, rtol=1e-4)
