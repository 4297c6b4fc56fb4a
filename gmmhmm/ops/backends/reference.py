"""The recursions in plain PyTorch, for any device: the definition that the kernels are tested against.

`alpha[t]` holds each state's score after t frames. The backward pass hands each state's posterior back to
its incoming arcs, in proportion to what they brought in the forward pass.
"""

import warnings
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmmhmm.kernels.transfer import on_device
from gmmhmm.ops.backends.interface import Request, Result
from gmmhmm.ops.structure import Indices

warnings.filterwarnings("ignore", r"scatter_reduce\(\) is in beta", module=__name__)  # torch 1.13


class _Arcs(NamedTuple):
    source: Tensor
    target: Tensor
    weight: Tensor  # an index into the weights


def _maxima(values: Tensor, bins: Tensor, size: int) -> Tensor:
    return values.new_full((len(values), size), -torch.inf).scatter_reduce(1, bins.expand_as(values), values, "amax")


def _combine(alpha: Tensor, weights: Tensor, arcs: _Arcs, best_only: bool) -> tuple[Tensor, Tensor]:
    """What the arcs bring to each state, and each arc's share of that."""
    size = alpha.shape[1]
    values = alpha.index_select(1, arcs.source) + weights.index_select(0, arcs.weight)
    top = _maxima(values, arcs.target, size)
    gaps = (values - top.index_select(1, arcs.target)).nan_to_num(-torch.inf, neginf=-torch.inf)
    if best_only:
        rank = -torch.arange(len(arcs.target), device=alpha.device, dtype=alpha.dtype)
        first = _maxima(rank.expand_as(gaps).masked_fill(gaps < 0, -torch.inf), arcs.target, size)
        return top, (rank == first.index_select(1, arcs.target)).to(alpha.dtype)
    terms = gaps.exp()
    sums = torch.zeros_like(top).index_add_(1, arcs.target, terms).clamp_min(1)
    return top + sums.log(), terms / sums.index_select(1, arcs.target)


def run(request: Request) -> Result:
    scores, weights, lengths, structure, beam, best_only = request[:6]
    schedule, device = structure.schedule, scores.device
    (batch, frames, width), rows = scores.shape, request.counts_shape[0]
    size, count = len(schedule.states), len(structure)

    # One more state, the origin, turns start weights into arcs; a sink for each graph does so for final ones.
    origin, states = size, np.arange(size)
    source = np.concatenate([schedule.sources, np.full(size, origin), states])
    target = np.concatenate(
        [np.repeat(states, np.diff(schedule.arc_offsets)), states, origin + 1 + structure.graph_of_state]
    )
    levels = structure.levels[schedule.states]
    levels = np.concatenate([levels, [-1], np.full(count, levels.max() + 1)])

    def padded(values: Indices, filler: int) -> Tensor:
        return on_device(np.concatenate([values, np.full(1 + count, filler)]), device)

    def arcs_into(level: int) -> _Arcs:
        chosen = np.flatnonzero(levels[target] == level)
        return _Arcs(*(on_device(part, device) for part in (source[chosen], target[chosen], chosen)))

    emitting, *silent = (arcs_into(level) for level in range(levels.max() + 1))
    graph, emits = padded(structure.graph_of_state, 0), padded(schedule.columns, -1) >= 0
    cell = graph * width + padded(schedule.columns, 0).clamp_min(0)
    labels = padded(schedule.labels, 0)
    length = on_device(lengths, device).view(rows, count)
    last = int(lengths.max())

    alpha = [weights.new_full((rows, size + 1 + count), -torch.inf)]
    alpha[0].narrow(1, origin, 1).zero_()
    total = weights.new_zeros(rows, count)
    for t in range(last + 1):
        if t:
            frame = scores.select(1, t - 1).reshape(rows, -1).index_select(1, cell)
            frame = frame.masked_fill(~emits | (length < t).index_select(1, graph), -torch.inf)
            arrived = _combine(alpha[-1], weights, emitting, best_only)[0] + frame
            floor = (_maxima(arrived, graph, count) - beam).masked_fill(length == t, -torch.inf)
            alpha.append(arrived.masked_fill(arrived < floor.index_select(1, graph), -torch.inf))
        for arcs in silent:
            alpha[t] = torch.maximum(alpha[t], _combine(alpha[t], weights, arcs, best_only)[0])
        total = torch.where(length == t, alpha[t].narrow(1, origin + 1, count), total)

    occupancy, counts = torch.zeros_like(scores), weights.new_zeros(request.counts_shape)
    path = torch.full((batch, frames), -1, device=device)

    def hand_back(posterior: Tensor, before: Tensor, arcs: _Arcs) -> Tensor:
        flow = posterior.index_select(1, arcs.target) * _combine(before, weights, arcs, best_only)[1]
        counts.index_add_(1, arcs.weight, flow)
        return torch.zeros_like(posterior).index_add_(1, arcs.source, flow)

    posterior = torch.zeros_like(alpha[0])
    for t in range(last, -1, -1) if request.needs_backward else ():
        posterior.narrow(1, origin + 1, count).add_((length == t) & total.isfinite())
        for arcs in reversed(silent):
            posterior += hand_back(posterior, alpha[t], arcs)
        if t:
            mass = posterior * emits
            by_column = mass.new_zeros(rows, count * width).index_add_(1, cell, mass)
            occupancy.select(1, t - 1).add_(by_column.view(batch, width))
            if request.needs_path:
                found = labels.new_zeros(rows, count).index_add_(1, graph, mass.long() * (labels + 1))
                path.select(1, t - 1).add_(found.view(batch))
            posterior = hand_back(posterior, alpha[t - 1], emitting)
    return Result(total.view(batch), occupancy, counts, path)
