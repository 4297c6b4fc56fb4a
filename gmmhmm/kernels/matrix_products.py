"""The inner loop of every matrix product in the CPU kernels."""

from typing import Any

import numpy as np

from gmmhmm.kernels.compilation import inline
from gmmhmm.kernels.float32_lanes import LANES, fma, load, splat


@inline
def four_rows(rows: np.ndarray, starts: tuple[int, int, int, int], panel: np.ndarray, at: int, depth: int) -> Any:
    """Four rows of a flat array times the [depth, LANES] panel that begins at `at`. `depth` must be even.

    Eight independent sums hide the latency of the multiply-add.
    """
    a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0.0)
    a, b, c, d = np.uint64(starts[0]), np.uint64(starts[1]), np.uint64(starts[2]), np.uint64(starts[3])
    for pair in range(depth >> 1):
        even, odd = np.uint64(2 * pair), np.uint64(2 * pair + 1)  # unsigned: no test for negative indices
        first, second = load(panel, at + 2 * pair * LANES), load(panel, at + (2 * pair + 1) * LANES)
        a0, a1 = fma(splat(rows[a + even]), first, a0), fma(splat(rows[a + odd]), second, a1)
        b0, b1 = fma(splat(rows[b + even]), first, b0), fma(splat(rows[b + odd]), second, b1)
        c0, c1 = fma(splat(rows[c + even]), first, c0), fma(splat(rows[c + odd]), second, c1)
        d0, d1 = fma(splat(rows[d + even]), first, d0), fma(splat(rows[d + odd]), second, d1)
    return a0 + a1, b0 + b1, c0 + c1, d0 + d1
