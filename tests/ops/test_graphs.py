"""Building graphs, the forms that arguments take, and the errors for wrong ones."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from gmmhmm import ops
from tests.ops.cases import chain, random_scores


def build(**changes):
    arguments = {
        "source": [0, 1],
        "target": [1, 2],
        "weight": torch.zeros(2),
        "start": torch.zeros(3),
        "final": torch.zeros(3),
        "columns": [0, 1, 0],
    }
    return ops.Graphs.from_arcs(**arguments | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"source": [0, 3]}, "arc 1 has source 3"),
        ({"target": [-1, 2]}, "arc 0 has target -1"),
        ({"target": [1]}, "2 arcs but target has 1"),
        ({"source": [0.0, 1.0]}, "source must be a vector of integers"),
        ({"columns": [0, -2, 0]}, "state 1 reads column -2"),
        ({"weight": torch.zeros(3)}, r"weight must have shape \[2\]"),
        ({"final": torch.zeros(1, 3)}, r"final must have shape \[3\]"),
        ({"state_offsets": [0, 2, 3]}, "arc 1 joins states of different graphs"),
        ({"state_offsets": [0, 2]}, "must rise from 0 to 3"),
        ({"state_offsets": [0, 0, 3]}, "every graph needs a state"),
        ({"target": [1, 0], "columns": [-1, -1, 0]}, "cycle of non-emitting states"),
        ({"target": [1, 1], "columns": [0, -1, 0]}, "state 1 is on or after a cycle"),
    ],
)
def test_malformed_graphs(changes, message):
    with pytest.raises(ValueError, match=message):
        build(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lengths": [4, 5]}, r"lengths\[1\] is 5"),
        ({"lengths": [-1, 2]}, r"lengths\[0\] is -1"),
        ({"lengths": [4]}, "1 lengths for 2 utterances"),
        ({"lengths": torch.ones(2)}, "lengths must be a vector of integers"),
        ({"scores": torch.zeros(2, 4, 1)}, "state 1 reads column 1, but scores has 1"),
        ({"scores": torch.zeros(4, 2)}, "scores must have shape"),
        ({"scores": torch.zeros(2, 4, 2, dtype=torch.int64)}, "floating-point"),
        ({"graphs": ops.Graphs.batch([build()] * 3)}, "3 graphs for 2 utterances"),
        ({"graphs": [build()] * 2}, "Graphs.batch joins a list"),
        ({"beam": float("nan")}, "beam must be"),
        ({"semiring": "tropical"}, "semiring must be"),
        ({"backend": "cuda"}, "backend must be"),
    ],
)
def test_malformed_calls(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ops.log_likelihood(**{"scores": torch.zeros(2, 4, 2), "lengths": [4, 2], "graphs": build()} | changes)


@pytest.mark.parametrize("shapes", [[(3,), (3, 2), (3,)], [(2, 3), (4, 3, 3), (3,)], [(3,), (3, 3), (1,)]])
def test_malformed_dense_graphs(shapes):
    with pytest.raises(ValueError, match="must have shapes"):
        ops.Graphs.from_dense(*map(torch.zeros, shapes))


def test_malformed_durations():
    with pytest.raises(ValueError, match=r"durations must have shape \[3, D\]"):
        build().with_durations(torch.zeros(2, 4))


def test_later_edits_to_the_arrays_do_not_reach_the_graph():
    columns = np.array([0, 1, 0])
    graphs = build(columns=columns)
    columns[1] = 10**9
    assert ops.viterbi(torch.tensor([[[0.0, 1]]]), [1], graphs)[1].tolist() == [[1]]


def test_geometric_durations_equal_self_loops():
    scores = random_scores(0, lengths=[12, 7], width=4)
    looped = chain(4, torch.float64)
    steps = torch.tensor([-np.inf, np.log(0.5)] * 3 + [-np.inf], dtype=torch.float64)
    durations = torch.arange(12).double().expand(4, 12) * np.log(0.5)
    timed = dataclasses.replace(looped, weight=steps)
    for op in (ops.log_likelihood, ops.viterbi):
        assert_close(op(scores, [12, 7], timed.with_durations(durations)), op(scores, [12, 7], looped))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_and_strided_scores(dtype):
    scores = random_scores(0, [6, 6], 3).detach().to(dtype).transpose(0, 1).contiguous().requires_grad_()
    total = ops.log_likelihood(scores.transpose(0, 1), torch.tensor([6, 6], dtype=torch.int32), chain(3))
    assert_close(total, ops.log_likelihood(scores.transpose(0, 1).float().contiguous(), [6, 6], chain(3)))
    total.sum().backward()
    assert_close(scores.grad.sum(2)[:6], torch.ones(6, 2, dtype=dtype))


@pytest.mark.parametrize("backend", ["reference", "numba"])
def test_no_utterances_no_frames_and_no_arcs(backend):
    graphs = build(source=[], target=[], weight=torch.zeros(0), columns=[-1, -1, -1])
    assert ops.viterbi(torch.zeros(0, 4, 2), [], graphs, backend=backend)[1].shape == (0, 4)
    total = ops.log_likelihood(torch.zeros(1, 0, 2, requires_grad=True), [0], graphs, backend=backend)
    assert total.item() == pytest.approx(np.log(3))
    assert ops.log_likelihood(torch.zeros(1, 1, 2), [1], graphs, backend=backend).item() == -np.inf


def test_training_after_inference_mode():
    graphs = build(weight=torch.zeros(2, requires_grad=True))
    with torch.inference_mode():
        ops.viterbi(torch.zeros(1, 3, 2), [3], graphs)
    ops.log_likelihood(torch.zeros(1, 3, 2), [3], graphs).backward()
    assert graphs.weight.grad.tolist() == [1, 1]


def test_import_loads_no_backend():
    code = "import sys, gmmhmm.ops; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split()
    assert "gmmhmm.ops" in modules
    assert not {"triton", "gmmhmm.ops.backends.cpu", "gmmhmm.ops.backends.gpu"} & set(modules)
