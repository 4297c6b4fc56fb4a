"""Compiling a helper only as far as LLVM's intermediate form.

numba would optimise each helper and make machine code of it, and then do both again in every function that inlines it.
Helpers nest up to six deep. Here only the kernel is optimised, with all inside it.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _NoEngine:
    """Stands for the engine that runs machine code, which never sees a helper."""

    def set_env(self, name: str, environment: object) -> None:
        pass


class _UnoptimisedLibrary(JITCodeLibrary):
    """It can be linked into a kernel's library, and nothing else."""

    _codegen: Any

    @property
    def codegen(self) -> _NoEngine:
        return _NoEngine()

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout  # which linking checks

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class HelperCompiler(Compiler):
    """A `pipeline_class` for functions that have no wrapper for Python."""

    def compile_extra(self, function: Any) -> Any:
        state: Any = self.state
        state.library = _UnoptimisedLibrary(state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
