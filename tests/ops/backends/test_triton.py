"""The Triton kernels: interpreted, compiled, given fake CUDA tensors and, where there is a GPU, run."""

import importlib

import numpy as np
import pytest
import torch

from gmmhmm import ops
from tests.launches import compiled_ptx, record_launches, run_interpreted
from tests.ops.cases import assert_matches_reference, chain, random_arcs

pytest.importorskip("triton", minversion="3")
gpu = importlib.import_module("gmmhmm.ops.backends.gpu")


@pytest.fixture
def launches(monkeypatch):
    return record_launches(monkeypatch)


def check_interpreted():
    gpu._MAX_BLOCK_SIZE = 32
    for sizes, shape, beam, dtype in [([45], "any", None, torch.float64), ([1, 47, 7], "band", 3.0, torch.float32)]:
        parts = [random_arcs(seed=size, states=size, width=5, silent=0.15, degree=1, shape=shape) for size in sizes]
        assert_matches_reference("triton", parts, lengths=[1, 3, 0], width=5, dtype=dtype, beam=beam)

    # Without gradients only two frames are kept. The rows tie, trail far behind, have no path, and hold NaN.
    scores = torch.zeros(4, 6, 3)
    scores[1, :, 1:] = -1000
    scores[3, 2, 1] = np.nan
    for op in (ops.log_likelihood, ops.viterbi):
        answers = [op(scores, [6, 5, 2, 4], chain(3), backend=name) for name in ("triton", "reference")]
        torch.testing.assert_close(*answers, equal_nan=True)


@pytest.mark.slow
def test_interpreter_matches_reference():
    run_interpreted(check_interpreted)


@pytest.mark.parametrize(
    ("capability", "op", "dtype", "beam", "states"),
    [
        (80, ops.log_likelihood, torch.float32, 10, 300),
        (80, ops.viterbi, torch.float64, None, 3),
        (90, ops.log_likelihood, torch.float64, None, 3),
        (90, ops.viterbi, torch.float32, 10, 600),
    ],
)
def test_compiles_as_launched(launches, capability, op, dtype, beam, states):
    graphs = chain(states)
    graphs.weight.requires_grad_()
    op(torch.zeros(2, 3, states, dtype=dtype, requires_grad=True), [3, 2], graphs, beam=beam, backend="triton")
    assert len(launches) == 2
    for kernel, arguments in launches:
        assert compiled_ptx(kernel, arguments, capability)


@pytest.mark.parametrize("backend", ["triton", "reference"])
def test_everything_stays_on_the_device(launches, backend):
    """Fake tensors refuse to mix devices, and have no values to hand to the host."""
    from torch._subclasses import FakeTensorMode

    arcs = random_arcs(0, states=9, width=4)
    with FakeTensorMode():
        weight, start, final = (torch.zeros(len(part), device="cuda", requires_grad=True) for part in arcs.weights)
        graphs = arcs._replace(weight=weight, start=start, final=final).graphs()
        graphs = ops.Graphs.batch([graphs, graphs]).with_durations(torch.zeros(18, 2, device="cuda"))
        scores = torch.zeros(2, 3, 4, device="cuda", requires_grad=True)
        best, states = ops.viterbi(scores, [3, 2], graphs, beam=5, backend=backend)
        # Called directly, because autograd's engine wants a real device.
        results = [best, states, *best.grad_fn.apply(torch.ones_like(best), None)]
    passed = [x for _, arguments in launches for x in arguments.values()]
    assert bool(passed) == (backend == "triton")
    assert {x.device.type for x in [*results, *passed] if torch.is_tensor(x)} == {"cuda"}


def test_cpu_scores_are_refused():
    with pytest.raises(ValueError, match="CUDA device"):
        ops.log_likelihood(torch.zeros(1, 2, 2), [2], chain(2), backend="triton")


@pytest.mark.cuda
@pytest.mark.parametrize("backend", ["triton", "reference"])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("beam", [None, 6.0])
@pytest.mark.parametrize(("sizes", "shape"), [([2500], "any"), ([65], "dense"), ([1, 33, 1300, 257], "band")])
def test_gpu_matches_reference(sizes, shape, beam, dtype, backend):
    parts = [random_arcs(seed=size, states=size, width=19, silent=0.1, shape=shape) for size in sizes]
    assert_matches_reference(backend, parts, [13, 0, 200, 77], 19, dtype=dtype, beam=beam, device="cuda")


@pytest.mark.cuda
def test_gpu_never_synchronises():
    scores = torch.zeros(2, 9, 4, device="cuda", requires_grad=True)
    graphs = chain(4).to("cuda")
    graphs.weight.requires_grad_()
    torch.cuda.set_sync_debug_mode("error")
    try:
        ops.log_likelihood(scores, [9, 5], ops.Graphs.batch([graphs, graphs])).sum().backward()
    finally:
        torch.cuda.set_sync_debug_mode("default")
    assert scores.grad.sum().item() == pytest.approx(14)
