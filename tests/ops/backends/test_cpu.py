"""The numba kernels against the reference."""

import dataclasses

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from gmmhmm import ops
from gmmhmm.ops.backends import cpu
from tests.ops.cases import assert_matches_reference, chain, gradients, random_arcs, random_scores


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("beam", [None, 6.0])
@pytest.mark.parametrize("shape", ["any", "band", "dense"])
@pytest.mark.parametrize(("sizes", "silent"), [([1], 0), ([16], 0), ([53], 0), ([37], 0.3), ([17, 2, 70, 33, 15], 0.2)])
def test_matches_reference(sizes, silent, shape, beam, dtype):
    parts = [random_arcs(seed=size, states=size, width=19, silent=silent, shape=shape) for size in sizes]
    assert_matches_reference("numba", parts, lengths=[13, 1, 24, 0, 7], width=19, dtype=dtype, beam=beam)


@pytest.mark.parametrize("states", [5, 17, 32, 47])
def test_ties_break_as_in_the_reference(states):
    scores = torch.zeros(2, 50, states)
    ergodic = ops.Graphs.from_dense(torch.zeros(states), torch.zeros(states, states), torch.zeros(states))
    graphs = ops.Graphs.batch([chain(states), ergodic])
    actual = ops.viterbi(scores, [50, 9], graphs, backend="numba")
    expected = ops.viterbi(scores, [50, 9], graphs, backend="reference")
    assert_close(actual, expected)


def test_threads_and_a_trellis_that_must_grow_change_nothing(monkeypatch):
    lengths = [20, 45, 3, 60, 41]
    scores = random_scores(0, lengths, width=9)
    arcs = random_arcs(0, states=60, width=9, shape="band")

    def answers():
        total = ops.log_likelihood(scores, lengths, arcs.graphs(), beam=12)
        return [total, *gradients(total, [scores, *arcs.weights])]

    expected = answers()
    monkeypatch.setattr(cpu, "_INITIAL_TRELLIS_SIZE", 16)
    monkeypatch.setattr(cpu, "_MIN_PARALLEL_WORK", 0)
    monkeypatch.setattr(cpu, "thread_count", lambda: 3)
    assert_close(answers(), expected, atol=0, rtol=0)


def test_a_beam_follows_a_graph_whose_full_trellis_would_take_eighty_gigabytes():
    size = 100_000
    states = np.arange(size)
    start, final = torch.full((2, size), -np.inf)
    start[0] = final[-1] = 0
    graphs = ops.Graphs.from_arcs(
        np.concatenate([states, states[:-1]]),
        np.concatenate([states, states[1:]]),
        torch.zeros(2 * size - 1),
        start=start,
        final=final,
        columns=states % 7,
    )
    scores = 10 * torch.eye(7)[states % 7][None]
    assert ops.viterbi(scores, [size], graphs, beam=5)[1][0].tolist() == states.tolist()


@pytest.mark.parametrize("name", ["weight", "start", "final"])
def test_a_nan_weight_shows_in_its_own_total(name):
    weights = getattr(chain(3), name).clone()
    weights[1] = np.nan
    graphs = ops.Graphs.batch([chain(3), dataclasses.replace(chain(3), **{name: weights})])
    assert ops.log_likelihood(torch.zeros(2, 5, 3), [5, 5], graphs).isnan().tolist() == [False, True]


def test_columns_that_no_state_reads_may_hold_nan():
    scores = torch.zeros(2, 40, 40)
    scores[0, :, 19:] = np.nan
    total = ops.log_likelihood(scores, [19, 40], ops.Graphs.batch([chain(19), chain(40)]))
    assert total.tolist() == pytest.approx([18 * np.log(0.5), 39 * np.log(0.5)])


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("spread", [1, 30, 1000])
def test_scaled_probabilities_give_way_where_they_would_underflow(spread, dtype):
    parts = [random_arcs(0, 40, 40, silent=0.1, degree=9), random_arcs(1, 21, 40, silent=0, shape="dense")]
    scores = (spread * random_scores(0, [30, 30], 40, dtype)).detach().requires_grad_()
    graphs = ops.Graphs.batch([arcs._replace(weight=spread * arcs.weight).graphs() for arcs in parts])

    def answers(backend):
        total = ops.log_likelihood(scores, [30, 30], graphs, backend=backend)
        return [total, *gradients(total, [scores, graphs.weight])]

    assert_close(answers("numba"), answers("reference"), atol=1e-5, rtol=1e-6)
