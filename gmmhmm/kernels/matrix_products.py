"""The inner loop of every matrix product in the CPU kernels."""

import numpy as np
from numba.core.codegen import get_host_cpu_features

from gmmhmm.kernels.compilation import inline, u64
from gmmhmm.kernels.float32_lanes import LANES, fma, load, splat
from gmmhmm.kernels.vector_ir import Vector

FourVectors = tuple[Vector, Vector, Vector, Vector]

# Eight registers of running sums hide the latency of the multiply-add. With AVX-512 that takes eight vectors. Elsewhere
# four are enough, and eight would not fit.
_HOLDS_EIGHT_SUMS = "+avx512f" in get_host_cpu_features()


@inline
def _add_term(
    sums: FourVectors, rows: np.ndarray, starts: tuple[int, int, int, int], panel: np.ndarray, at: int, k: int
) -> FourVectors:
    weights = load(panel, at + k * LANES)
    return (
        fma(splat(rows[u64(starts[0] + k)]), weights, sums[0]),
        fma(splat(rows[u64(starts[1] + k)]), weights, sums[1]),
        fma(splat(rows[u64(starts[2] + k)]), weights, sums[2]),
        fma(splat(rows[u64(starts[3] + k)]), weights, sums[3]),
    )


@inline
def four_rows(
    rows: np.ndarray, starts: tuple[int, int, int, int], panel: np.ndarray, at: int, depth: int
) -> FourVectors:
    """Four rows of a flat array times the [depth, LANES] panel that begins at `at`. `depth` must be even.

    Lane j of result i is the sum over k < depth of `rows[starts[i] + k] * panel[at + k * LANES + j]`. Even and odd k
    are summed apart on every processor, so the rounding is the same on all.
    """
    zero = splat(0.0)
    even = odd = (zero, zero, zero, zero)
    for pair in range(depth >> 1):
        even = _add_term(even, rows, starts, panel, at, 2 * pair)
        if _HOLDS_EIGHT_SUMS:
            odd = _add_term(odd, rows, starts, panel, at, 2 * pair + 1)
    if not _HOLDS_EIGHT_SUMS:
        for pair in range(depth >> 1):
            odd = _add_term(odd, rows, starts, panel, at, 2 * pair + 1)
    return even[0] + odd[0], even[1] + odd[1], even[2] + odd[2], even[3] + odd[3]
