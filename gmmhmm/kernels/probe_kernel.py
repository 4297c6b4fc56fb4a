"""The least Triton kernel that shows whether Triton can build and launch."""

# Triton reads an annotation as part of a kernel's signature, so only constants have one.
# mypy: allow-untyped-defs, allow-incomplete-defs

import triton
import triton.language as tl


@triton.jit
def sum_of_squares(values, total, SIZE: tl.constexpr):
    """One program, which reads `values` [SIZE] and writes `total` [1]."""
    block = tl.load(values + tl.arange(0, SIZE))
    tl.store(total, tl.sum(block * block))
