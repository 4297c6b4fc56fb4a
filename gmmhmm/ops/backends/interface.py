"""What every backend is asked and what it answers."""

from typing import NamedTuple

import torch
from torch import Tensor

from gmmhmm.ops.structure import Indices, Structure


class Request(NamedTuple):
    """A checked batch that has at least one utterance."""

    scores: Tensor  # [B, T, P], contiguous, float32 or float64
    weights: Tensor  # [A + 2S] arc, start and final weights in the schedule's order, in `precise_type`
    lengths: Indices  # [B]
    structure: Structure  # one graph, or B
    beam: float  # inf for none
    best_only: bool  # the max semiring
    needs_occupancy: bool
    needs_counts: bool
    needs_path: bool

    @property
    def needs_backward(self) -> bool:
        return self.needs_occupancy or self.needs_counts or self.needs_path

    @property
    def counts_shape(self) -> tuple[int, int]:
        """Utterances that share a graph keep their counts apart, since each has its own upstream gradient."""
        return len(self.lengths) if len(self.structure) == 1 else 1, len(self.weights)


class Result(NamedTuple):
    """Parts that were not asked for hold anything."""

    total: Tensor  # [B]
    occupancy: Tensor  # [B, T, P] the gradient in the scores
    counts: Tensor  # `counts_shape`, the gradient in the weights
    path: Tensor  # [B, T] labels, or -1


def precise_type(device: torch.device) -> torch.dtype:
    """The type of path scores, which grow with time while their differences must stay exact."""
    return torch.float32 if device.type == "mps" else torch.float64
