"""The vector primitives against numpy."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gmmhmm.kernels import float32_lanes, float64_lanes


# None of these is cached, since a cache would outlive an edit to the primitives.
@numba.njit
def float32_exp_and_log(x, exps, logs):
    for first in range(0, len(x), float32_lanes.LANES):
        float32_lanes.store(exps, first, float32_lanes.exp(float32_lanes.load(x, first)))
        float32_lanes.store(logs, first, float32_lanes.log(float32_lanes.load(x, first)))


@numba.njit
def float64_exp_and_log(x, exps, logs):
    for first in range(0, len(x), float32_lanes.LANES):
        float64_lanes.store(exps, first, float64_lanes.exp(float64_lanes.load(x, first), x))
        float64_lanes.store(logs, first, float64_lanes.log(float64_lanes.load(x, first), x))


@numba.njit
def arithmetic(x, out):
    a, b = float32_lanes.load(x, 1), float32_lanes.load(x, 19)
    float32_lanes.store(out, 0, (a + b) * a - float32_lanes.splat(3))
    float32_lanes.store(out, 16, float32_lanes.fma(a, b, a))
    float32_lanes.store(out, 32, float32_lanes.maximum(a, b))
    a += b
    a *= b
    a -= b
    float32_lanes.store(out, 48, a)
    return float32_lanes.total(b), float32_lanes.greatest(b)


@numba.njit
def double_where_indexed(x, indices):
    value = float64_lanes.gather(x, 2, indices, 1)
    float64_lanes.scatter_add(x, 2, indices, 1, value)
    return float64_lanes.total(value), float64_lanes.greatest(value)


def evaluate(function, values, dtype):
    x = np.resize(np.asarray(values, dtype), -(-len(values) // 16) * 16)
    exps, logs = np.empty_like(x), np.empty_like(x)
    function(x, exps, logs)
    return x.astype(np.float64), exps, logs


@pytest.mark.parametrize(
    ("function", "dtype", "low", "high", "tolerance"),
    [(float32_exp_and_log, np.float32, -79.9, 87.9, 3e-7), (float64_exp_and_log, np.float64, -299, 0, 2e-14)],
)
def test_exp_and_log(function, dtype, low, high, tolerance):
    x, exps, _ = evaluate(function, np.linspace(low, high, 100_000), dtype)
    assert_allclose(exps, np.exp(x), rtol=tolerance)
    x, _, logs = evaluate(function, np.r_[np.geomspace(1e-37, 1e38, 50_000), np.linspace(0.5, 2, 50_000)], dtype)
    assert_allclose(logs, np.log(x), rtol=tolerance)
    assert_array_equal(evaluate(function, [0, low - 2, -np.inf, np.nan], dtype)[1][:4], [1, 0, 0, 0])


def test_log_of_zero_and_one():
    assert_array_equal(evaluate(float32_exp_and_log, [0, 1], np.float32)[2][:2], [-np.inf, 0])


def test_arithmetic_at_unaligned_flat_offsets():
    x = np.random.default_rng(0).integers(-50, 50, (5, 7)).astype(np.float32)
    x.flat[3] = np.nan
    a, b = x.flat[1:17], x.flat[19:35]
    out = np.empty((4, 16), np.float32)
    assert arithmetic(x, out) == (b.sum(), b.max())
    assert_array_equal(out, [(a + b) * a - 3, a * b + a, np.fmax(a, b), (a + b) * b - b])


def test_gather_and_scatter_with_repeated_indices():
    x = np.arange(9.0)
    indices = np.random.default_rng(0).integers(7, size=17).astype(np.int32)
    chosen = indices[1:] + 2
    assert double_where_indexed(x, indices) == (chosen.sum(), chosen.max())
    assert_array_equal(x, np.arange(9) * (1 + np.bincount(chosen, minlength=9)))
