"""Triton's kernels without a GPU: launches that are recorded and then compiled, and checks run in its interpreter."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import torch

KERNELS = {
    "gmmhmm.ops.backends.triton_kernels": ("forward", "backward"),
    "gmmhmm.acoustic.triton_kernels": ("score_pdfs",),
    "gmmhmm.search.trellis.triton_kernels": ("fill_slots",),
    "gmmhmm.statistics.triton_kernels": ("add_entries", "score_entries"),
}
POINTERS = {torch.float32: "*fp32", torch.float64: "*fp64", torch.int32: "*i32", torch.int64: "*i64"}


class Recorder:
    """Stands in for a kernel, and adds the kernel and the arguments of each launch to a list."""

    def __init__(self, kernel, launches):
        self._kernel = kernel
        self._launches = launches

    def __getitem__(self, grid):
        return lambda **arguments: self._launches.append((self._kernel, arguments))


def record_launches(monkeypatch):
    """The list that launches go to from now on. They take tensors on any device, and compute nothing."""
    launches = []
    monkeypatch.setattr("gmmhmm.kernels.backends.is_interpreted", lambda: True)
    for module_name, names in KERNELS.items():
        module = importlib.import_module(module_name)
        for name in names:
            monkeypatch.setattr(module, name, Recorder(getattr(module, name), launches))
    return launches


def compiled_ptx(kernel, arguments, capability):
    """Build a launch's kernel for a GPU, all the way to a cubin."""
    import triton
    from triton.backends.compiler import GPUTarget
    from triton.compiler import ASTSource

    constants = {name: value for name, value in arguments.items() if name.isupper()}
    signature = dict.fromkeys(kernel.arg_names, "i32") | dict.fromkeys(constants, "constexpr")
    signature |= {name: "fp32" for name, x in arguments.items() if isinstance(x, float)}
    signature |= {name: POINTERS[x.dtype] for name, x in arguments.items() if torch.is_tensor(x)}
    options = {name: arguments[name] for name in ("num_warps", "num_stages")}
    compiled = triton.compile(ASTSource(kernel, signature, constants), GPUTarget("cuda", capability, 32), options)
    assert compiled.asm["cubin"] and f"sm_{capability}" in compiled.asm["ptx"]
    return compiled.asm["ptx"]


def run_interpreted(check):
    """Call a test module's function in a process of its own, since Triton chooses to interpret on import."""
    module = check.__module__
    command = [sys.executable, "-c", f"import {module}; {module}.{check.__name__}()"]
    environment = {**os.environ, "TRITON_INTERPRET": "1"}
    run = subprocess.run(command, cwd=Path(__file__).parent.parent, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
