"""The hidden part of an HMM: where it starts, how it moves and, if it is semi-Markov, how long it stays."""

from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from gmmhmm import ops
from gmmhmm.acoustic.topology import shape_matrix
from gmmhmm.estimators.sequences import SequenceBatch
from gmmhmm.estimators.settings import TopologyName


@dataclass(frozen=True, eq=False)
class MarkovChain:
    """A number for each event of S states, on the CPU: its probability, the logarithm of that, or its count."""

    start: Tensor  # [S]
    transitions: Tensor  # [S, S]
    durations: Tensor | None = None  # [S, longest]

    def tensors(self) -> list[Tensor]:
        """The fields that are present, in order."""
        return [part for part in (self.start, self.transitions, self.durations) if part is not None]

    def map(self, function: Callable[[Tensor], Tensor]) -> "MarkovChain":
        """Apply `function` to every tensor."""
        return MarkovChain(*map(function, self.tensors()))

    def combine(self, other: "MarkovChain", function: Callable[[Tensor, Tensor], Tensor]) -> "MarkovChain":
        """Apply `function` to every tensor and its counterpart in `other`."""
        return MarkovChain(*map(function, self.tensors(), other.tensors()))


@dataclass(frozen=True, eq=False)
class StatePosteriors:
    """What forward-backward finds in one batch."""

    log_likelihoods: Tensor  # [sequences]
    occupancy: Tensor  # [N, S]
    counts: MarkovChain


def initial_chain(states: int, topology: TopologyName, max_duration: int | None) -> MarkovChain:
    """The chain that EM starts from. Its zeros, which stay zero, are the topology."""
    if topology == "ergodic":
        weights = torch.from_numpy(np.ones((states, states)))
        start = weights.new_ones(states)
    else:
        weights = torch.from_numpy(shape_matrix(states, topology)[:, :-1])  # the last column is the exit
        start = torch.eye(states).double()[0]

    durations = None
    if max_duration:
        # A state follows itself only if nothing else can.
        weights.fill_diagonal_(0)
        weights += torch.diag(weights.sum(1) == 0)
        durations = weights.new_full((states, max_duration), 1 / max_duration)
    return MarkovChain(start / start.sum(), weights / weights.sum(1, keepdim=True), durations)


def chain_graphs(log_chain: MarkovChain, device: torch.device) -> ops.Graphs:
    """The graph that all sequences share. They may end in any state."""
    final = torch.zeros_like(log_chain.start)
    graphs = ops.Graphs.from_dense(log_chain.start, log_chain.transitions, final)
    if log_chain.durations is not None:
        graphs = graphs.with_durations(log_chain.durations)
    return graphs.to(device)


def state_posteriors(log_chain: MarkovChain, batch: SequenceBatch, scores: Tensor) -> StatePosteriors:
    """Forward-backward over `scores` [N, S]. The occupancy and the counts are the log-likelihood's gradient."""
    with torch.inference_mode(False), torch.enable_grad():
        padded = batch.padded(scores).requires_grad_()
        log_chain = log_chain.map(lambda part: part.clone().requires_grad_())
        totals = ops.log_likelihood(padded, batch.lengths, chain_graphs(log_chain, scores.device))
        occupancy, *counts = torch.autograd.grad(totals, [padded, *log_chain.tensors()], torch.ones_like(totals))
    return StatePosteriors(totals.detach(), batch.unpadded(occupancy), MarkovChain(*counts))


def sample_states(chain: MarkovChain, length: int, generator: torch.Generator) -> Tensor:
    """A random path [length]. Its last visit may be cut short."""
    start = _cumulative(chain.start).tolist()
    transitions = _cumulative(chain.transitions).tolist()
    durations = None if chain.durations is None else _cumulative(chain.durations).tolist()
    path: list[int] = []
    for state_draw, duration_draw in torch.rand(length, 2, generator=generator, dtype=torch.float64).tolist():
        state = bisect(transitions[path[-1]] if path else start, state_draw)
        duration = 1 if durations is None else 1 + bisect(durations[state], duration_draw)
        path += [state] * duration
        if len(path) >= length:
            break
    return torch.tensor(path[:length])


def _cumulative(probabilities: Tensor) -> Tensor:
    """Running sums that end at exactly one, so that no draw falls beyond them."""
    sums = probabilities.cumsum(-1)
    return sums / sums[..., -1:]
