"""The network of a hybrid model: a residual time-delay network, as functions of its weights.

It runs at half the frame rate. A step reads four frames, and gives a vector for each of the middle two.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from gmmhmm.acoustic.settings import Architecture

STRIDE = 2  # frames for each step

_FRAMES_READ = 4  # by each step
_TAPS = 3  # a block reads its own step, an earlier one and a later one

Weights = Mapping[str, Tensor]


def weight_shapes(architecture: Architecture, dimension: int, pdfs: int) -> dict[str, tuple[int, ...]]:
    """Of every weight. Each layer has a `matrix` [outputs, inputs] and a `bias`."""
    width = architecture.width
    matrices: dict[str, tuple[int, ...]] = {"input": (width, _FRAMES_READ * dimension)}
    for block in range(len(architecture.dilations)):
        matrices[f"block{block}.taps"] = (width, _TAPS * width)
        matrices[f"block{block}.back"] = (width, width)
    matrices |= {"frames": (STRIDE * width, width), "output": (pdfs, width)}
    biases = {f"{layer}.bias": shape[:1] for layer, shape in matrices.items()}
    return {f"{layer}.matrix": shape for layer, shape in matrices.items()} | biases


def initial_weights(
    architecture: Architecture, dimension: int, pdfs: int, generator: torch.Generator
) -> dict[str, Tensor]:
    """Each block starts by adding nothing, and every pdf is as likely as the next."""
    weights = {name: torch.zeros(shape) for name, shape in weight_shapes(architecture, dimension, pdfs).items()}
    for name, tensor in weights.items():
        if name.endswith(("input.matrix", "taps.matrix", "frames.matrix")):
            tensor.normal_(std=1 / math.sqrt(tensor.shape[1]), generator=generator)
    return weights


def hidden_vectors(
    architecture: Architecture, weights: Weights, features: Tensor, dropout: Callable[[Tensor], Tensor] | None = None
) -> Tensor:
    """From features [B, T, dimension] to [B, T, width], which `logits` reads frame by frame."""
    batch, frames, _ = features.shape
    padded = functional.pad(features, (0, 0, 1, 1 + frames % STRIDE))
    steps = _layer(weights, "input", padded.unfold(1, _FRAMES_READ, STRIDE).flatten(2))
    for block, dilation in enumerate(architecture.dilations):
        taps = _with_neighbours(_normalised(steps), dilation)
        inner = _layer(weights, f"block{block}.taps", taps).relu()
        steps = steps + _layer(weights, f"block{block}.back", dropout(inner) if dropout else inner)
    by_frame = _layer(weights, "frames", _normalised(steps)).view(batch, -1, architecture.width)
    return by_frame[:, :frames]


def logits(weights: Weights, hidden: Tensor) -> Tensor:
    """[..., pdfs]: log-posteriors but for a constant in each frame."""
    return _layer(weights, "output", hidden)


def chosen_logits(weights: Weights, hidden: Tensor, pdfs: Tensor) -> Tensor:
    """[N]: of `logits` [N, pdfs], only each row's for its own pdf."""
    products = hidden * weights["output.matrix"].index_select(0, pdfs)
    return products.sum(1) + weights["output.bias"].index_select(0, pdfs)


@dataclass(frozen=True, eq=False)
class Network:
    """A trained network, on the CPU."""

    architecture: Architecture
    weights: dict[str, Tensor]
    occupancy: Tensor  # [pdfs]: the frames of each that it learnt from

    @property
    def parameter_count(self) -> int:
        return sum(tensor.numel() for tensor in self.weights.values())


def _layer(weights: Weights, name: str, inputs: Tensor) -> Tensor:
    return functional.linear(inputs, weights[f"{name}.matrix"], weights[f"{name}.bias"])


def _normalised(steps: Tensor) -> Tensor:
    """Each step by itself, so that no utterance's scores depend on the rest of its batch."""
    return functional.layer_norm(steps, steps.shape[-1:])


def _with_neighbours(steps: Tensor, dilation: int) -> Tensor:
    """[B, S, 3 * width]: each step amid those `dilation` before and after it, which are zero past the ends."""
    padded = functional.pad(steps, (0, 0, dilation, dilation))
    return torch.cat([padded[:, : steps.shape[1]], steps, padded[:, 2 * dilation :]], dim=2)
