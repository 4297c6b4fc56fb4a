"""The public ops: their argument checks, and the choice of backend."""

import importlib
import math
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from gmmhmm.kernels.backends import Backend, chosen_backend
from gmmhmm.kernels.transfer import on_device
from gmmhmm.ops.autograd import run_differentiably
from gmmhmm.ops.backends.interface import Request, Runner, precise_type
from gmmhmm.ops.graphs import Graphs
from gmmhmm.ops.structure import IndexLike, Indices, as_indices

# Each is imported when it is first used, since importing one may be slow or impossible.
_BACKEND_MODULES = {"reference": "reference", "numba": "cpu", "triton": "gpu"}


def log_likelihood(
    scores: Tensor,
    lengths: IndexLike,
    graphs: Graphs,
    *,
    beam: float | None = None,
    semiring: Literal["log", "max"] = "log",
    backend: Backend = "auto",
) -> Tensor:
    """The log of the summed probability of all paths that consume each utterance's frames.

    With `alpha[t, j]` for the paths that are in state j after t frames, the forward algorithm is

        alpha[t, j] = logsumexp_i(alpha[t - 1, i] + weight[i -> j]) + scores[t - 1, columns[j]]   j emitting
        alpha[t, j] = logsumexp_i(alpha[t, i] + weight[i -> j])                                   otherwise
        result      = logsumexp_j(alpha[length, j] + final[j])

    `start[j]` is one more term of the logsumexp: at t = 1 if j is emitting, and otherwise at t = 0.

    The gradient in `scores` is each column's occupancy, and in the graphs' weights the expected number of
    uses. There are no second derivatives: differentiating the gradient raises a RuntimeError.

    Args:
        scores: [B, T, P] log-likelihoods, which may be -inf. Half precision is promoted to float32.
        lengths: [B] frames of each utterance, from 0 to T; later frames are ignored. If they are on the
            CPU, nothing waits for the device.
        graphs: one graph for all utterances, or B. Every state's column must be below P.
        beam: after each frame but the last, drop emitting states that trail the best by more than this.
            None keeps them all.
        semiring: "max" puts max in place of logsumexp, and the gradient then marks the best path.
        backend: "auto" takes numba on the CPU, Triton on CUDA where it is installed, else the reference.

    Returns:
        [B], on the device of `scores` and in their promoted type. An utterance with no path gives -inf and a zero
        gradient. One with NaN on a path gives NaN.

    Raises:
        TypeError: if `scores` is not a floating-point tensor, or `graphs` is not one `Graphs`.
        ValueError: if the shapes disagree, a length or a column is out of range, `beam` is negative or NaN,
            `semiring` or `backend` is unknown, or the backend cannot run on the device of `scores`.
    """
    if semiring not in ("log", "max"):
        raise ValueError(f"semiring must be 'log' or 'max', not {semiring!r}")
    total, _ = _apply(scores, lengths, graphs, beam, backend, best_only=semiring == "max", needs_path=False)
    return total


def viterbi(
    scores: Tensor, lengths: IndexLike, graphs: Graphs, *, beam: float | None = None, backend: Backend = "auto"
) -> tuple[Tensor, Tensor]:
    """The best path that consumes each utterance's frames.

    This is the recursion of `log_likelihood` with max in place of logsumexp, followed by a backtrace.

    Args:
        scores: [B, T, P] log-likelihoods, which may be -inf. Half precision is promoted to float32.
        lengths: [B] frames of each utterance, from 0 to T; later frames are ignored.
        graphs: one graph for all utterances, or B. Every state's column must be below P.
        beam: after each frame but the last, drop emitting states that trail the best by more than this.
            None keeps them all.
        backend: as for `log_likelihood`.

    Returns:
        The path's score [B], which is -inf where there is no path. Its gradient counts the path's uses of each
        score and weight.

        The path's emitting states, int64 [B, T]. They are counted within each graph, and are -1 past each length
        and where there is no path.

    Raises:
        TypeError, ValueError: as for `log_likelihood`.
    """
    return _apply(scores, lengths, graphs, beam, backend, best_only=True, needs_path=True)


def _apply(
    scores: Tensor,
    lengths: IndexLike,
    graphs: Graphs,
    beam: float | None,
    backend: Backend,
    *,
    best_only: bool,
    needs_path: bool,
) -> tuple[Tensor, Tensor]:
    """The totals [B], and the paths [B, T] if they are needed."""
    if isinstance(lengths, Tensor):
        lengths = lengths.tolist()
    lengths = as_indices(lengths, "lengths")
    _check_arguments(scores, lengths, graphs, beam)
    run = _load_backend(backend, scores.device)
    scores = scores.to(torch.promote_types(scores.dtype, torch.float32)).contiguous()
    if not len(scores):
        no_totals = scores.sum((1, 2))  # a sum, so that autograd can reach the scores
        no_paths = scores.new_empty(scores.shape[:2], dtype=torch.int64)
        return no_totals, no_paths
    weights = _scheduled_weights(graphs, scores.device)
    request = Request(
        scores=scores,
        weights=weights,
        lengths=lengths,
        structure=graphs._structure,
        beam=math.inf if beam is None else float(beam),
        best_only=best_only,
        needs_occupancy=torch.is_grad_enabled() and scores.requires_grad,
        needs_counts=weights.requires_grad,
        needs_path=needs_path,
    )
    return run_differentiably(run, request)


def _check_arguments(scores: Tensor, lengths: Indices, graphs: Graphs, beam: float | None) -> None:
    if not isinstance(graphs, Graphs):
        raise TypeError(f"graphs must be one Graphs, not {type(graphs).__name__}; Graphs.batch joins a list")
    if not isinstance(scores, Tensor) or not scores.is_floating_point():
        raise TypeError("scores must be a floating-point tensor")
    if scores.ndim != 3 or scores.shape[2] < 1:
        raise ValueError(f"scores must have shape [batch, frames, columns], not {list(scores.shape)}")
    batch, frames, width = scores.shape
    if len(lengths) != batch:
        raise ValueError(f"there are {len(lengths)} lengths for {batch} utterances")
    out_of_range = (lengths < 0) | (lengths > frames)
    if out_of_range.any():
        utterance = out_of_range.argmax()
        raise ValueError(f"lengths[{utterance}] is {lengths[utterance]}, outside 0 to {frames} frames")
    if len(graphs) not in (1, batch):
        raise ValueError(f"there are {len(graphs)} graphs for {batch} utterances; give one, or one each")
    columns = graphs._structure.columns
    if columns.max() >= width:
        raise ValueError(f"state {columns.argmax()} reads column {columns.max()}, but scores has {width}")
    if beam is not None and not beam >= 0:  # NaN fails too
        raise ValueError(f"beam must be None or at least 0, not {beam}")


def _load_backend(name: Backend, device: torch.device) -> Runner:
    return importlib.import_module(f"gmmhmm.ops.backends.{_BACKEND_MODULES[chosen_backend(name, device)]}").run


def _scheduled_weights(graphs: Graphs, device: torch.device) -> Tensor:
    """Arc, start and final weights as one vector [A + 2S] in the schedule's order. Autograd undoes the permutation."""
    structure = graphs._structure
    # An index made in inference mode could not be saved for a later backward pass.
    key = ("weight order", device, torch.is_inference_mode_enabled())
    if key not in structure.derived:
        schedule = structure.schedule
        first_start = len(schedule.arcs)
        first_final = first_start + len(schedule.states)
        order = np.concatenate([schedule.arcs, first_start + schedule.states, first_final + schedule.states])
        structure.derived[key] = on_device(order, device)
    weights = torch.cat([on_device(part, device) for part in (graphs.weight, graphs.start, graphs.final)])
    return weights.index_select(0, structure.derived[key]).to(precise_type(device))
