"""Random graphs, and answers found by listing every path."""

from typing import NamedTuple

import numpy as np
import torch

from gmmhmm import ops


class Arcs(NamedTuple):
    source: np.ndarray
    target: np.ndarray
    columns: np.ndarray
    weight: torch.Tensor
    start: torch.Tensor
    final: torch.Tensor

    @property
    def weights(self):
        return self.weight, self.start, self.final

    def graphs(self):
        return ops.Graphs.from_arcs(
            self.source, self.target, self.weight, start=self.start, final=self.final, columns=self.columns
        )


def random_arcs(seed, states, width, *, silent=0.3, degree=2.5, shape="any"):
    """Arcs in no order, some of them parallel. `shape` is "any", "band" (left to right) or "dense"."""
    random = np.random.default_rng(seed)
    columns = np.where(random.random(states) < silent, -1, random.integers(width, size=states))
    columns[random.integers(states)] = width - 1
    source, target = random.integers(states, size=(2, int(states * degree)))
    every = np.arange(states)
    if shape == "band":
        target = np.concatenate([source + random.integers(5, size=len(source)), every, every + 1])
        target = target.clip(max=states - 1)
        source = np.concatenate([source, every, every])
    if shape == "dense":
        source, target = np.repeat(every, states), np.tile(every, states)
    rank = every if shape == "band" else random.permutation(states)
    acyclic = (columns[source] >= 0) | (columns[target] >= 0) | (rank[source] < rank[target])
    kept = random.permutation(np.flatnonzero(acyclic))

    def weights(size, closed):
        return torch.tensor(np.where(closed, -np.inf, random.normal(size=size) - 1), requires_grad=True)

    return Arcs(
        source=source[kept],
        target=target[kept],
        columns=columns,
        weight=weights(len(kept), closed=random.random(len(kept)) < (0.1 if shape == "any" else 0)),
        start=weights(states, closed=every > 2 if shape == "band" else random.random(states) < 0.3),
        final=weights(states, closed=random.random(states) < 0.3),
    )


def random_scores(seed, lengths, width, dtype=torch.float64):
    """The padding is NaN."""
    generator = torch.Generator().manual_seed(seed)
    scores = 2 * torch.randn(len(lengths), max(lengths) + 1, width, generator=generator, dtype=dtype)
    for row, length in zip(scores, lengths):
        row[length:] = torch.nan
    return scores.requires_grad_()


def every_path(scores, arcs, durations=None):
    """The score and emitting states of each path over `scores` [T, P]."""

    def visit(state, score, visited):
        stays = [(0, 0.0)] if arcs.columns[state] < 0 else [(1, 0.0)]
        if durations is not None and arcs.columns[state] >= 0:
            stays = enumerate(durations[state], 1)
        for frames, weight in stays:
            end = len(visited) + frames
            if end > len(scores) or score == -np.inf:
                continue
            after = score + weight + scores[len(visited) : end, arcs.columns[state]].sum()
            states = visited + [state] * frames
            if end == len(scores) and after + arcs.final[state] > -np.inf:
                yield after + arcs.final[state], states
            for arc in np.flatnonzero(arcs.source == state):
                yield from visit(int(arcs.target[arc]), after + arcs.weight[arc], states)

    return [path for state, start in enumerate(arcs.start) for path in visit(state, start, [])]


def gradients(total, inputs):
    """With a different upstream gradient for each utterance."""
    upstream = torch.linspace(-1, 2, len(total), dtype=torch.float64).to(total)
    found = torch.autograd.grad(total, inputs, upstream, allow_unused=True, retain_graph=True)
    return [torch.zeros_like(x) if gradient is None else gradient for x, gradient in zip(inputs, found)]


def chain(states, dtype=torch.float32):
    """A left-to-right HMM in which every arc has probability one half, and state s reads column s."""
    ends = torch.eye(states, dtype=dtype).log()
    steps = torch.eye(states, dtype=dtype) + torch.ones(states - 1, dtype=dtype).diag(1)
    return ops.Graphs.from_dense(ends[0], (steps / 2).log(), ends[-1])


def assert_matches_reference(backend, parts, lengths, width, *, dtype=torch.float64, device="cpu", beam=None):
    """Values, paths and all gradients, in both semirings."""
    scores = random_scores(len(parts), lengths, width, dtype)
    inputs = [scores, *(tensor for arcs in parts for tensor in arcs.weights)]
    graphs = ops.Graphs.batch([arcs.graphs() for arcs in parts])

    def answers(backend, device):
        arguments = scores.to(device), lengths, graphs.to(device)
        total = ops.log_likelihood(*arguments, beam=beam, backend=backend).cpu()
        best, states = ops.viterbi(*arguments, beam=beam, backend=backend)
        return [total, best.cpu(), states.cpu(), *gradients(total, inputs), *gradients(best, inputs)]

    expected = answers("reference", "cpu")
    assert expected[0].isfinite().any()
    tolerance = 1e-10 if dtype == torch.float64 else 1e-5
    torch.testing.assert_close(answers(backend, device), expected, atol=tolerance, rtol=tolerance)
