"""How kernels are compiled.

numba's cache does not notice edits to a function that another file inlines: after changing one, delete the
`__pycache__` folders.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for use in kernels. They are untyped so that their results pass for `int` and `float`.
u64: Any = np.uint64  # an unsigned index needs no test for being negative
f32: Any = np.float32  # a Python float would widen float32 arithmetic


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and release the GIL."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inline(function: Function) -> Function:
    """Compile a helper of kernels to be inlined. It has no reference counting, so it must allocate nothing."""
    options: dict[str, Any] = {"error_model": "numpy", "forceinline": True, "_nrt": False}
    return cast(Function, numba.njit(**options)(function))
