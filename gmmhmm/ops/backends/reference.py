"""The recursions in plain PyTorch, for any device: the definition that the kernels are tested against.

`alpha[t]` holds each state's score after t frames. The backward pass hands each state's posterior back to
its incoming arcs, in proportion to what they brought in the forward pass.

All G graphs are searched as one, in tensors of shape [rows, states]. A graph that B utterances share has B rows,
and B graphs lie side by side in one row, so [rows, G] always has one element for each utterance.
"""

import warnings
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmmhmm.kernels.transfer import on_device
from gmmhmm.ops.backends.interface import NO_STATE, Request, Result
from gmmhmm.ops.structure import NON_EMITTING, Indices

warnings.filterwarnings("ignore", r"scatter_reduce\(\) is in beta", module=__name__)  # torch 1.13

_ORIGIN_LEVEL = -1  # no arc enters the origin


class _Arcs(NamedTuple):
    """The arcs that enter the states of one level."""

    source: Tensor
    target: Tensor
    weight_index: Tensor


class _Network(NamedTuple):
    """The graphs, with arcs in place of start and final weights.

    After the S states comes the *origin*, whose arcs carry the start weights. Then comes a non-emitting *sink* for
    each graph, whose arcs carry the final weights.
    """

    origin: int
    graph_count: int
    emitting_arcs: _Arcs
    non_emitting_arcs: list[_Arcs]  # by level; the sinks' come last
    graph_of_state: Tensor
    emits: Tensor
    cells: Tensor  # each state's score, in a frame of all the graphs' columns side by side
    labels: Tensor

    def sinks(self, by_state: Tensor) -> Tensor:
        """A view [rows, G] of the sinks' values."""
        return by_state.narrow(1, self.origin + 1, self.graph_count)


def run(request: Request) -> Result:
    """Answer a request on the device of its tensors."""
    network = _build_network(request)
    device = request.scores.device
    lengths = on_device(request.lengths, device).view(-1, network.graph_count)
    alpha, total = _forward(request, network, lengths)
    result = Result(
        total=total.view(-1),
        occupancy=torch.zeros_like(request.scores),
        counts=request.weights.new_zeros(request.counts_shape),
        path=torch.full(request.scores.shape[:2], NO_STATE, device=device),
    )
    if request.needs_backward:
        _backward(request, network, lengths, alpha, result)
    return result


def _build_network(request: Request) -> _Network:
    structure = request.structure
    schedule = structure.schedule
    device = request.scores.device
    graph_count = len(structure)
    states = np.arange(len(schedule.states))
    origin = len(states)

    # In the order of the weights: arcs, then starts, then finals.
    arc_targets = np.repeat(states, np.diff(schedule.arc_offsets))
    source = np.concatenate([schedule.sources, np.full(len(states), origin), states])
    target = np.concatenate([arc_targets, states, origin + 1 + structure.graph_of_state])
    sink_level = structure.levels.max() + 1
    levels = np.concatenate([structure.levels[schedule.states], [_ORIGIN_LEVEL], np.full(graph_count, sink_level)])

    def arcs_into(level: int) -> _Arcs:
        arcs = np.flatnonzero(levels[target] == level)
        return _Arcs(
            source=on_device(source[arcs], device),
            target=on_device(target[arcs], device),
            weight_index=on_device(arcs, device),
        )

    def with_origin_and_sinks(by_state: Indices, filler: int) -> Tensor:
        return on_device(np.concatenate([by_state, np.full(1 + graph_count, filler)]), device)

    graph_of_state = with_origin_and_sinks(structure.graph_of_state, filler=0)
    columns = with_origin_and_sinks(schedule.columns, filler=NON_EMITTING)
    return _Network(
        origin=origin,
        graph_count=graph_count,
        emitting_arcs=arcs_into(level=0),
        non_emitting_arcs=[arcs_into(level) for level in range(1, sink_level + 1)],
        graph_of_state=graph_of_state,
        emits=columns >= 0,
        cells=graph_of_state * request.scores.shape[2] + columns.clamp_min(0),
        labels=with_origin_and_sinks(schedule.labels, filler=0),
    )


def _forward(request: Request, network: _Network, lengths: Tensor) -> tuple[list[Tensor], Tensor]:
    """Alpha [rows, states] for each t from 0 to the longest length, and the totals [rows, G]."""
    rows = len(lengths)
    initial = request.weights.new_full((rows, len(network.emits)), -torch.inf)
    initial.narrow(1, network.origin, 1).zero_()
    alpha = [initial]
    total = request.weights.new_zeros(rows, network.graph_count)
    for t in range(int(request.lengths.max()) + 1):
        if t > 0:
            alpha.append(_consume_frame(request, network, lengths, alpha[t - 1], t))
        for arcs in network.non_emitting_arcs:
            arrived, _ = _propagate(request, alpha[t], arcs)
            alpha[t] = torch.maximum(alpha[t], arrived)
        total = torch.where(lengths == t, network.sinks(alpha[t]), total)
    return alpha, total


def _consume_frame(request: Request, network: _Network, lengths: Tensor, previous: Tensor, t: int) -> Tensor:
    """The emitting states' alpha after t frames, pruned to the beam. The other states have -inf."""
    emissions = request.scores.select(1, t - 1).reshape(len(lengths), -1).index_select(1, network.cells)
    has_ended = (lengths < t).index_select(1, network.graph_of_state)
    emissions = emissions.masked_fill(~network.emits | has_ended, -torch.inf)
    arrived, _ = _propagate(request, previous, network.emitting_arcs)
    alpha = arrived + emissions

    cutoff = _max_by_bin(alpha, network.graph_of_state, network.graph_count) - request.beam
    cutoff = cutoff.masked_fill(lengths == t, -torch.inf)  # the last frame is not pruned
    return alpha.masked_fill(alpha < cutoff.index_select(1, network.graph_of_state), -torch.inf)


def _backward(request: Request, network: _Network, lengths: Tensor, alpha: list[Tensor], result: Result) -> None:
    """Fill the occupancy, counts and path of a result that has its totals."""
    batch, _, width = request.scores.shape
    rows, graph_count = lengths.shape
    has_path = result.total.view(rows, graph_count).isfinite()

    def hand_back(posterior: Tensor, source_alpha: Tensor, arcs: _Arcs) -> Tensor:
        """Count the arcs' posteriors, and sum them by source."""
        _, shares = _propagate(request, source_alpha, arcs)
        arc_posterior = posterior.index_select(1, arcs.target) * shares
        result.counts.index_add_(1, arcs.weight_index, arc_posterior)
        return torch.zeros_like(posterior).index_add_(1, arcs.source, arc_posterior)

    posterior = torch.zeros_like(alpha[0])
    for t in reversed(range(len(alpha))):
        network.sinks(posterior).add_((lengths == t) & has_path)
        for arcs in reversed(network.non_emitting_arcs):
            posterior += hand_back(posterior, alpha[t], arcs)
        if t == 0:
            break
        emitted = posterior * network.emits
        by_column = emitted.new_zeros(rows, graph_count * width).index_add_(1, network.cells, emitted)
        result.occupancy.select(1, t - 1).add_(by_column.view(batch, width))
        if request.needs_path:
            # At most one state of a graph has a posterior, which is 1. The path starts as NO_STATE.
            steps = emitted.long() * (network.labels - NO_STATE)
            by_graph = steps.new_zeros(rows, graph_count).index_add_(1, network.graph_of_state, steps)
            result.path.select(1, t - 1).add_(by_graph.view(batch))
        posterior = hand_back(posterior, alpha[t - 1], network.emitting_arcs)


def _propagate(request: Request, alpha: Tensor, arcs: _Arcs) -> tuple[Tensor, Tensor]:
    """The score that the arcs bring to each state [rows, states], and each arc's share of that [rows, arcs]."""
    state_count = alpha.shape[1]
    arc_scores = alpha.index_select(1, arcs.source) + request.weights.index_select(0, arcs.weight_index)
    best = _max_by_bin(arc_scores, arcs.target, state_count)
    gaps = (arc_scores - best.index_select(1, arcs.target)).nan_to_num(nan=-torch.inf, neginf=-torch.inf)
    if request.best_only:
        # Of the arcs that tie for best, the first takes all.
        priority = -torch.arange(len(arcs.target), device=alpha.device, dtype=alpha.dtype)
        priority_if_best = priority.expand_as(gaps).masked_fill(gaps < 0, -torch.inf)
        winner = _max_by_bin(priority_if_best, arcs.target, state_count)
        return best, (priority == winner.index_select(1, arcs.target)).to(alpha.dtype)
    terms = gaps.exp()
    sums = torch.zeros_like(best).index_add_(1, arcs.target, terms).clamp_min(1)  # only an empty sum is below 1
    return best + sums.log(), terms / sums.index_select(1, arcs.target)


def _max_by_bin(values: Tensor, bins: Tensor, bin_count: int) -> Tensor:
    """[rows, bin_count]: the greatest of each bin's columns, or -inf if it has none."""
    empty = values.new_full((len(values), bin_count), -torch.inf)
    return empty.scatter_reduce(1, bins.expand_as(values), values, reduce="amax")
