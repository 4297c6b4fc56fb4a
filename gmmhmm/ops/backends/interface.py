"""What every backend is asked and what it answers."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from gmmhmm.ops.structure import Indices, Structure

NO_STATE = -1  # in a path: past the utterance's length, or where it has no path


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
        """Whether the trellis must be kept. The backtrace is the backward pass of the max semiring."""
        return self.needs_occupancy or self.needs_counts or self.needs_path

    @property
    def occupancy_shape(self) -> tuple[int, int, int]:
        """[B, T, P], or [0, T, P] if no occupancy is needed."""
        batch, frames, width = self.scores.shape
        return (batch if self.needs_occupancy else 0, frames, width)

    @property
    def path_shape(self) -> tuple[int, int]:
        """[B, T], or [0, T] if no path is needed."""
        batch, frames, _ = self.scores.shape
        return (batch if self.needs_path else 0, frames)

    @property
    def counts_shape(self) -> tuple[int, int]:
        """[B, A + 2S] for a shared graph, or else [1, A + 2S].

        Utterances that share a graph keep their counts apart, since each has its own upstream gradient.
        """
        rows = len(self.lengths) if len(self.structure) == 1 else 1
        return (rows, len(self.weights))


class Result(NamedTuple):
    """A backend's answer. Parts that were not asked for hold anything."""

    total: Tensor  # [B]
    occupancy: Tensor  # [B, T, P] the gradient in the scores
    counts: Tensor  # `counts_shape`, the gradient in the weights
    path: Tensor  # [B, T] labels, or NO_STATE


Runner = Callable[[Request], Result]  # each backend's `run`


def precise_type(device: torch.device) -> torch.dtype:
    """The type of path scores, which grow with time while their differences must stay exact."""
    return torch.float32 if device.type == "mps" else torch.float64
