"""No route to a second derivative gives zero in silence, and first derivatives are unharmed."""

import pytest
import torch
from torch.autograd import functional
from torch.testing import assert_close

from gmmhmm import ops

pytestmark = pytest.mark.parametrize("backend", ["reference", "numba"])


@pytest.fixture(params=["log_likelihood", "viterbi"])
def totals(request, backend):
    def totals(scores, transitions):
        ends = torch.zeros(2, dtype=torch.float64)
        graphs = ops.Graphs.from_dense(ends, transitions, ends)
        result = getattr(ops, request.param)(scores, [4, 3], graphs, backend=backend)
        return result[0] if request.param == "viterbi" else result

    return totals


@pytest.fixture
def inputs():
    generator = torch.Generator().manual_seed(0)
    shapes = [(2, 4, 2), (2, 2)]
    return tuple(torch.randn(shape, generator=generator, dtype=torch.float64).requires_grad_() for shape in shapes)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("second", [0, 1])
def test_a_gradient_penalty_raises(totals, inputs, first, second):
    (gradient,) = torch.autograd.grad(totals(*inputs).sum(), inputs[first], create_graph=True)
    loss = inputs[second].square().sum() + gradient.square().sum()
    with pytest.raises(RuntimeError, match="no second derivative"):
        torch.autograd.grad(loss, inputs[second])


def test_hessians_and_their_products_raise(totals, inputs):
    def total(*inputs):
        return totals(*inputs).sum()

    with pytest.raises(RuntimeError, match="no second derivative"):
        functional.hessian(total, inputs)
    for product in (functional.hvp, functional.vhp):
        with pytest.raises(RuntimeError, match="no second derivative"):
            product(total, inputs, inputs)


def test_function_transforms_raise(totals, inputs):
    func = pytest.importorskip("torch.func")
    scores, transitions = (tensor.detach() for tensor in inputs)
    for transform in (func.hessian, lambda function: func.jacrev(func.grad(function))):
        with pytest.raises(RuntimeError):
            transform(lambda scores: totals(scores, transitions).sum())(scores)


def test_first_derivatives_are_the_same_with_create_graph(totals, inputs):
    expected = torch.autograd.grad(totals(*inputs).square().sum(), inputs)
    loss = totals(*inputs).square().sum()
    for _ in range(2):  # the second time, the posteriors are computed again
        assert_close(torch.autograd.grad(loss, inputs, create_graph=True), expected)


def test_a_directional_derivative_by_two_backward_passes_is_right(totals, inputs):
    jacobians = functional.jacobian(totals, inputs)
    expected = sum((jacobian * direction).flatten(1).sum(1) for jacobian, direction in zip(jacobians, inputs))
    assert_close(functional.jvp(totals, inputs, inputs)[1], expected)
