"""The inner loop of every matrix product in the CPU kernels."""

import numpy as np

from gmmhmm.kernels.compilation import inline
from gmmhmm.kernels.float32_lanes import LANES, fma, load, splat
from gmmhmm.kernels.vector_ir import Vector


@inline
def four_rows(
    rows: np.ndarray, starts: tuple[int, int, int, int], panel: np.ndarray, at: int, depth: int
) -> tuple[Vector, Vector, Vector, Vector]:
    """Four rows of a flat array times the [depth, LANES] panel that begins at `at`. `depth` must be even.

    Lane j of result i is the sum over k < depth of `rows[starts[i] + k] * panel[at + k * LANES + j]`. The rows a to d
    each keep one sum for even k and one for odd, since eight independent sums hide the latency of the multiply-add.
    """
    a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0.0)
    a, b, c, d = np.uint64(starts[0]), np.uint64(starts[1]), np.uint64(starts[2]), np.uint64(starts[3])
    for pair in range(depth >> 1):
        even, odd = np.uint64(2 * pair), np.uint64(2 * pair + 1)  # unsigned: no test for negative indices
        panel_even = load(panel, at + 2 * pair * LANES)
        panel_odd = load(panel, at + (2 * pair + 1) * LANES)
        a0, a1 = fma(splat(rows[a + even]), panel_even, a0), fma(splat(rows[a + odd]), panel_odd, a1)
        b0, b1 = fma(splat(rows[b + even]), panel_even, b0), fma(splat(rows[b + odd]), panel_odd, b1)
        c0, c1 = fma(splat(rows[c + even]), panel_even, c0), fma(splat(rows[c + odd]), panel_odd, c1)
        d0, d1 = fma(splat(rows[d + even]), panel_even, d0), fma(splat(rows[d + odd]), panel_odd, d1)
    return a0 + a1, b0 + b1, c0 + c1, d0 + d1
