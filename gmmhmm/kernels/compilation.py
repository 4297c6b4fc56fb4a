"""How kernels are compiled.

numba's cache does not notice edits to a function that another file inlines: after changing one, delete the
`__pycache__` folders.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

# Casts in kernels. An unsigned index needs no test for being negative, and a Python float would widen a float32.
u64: Any = np.uint64


f32: Any = np.float32


Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and release the GIL."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inline(function: Function) -> Function:
    """A helper of kernels that allocates nothing, compiled without reference counting and inlined."""
    options: dict[str, Any] = {"error_model": "numpy", "forceinline": True, "_nrt": False}
    return cast(Function, numba.njit(**options)(function))
