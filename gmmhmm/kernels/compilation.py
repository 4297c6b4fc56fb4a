"""How kernels are compiled.

numba's cache does not notice edits to a function that another file inlines: after changing one, delete the
`__pycache__` folders.
"""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys

from gmmhmm.cache import is_writable, private_temporary_folder, users_cache_folder
from gmmhmm.kernels.helper_compiler import HelperCompiler
from gmmhmm.progress import explain_wait

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for use in kernels. They are untyped so that their results pass for `int` and `float`.
u64: Any = np.uint64  # an unsigned index needs no test for being negative
f32: Any = np.float32  # a Python float would widen float32 arithmetic

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}  # a wrapper takes long to compile


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk if there is anywhere to write it, and release the GIL."""
    return _cached(function, _OPTIONS)


def lean_kernel(function: Function) -> Function:
    """A `kernel` that allocates nothing. It counts no references, so one that takes many arrays compiles sooner."""
    return _cached(function, _OPTIONS | {"_nrt": False})


def _cached(function: Function, options: dict[str, Any]) -> Function:
    compiled: Any = numba.njit(nogil=True, **options)(function)
    folder = _cache_setting(Path(inspect.getfile(function)).parent)
    compiled._cache = _NoCache()
    if folder is not None:
        with suppress(RuntimeError):  # numba found no place for it, as when there is no source file
            compiled._cache = _OptionalCache(function, folder)  # as `cache=True` does
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a helper that only kernels call, to be inlined. It counts no references, so it must allocate nothing."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(pipeline_class=HelperCompiler, **options)(function))


def awaits_caching(compiled: Any) -> bool:
    """Whether a kernel can be kept on disk, and is not there yet."""
    return isinstance(getattr(compiled, "_cache", None), _OptionalCache) and compiled._cache.is_empty


class _NoCache(NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        explain_wait("Compiling kernels, as every run will until NUMBA_CACHE_DIR names a folder that can keep them.")


class _OptionalCache(FunctionCache):
    """numba's cache in a folder of our choice. If that is full or unreadable, the kernel is compiled again."""

    def __init__(self, function: Callable[..., Any], folder: str) -> None:
        config: Any = numba.config
        users_setting = config.CACHE_DIR
        config.CACHE_DIR = folder  # only for now, since other packages' kernels are not ours to move
        try:
            super().__init__(function)
        finally:
            config.CACHE_DIR = users_setting

    @property
    def is_empty(self) -> bool:
        with suppress(OSError):
            return not cast(Any, self)._cache_file._load_index()
        return False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba's own method first imports all that its compiler needs, which takes longer than most short jobs.
        rtsys.initialize(target_context)
        loaded = None
        with suppress(OSError):
            loaded = cast(Any, self)._load_overload(sig, target_context)
        if loaded is None:
            explain_wait("Compiling kernels for this processor, which takes some seconds. Later runs will reuse them.")
        return loaded

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


@cache
def _cache_setting(source_folder: Path) -> str | None:
    """numba's CACHE_DIR for the kernels of a package: empty for its `__pycache__`, or None if nothing can be written.

    Left to itself, numba raises in that case, and for a user with no home it makes a folder called `~`.
    """
    chosen = cast(Any, numba.config).CACHE_DIR
    if chosen and is_writable(Path(chosen)):
        return chosen
    if is_writable(source_folder / "__pycache__"):
        return ""
    for find_parent in (users_cache_folder, private_temporary_folder):
        parent = find_parent()
        if parent and is_writable(parent / "numba"):
            return str(parent / "numba")
    return None
