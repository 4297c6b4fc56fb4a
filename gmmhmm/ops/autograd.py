"""The tie between a backend and autograd: the posteriors of forward-backward are the gradient of its total."""

from typing import Any, NoReturn

import torch
from torch import Tensor

from gmmhmm.kernels.transfer import on_device
from gmmhmm.ops.backends.interface import Request, Runner
from gmmhmm.ops.structure import Structure


def run_differentiably(run: Runner, request: Request) -> tuple[Tensor, Tensor]:
    """A backend's totals [B], which are differentiable in the request's scores and weights, and its paths."""
    options = request._asdict()
    # Autograd follows only those tensors that are arguments in their own right.
    scores = options.pop("scores")
    weights = options.pop("weights")
    return _Recursion.apply(scores, weights, run, options)


class _Recursion(torch.autograd.Function):
    """Runs the backward algorithm right after the forward one, so no trellis outlives the call.

    `backward` scales those posteriors in place and gives them away. Asked again, it computes them again.
    """

    @staticmethod
    def forward(
        ctx: Any, scores: Tensor, weights: Tensor, run: Runner, options: dict[str, Any]
    ) -> tuple[Tensor, Tensor]:
        result = run(Request(scores=scores.detach(), weights=weights.detach(), **options))
        ctx.run = run
        ctx.options = options
        ctx.posteriors = (result.occupancy, result.counts)
        ctx.has_no_path = result.total == -torch.inf
        ctx.save_for_backward(scores, weights)
        ctx.mark_non_differentiable(result.path)
        return result.total.to(scores.dtype, copy=True), result.path

    @staticmethod
    def backward(ctx: Any, upstream: Tensor, _: Tensor) -> tuple[Tensor | None, ...]:
        scores, weights = ctx.saved_tensors
        request = Request(scores=scores.detach(), weights=weights.detach(), **ctx.options)
        if ctx.posteriors is None:
            with torch.no_grad():
                result = ctx.run(request)
            occupancy, counts = result.occupancy, result.counts
        else:
            occupancy, counts = ctx.posteriors
            ctx.posteriors = None

        # A loss built on a total of -inf often sends back NaN, which must not spoil a zero gradient.
        upstream = upstream.masked_fill(ctx.has_no_path, 1)
        score_gradient = weight_gradient = None
        if request.needs_occupancy:
            score_gradient = _scale_occupancy(_Posteriors.apply(scores, weights, [occupancy]), upstream)
        if request.needs_counts:
            weight_gradient = _scale_counts(_Posteriors.apply(scores, weights, [counts]), upstream, request.structure)
        return score_gradient, weight_gradient, None, None


class _Posteriors(torch.autograd.Function):
    """Tells autograd that posteriors depend on the scores and weights, so that it never takes them for constants.

    torch's `once_differentiable` does so only if the upstream gradient needs a gradient itself, which that of a
    plain sum does not.
    """

    @staticmethod
    def forward(ctx: Any, scores: Tensor, weights: Tensor, posteriors: list[Tensor]) -> Tensor:
        return posteriors[0]  # in a list, or autograd would give back a view that cannot be scaled in place

    @staticmethod
    def backward(ctx: Any, _: Tensor) -> NoReturn:
        raise RuntimeError(
            "gmmhmm.ops.log_likelihood and viterbi have no second derivative. "
            "To use their gradient as a constant, detach() it."
        )


def _scale_occupancy(occupancy: Tensor, upstream: Tensor) -> Tensor:
    """The gradient in the scores [B, T, P], made in place."""
    # On any other device, looking at the values would wait for its queued work.
    if upstream.device.type == "cpu" and not upstream.requires_grad and bool((upstream == 1).all()):
        return occupancy
    return occupancy.mul_(upstream.view(-1, 1, 1))


def _scale_counts(counts: Tensor, upstream: Tensor, structure: Structure) -> Tensor:
    """The gradient in the weights [A + 2S], from counts of the shape that `Request.counts_shape` gives."""
    if len(structure) == 1:
        return counts.mul_(upstream.view(-1, 1)).sum(0)
    utterance_of_weight = on_device(structure.weight_owners, counts.device)
    return counts.view(-1).mul_(upstream.index_select(0, utterance_of_weight))
