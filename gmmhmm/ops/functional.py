"""The public ops: argument checks, the choice of backend, and the tie to autograd."""

import importlib
import importlib.util
import math
from collections.abc import Callable
from functools import cache
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from gmmhmm.kernels.transfer import on_device
from gmmhmm.ops.backends.interface import Request, Result, precise_type
from gmmhmm.ops.graphs import Graphs
from gmmhmm.ops.structure import IndexLike, Indices, as_indices

Backend = Literal["auto", "reference", "numba", "triton"]

_MODULES = {"reference": "reference", "numba": "cpu", "triton": "gpu"}


def log_likelihood(
    scores: Tensor,
    lengths: IndexLike,
    graphs: Graphs,
    *,
    beam: float | None = None,
    semiring: Literal["log", "max"] = "log",
    backend: Backend = "auto",
) -> Tensor:
    """The log of the summed probability of all paths that consume each utterance's frames: [B].

        alpha[t, j] = scores[t, columns[j]] + logsumexp(alpha[t - 1, i] + weight[i -> j])   j emitting
        alpha[t, j] = logsumexp(alpha[t, i] + weight[i -> j])                               otherwise

    The gradient in `scores` is each column's occupancy, and in the graphs' weights the expected number of
    uses. An utterance with no path gives -inf and a zero gradient.

    Args:
        scores: [B, T, P] log-likelihoods, which may be -inf. Half precision is promoted to float32.
        lengths: [B] frames of each utterance, from 0 to T; later frames are ignored. If they are on the
            CPU, nothing waits for the device.
        graphs: one graph for all utterances, or B.
        beam: after each frame but the last, drop emitting states that trail the best by more than this.
        semiring: "max" keeps only the best path, and the gradient then marks that path.
        backend: "auto" takes numba on the CPU, Triton on CUDA where it is installed, else the reference.
    """
    if semiring not in ("log", "max"):
        raise ValueError(f"semiring must be 'log' or 'max', not {semiring!r}")
    return _apply(scores, lengths, graphs, beam, backend, best_only=semiring == "max", needs_path=False)[0]


def viterbi(
    scores: Tensor, lengths: IndexLike, graphs: Graphs, *, beam: float | None = None, backend: Backend = "auto"
) -> tuple[Tensor, Tensor]:
    """The best path's differentiable score [B] and its emitting states [B, T].

    States are counted within each graph, and are -1 past each length and where there is no path. The
    arguments are those of `log_likelihood`.
    """
    return _apply(scores, lengths, graphs, beam, backend, best_only=True, needs_path=True)


def _apply(
    scores: Tensor,
    lengths: IndexLike,
    graphs: Graphs,
    beam: float | None,
    backend: str,
    *,
    best_only: bool,
    needs_path: bool,
) -> tuple[Tensor, Tensor]:
    lengths = as_indices(lengths.tolist() if isinstance(lengths, Tensor) else lengths, "lengths")
    _check(scores, lengths, graphs, beam)
    run = _backend(backend, scores.device)
    scores = scores.to(torch.promote_types(scores.dtype, torch.float32)).contiguous()
    if not len(scores):
        return scores.sum((1, 2)), scores.new_empty(scores.shape[:2], dtype=torch.int64)
    weights = _scheduled_weights(graphs, scores.device)
    request = Request(
        scores,
        weights,
        lengths,
        graphs._structure,
        math.inf if beam is None else float(beam),
        best_only,
        needs_occupancy=torch.is_grad_enabled() and scores.requires_grad,
        needs_counts=weights.requires_grad,
        needs_path=needs_path,
    )
    return _Recursion.apply(scores, weights, run, request[2:])


def _check(scores: Tensor, lengths: Indices, graphs: Graphs, beam: float | None) -> None:
    if not isinstance(graphs, Graphs):
        raise TypeError(f"graphs must be one Graphs, not {type(graphs).__name__}; Graphs.batch joins a list")
    if not isinstance(scores, Tensor) or not scores.is_floating_point():
        raise TypeError("scores must be a floating-point tensor")
    if scores.ndim != 3 or scores.shape[2] < 1:
        raise ValueError(f"scores must have shape [batch, frames, columns], not {list(scores.shape)}")
    batch, frames, width = scores.shape
    if len(lengths) != batch:
        raise ValueError(f"there are {len(lengths)} lengths for {batch} utterances")
    if (wrong := (lengths < 0) | (lengths > frames)).any():
        raise ValueError(f"lengths[{wrong.argmax()}] is {lengths[wrong][0]}, outside 0 to {frames} frames")
    if len(graphs) not in (1, batch):
        raise ValueError(f"there are {len(graphs)} graphs for {batch} utterances; give one, or one each")
    columns = graphs._structure.columns
    if columns.max() >= width:
        raise ValueError(f"state {columns.argmax()} reads column {columns.max()}, but scores has {width}")
    if beam is not None and not beam >= 0:
        raise ValueError(f"beam must be None or at least 0, not {beam}")


@cache
def _has_triton() -> bool:
    if not torch.cuda.is_available() or importlib.util.find_spec("triton") is None:
        return False
    return int(importlib.import_module("triton").__version__.split(".")[0]) >= 3


def _backend(name: str, device: torch.device) -> Callable[[Request], Result]:
    if name == "auto" and device.type == "cpu":
        name = "numba"
    elif name == "auto":
        name = "triton" if device.type == "cuda" and _has_triton() else "reference"
    if name not in _MODULES:
        raise ValueError(f"backend must be 'auto', 'reference', 'numba' or 'triton', not {name!r}")
    if name == "triton" and importlib.util.find_spec("triton") is None:
        raise ValueError("backend 'triton' needs the triton package; use backend='auto'")
    return importlib.import_module(f"gmmhmm.ops.backends.{_MODULES[name]}").run


def _scheduled_weights(graphs: Graphs, device: torch.device) -> Tensor:
    """All weights as one vector in the kernels' order. Autograd undoes the permutation."""
    # An index made in inference mode could not be saved for a later backward pass.
    structure, key = graphs._structure, ("weight order", device, torch.is_inference_mode_enabled())
    if key not in structure.derived:
        arcs, states = structure.schedule.arcs, structure.schedule.states
        order = np.concatenate([arcs, len(arcs) + states, len(arcs) + len(states) + states])
        structure.derived[key] = on_device(order, device)
    parts = [on_device(part, device) for part in (graphs.weight, graphs.start, graphs.final)]
    return torch.cat(parts).index_select(0, structure.derived[key]).to(precise_type(device))


class _Recursion(torch.autograd.Function):
    """Runs the backward algorithm right after the forward one, so no trellis outlives the call.

    `backward` scales those posteriors in place and gives them away. Asked again, it computes them again.
    """

    @staticmethod
    def forward(
        ctx: Any, scores: Tensor, weights: Tensor, run: Callable[[Request], Result], settings: tuple[Any, ...]
    ) -> tuple[Tensor, Tensor]:
        result = run(Request(scores.detach(), weights.detach(), *settings))
        ctx.run, ctx.settings, ctx.posteriors = run, settings, (result.occupancy, result.counts)
        ctx.pathless = result.total == -torch.inf
        ctx.save_for_backward(scores, weights)
        ctx.mark_non_differentiable(result.path)
        return result.total.to(scores.dtype, copy=True), result.path

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor, _: Tensor) -> tuple[Tensor | None, ...]:
        request = Request(*(tensor.detach() for tensor in ctx.saved_tensors), *ctx.settings)
        occupancy, counts = ctx.posteriors or ctx.run(request)[1:3]
        ctx.posteriors = None
        # A loss built on a total of -inf often sends back NaN, which must not spoil a zero gradient.
        upstream = upstream.masked_fill(ctx.pathless, 1)
        if not request.needs_occupancy:
            occupancy = None
        elif upstream.device.type != "cpu" or not bool((upstream == 1).all()):
            occupancy.mul_(upstream.view(-1, 1, 1))
        return (occupancy, _weigh_counts(counts, upstream, request) if request.needs_counts else None, None, None)


def _weigh_counts(counts: Tensor, upstream: Tensor, request: Request) -> Tensor:
    structure = request.structure
    if len(structure) == 1:
        return counts.mul_(upstream.view(-1, 1)).sum(0)
    return counts.view(-1).mul_(upstream.index_select(0, on_device(structure.weight_owners, counts.device)))
