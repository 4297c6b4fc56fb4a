"""Exact forward-backward and Viterbi as the gradient of `ops.log_likelihood`, as suits a GPU.

A batch is sorted by length and cut into *launches* that fit the memory. A launch scores the pdfs of each utterance's
own graph, takes the gradient, and keeps a few posteriors of each frame. Nothing waits for the device.

Each emitting state reads a column of its own, so that the gradient tells apart states that share a pdf. Their
columns are neighbours, so the pdf is scored once. States with the pdfs [-1, 7, 4, 7, -1] read the columns
[-1, 1, 0, 2, -1], which hold the pdfs [4, 7, 7].
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmmhmm import ops
from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.output import Output
from gmmhmm.acoustic.pdf_scores import UNWANTED, chosen_scores, scoring_ranks
from gmmhmm.kernels.ragged import expand, offsets_of
from gmmhmm.kernels.transfer import on_device
from gmmhmm.search.compute import frame_bytes, trellis_bytes
from gmmhmm.search.trellis.banded import GraphArrays, Pruning
from gmmhmm.search.trellis.selection import select_cells
from gmmhmm.threads import parallel_map, thread_count

_CPU_LAUNCH_BYTES = 48e6  # a CPU gains nothing from more, and each of its threads takes a launch
_WINDOW = 256  # states sorted together; they keep their rough order, so the CPU skips those not yet reached
_BYTES_PER_SLOT = 48  # its state, weight and score, in a launch's order and in the batch's, and their indices
_LEAST_TRELLIS_SHARE = 0.25  # of the memory, however much the frames take


class DenseResult(NamedTuple):
    """What `dense_forward_backward` finds, on the device. A slot that is not needed has a weight of zero."""

    log_likelihood: Tensor  # float64 [B], scaled: -inf for an utterance that failed
    arc_counts: Tensor  # float32 [A]
    states: Tensor  # int32 [N, slots]: always emitting ones, numbered through the batch
    weights: Tensor  # float32 [N, slots]
    scores: Tensor  # float32 [N, slots]: the frame's scaled log-likelihood in that state


@dataclass(frozen=True, eq=False)
class _Launch:
    """Some of a batch's utterances, with their frames, states and arcs numbered afresh."""

    utterances: np.ndarray  # [B]: this and the next two hold numbers in the batch
    frames: np.ndarray  # [N]
    arcs: np.ndarray  # [A]
    lengths: np.ndarray  # [B]
    graphs: ops.Graphs  # with no weights on the arcs
    widths: np.ndarray  # [B]: columns that are read
    column_pdfs: np.ndarray  # [B, C]
    column_states: np.ndarray  # int32 [B, C]: numbered through the batch

    @classmethod
    def of(
        cls, utterances: np.ndarray, graphs: GraphArrays, offsets: np.ndarray, ranks: np.ndarray, device: torch.device
    ) -> "_Launch":
        """`ranks` [pdfs] gives the order of the columns."""
        frames, _ = _members(offsets, utterances)
        states, graph_of_state = _members(graphs.state_offsets, utterances)
        arcs, sources = _members(graphs.arc_offsets, states)
        state_offsets = offsets_of(np.diff(graphs.state_offsets)[utterances])
        targets = graphs.targets[arcs] - states[sources] + sources  # both ends of an arc move alike
        first_states, last_states = state_offsets[:-1], state_offsets[1:] - 1

        # The trellis takes neighbouring states together, and follows as many arcs for each as any has.
        windows = (np.arange(len(states)) - first_states[graph_of_state]) // _WINDOW
        order = np.lexsort((np.bincount(targets, minlength=len(states)), windows, graph_of_state))
        new_numbers = _inverse(order)
        states = states[order]

        pdfs = graphs.pdfs[states]
        emitting = np.flatnonzero(pdfs >= 0)
        emitting = emitting[np.argsort(graph_of_state[emitting] * len(ranks) + ranks[pdfs[emitting]], kind="stable")]
        widths = np.bincount(graph_of_state[emitting], minlength=len(utterances))
        row, column = expand(widths)
        columns = np.full(len(states), -1)
        columns[emitting] = column
        column_pdfs = np.full((len(utterances), widths.max()), UNWANTED)
        column_pdfs[row, column] = pdfs[emitting]
        column_states = np.zeros(column_pdfs.shape, np.int32)
        column_states[row, column] = states[emitting]

        start, final = np.full((2, len(states)), -np.inf, np.float32)
        start[new_numbers[first_states]] = 0
        final[new_numbers[last_states]] = 0
        op_graphs = ops.Graphs.from_arcs(
            new_numbers[sources],
            new_numbers[targets],
            torch.empty(len(arcs), device=device),
            start=on_device(start, device),
            final=on_device(final, device),
            columns=columns,
            state_offsets=state_offsets,
        )
        lengths = np.diff(offsets)[utterances]
        return cls(utterances, frames, arcs, lengths, op_graphs, widths, column_pdfs, column_states)

    def run(self, scores: Tensor, arc_weights: np.ndarray, pruning: Pruning, slots: int) -> DenseResult:
        """From scaled `scores` [B, longest, C], and the scaled weights of the whole batch's arcs."""
        device = scores.device
        semiring: Literal["log", "max"] = "max" if pruning.viterbi else "log"
        with torch.enable_grad():
            inputs = (scores.detach().requires_grad_(), on_device(arc_weights[self.arcs], device).requires_grad_())
            graphs = replace(self.graphs, weight=inputs[1])
            totals = ops.log_likelihood(inputs[0], self.lengths, graphs, semiring=semiring)
            occupancy, arc_counts = torch.autograd.grad(totals, inputs, torch.ones_like(totals))
        columns, weights = select_cells(occupancy, self.lengths, self.widths, slots, pruning.min_posterior)

        _, longest, width = scores.shape
        utterances, times = expand(self.lengths)

        def look_up(table: Tensor, rows: np.ndarray) -> Tensor:
            cells = on_device(rows[:, None] * width, device) + columns
            return table.flatten().index_select(0, cells.flatten()).view(columns.shape)

        return DenseResult(
            log_likelihood=totals.detach().double().nan_to_num(nan=-np.inf, neginf=-np.inf),
            arc_counts=arc_counts,
            states=look_up(on_device(self.column_states, device), utterances),
            weights=weights,
            scores=look_up(scores, utterances * longest + times),
        )


def dense_forward_backward(
    output: Output,
    features: Tensor,
    graphs: GraphArrays,
    offsets: np.ndarray,
    prunings: Sequence[Pruning],
    *,
    slots: int,
    memory: float,
) -> list[DenseResult]:
    """The posteriors of B utterances under each of `prunings`, whose beams are not used. Frames are scored once.

    Args:
        output: Gives the scores.
        features: [N, dimension], on the device.
        graphs: With weights that are not yet scaled.
        offsets: [B + 1], where each utterance's frames start.
        prunings: Each one's scale, semiring and least posterior.
        slots: Posteriors kept for each frame. A best path needs one, and gets no more.
        memory: Bytes for the whole batch. An utterance that needs more by itself has a launch to itself.
    """
    device = features.device
    ranks = scoring_ranks(output)
    arc_weights = [graphs.weights * np.float32(pruning.scale) for pruning in prunings]
    slot_counts = [1 if pruning.viterbi else slots for pruning in prunings]

    def run(utterances: np.ndarray) -> tuple[list[np.ndarray], list[DenseResult]]:
        launch = _Launch.of(utterances, graphs, offsets, ranks, device)
        own_features = features.index_select(0, on_device(launch.frames, device))
        scale = prunings[0].scale
        scores = chosen_scores(output, own_features, offsets_of(launch.lengths), launch.column_pdfs, scale=scale)
        results = []
        for pruning, weights, slot_count in zip(prunings, arc_weights, slot_counts):
            if pruning.scale != scale:
                scores.mul_(pruning.scale / scale)
                scale = pruning.scale
            results.append(launch.run(scores, weights, pruning, slot_count))
        return [launch.utterances, launch.arcs, launch.frames], results

    budget = _launch_budget(output, features, sum(slot_counts), memory)
    launches = cut_into_launches(np.diff(offsets), np.diff(graphs.state_offsets), budget)
    done = parallel_map(run, launches) if device.type == "cpu" else [run(launch) for launch in launches]
    numbers, results = zip(*done)
    by_utterance, by_arc, by_frame = (on_device(_inverse(np.concatenate(parts)), device) for parts in zip(*numbers))
    orders = DenseResult(by_utterance, by_arc, states=by_frame, weights=by_frame, scores=by_frame)
    return [
        DenseResult._make(torch.cat(parts).index_select(0, order) for order, *parts in zip(orders, *of_launches))
        for of_launches in zip(*results)
    ]


def _launch_budget(output: Output, features: Tensor, slots: int, memory: float) -> float:
    """Bytes for the trellises of one launch: what the batch's frames leave."""
    per_frame = frame_bytes(isinstance(output, DiagonalGmm), output.dimension) + slots * _BYTES_PER_SLOT
    budget = max(memory - len(features) * per_frame, memory * _LEAST_TRELLIS_SHARE)
    if features.device.type == "cpu":
        return min(budget / thread_count(), _CPU_LAUNCH_BYTES)
    return budget


def cut_into_launches(lengths: np.ndarray, state_counts: np.ndarray, budget: float) -> list[np.ndarray]:
    """The utterances of each launch, longest first: a GPU starts programs in order, and the longest take longest.

    >>> launches = cut_into_launches(np.array([100, 900, 110]), np.array([80, 700, 90]), budget=11e6)
    >>> [launch.tolist() for launch in launches]
    [[1], [2, 0]]
    """
    launches = []
    left = np.argsort(-lengths, kind="stable")
    while len(left):
        needed = trellis_bytes(lengths[left], state_counts[left])
        count = max(int(needed.searchsorted(budget, side="right")), 1)
        launches.append(left[:count])
        left = left[count:]
    return launches


def _members(offsets: np.ndarray, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The elements of the chosen `runs`, in turn, and the place in `runs` of each one's own.

    >>> elements, places = _members(np.array([0, 1, 4, 6]), runs=np.array([2, 0]))
    >>> elements.tolist(), places.tolist()
    ([4, 5, 0], [0, 0, 1])
    """
    firsts = offsets[runs]
    places, nth = expand(offsets[runs + 1] - firsts)
    return firsts[places] + nth, places


def _inverse(permutation: np.ndarray) -> np.ndarray:
    inverse = np.empty(len(permutation), np.int64)
    inverse[permutation] = np.arange(len(permutation))
    return inverse
