"""The choice among a computation's three forms: its PyTorch reference, its numba kernel and its Triton kernel."""

import importlib.util
import warnings
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Literal

import torch

from gmmhmm.kernels.probe import is_interpreted, triton_absence, triton_fault

Backend = Literal["auto", "reference", "numba", "triton"]


@cache
def has_triton(device: torch.device) -> bool:
    """Whether Triton's kernels run on this CUDA device. Warns, once, if it is installed and they do not."""
    fault = triton_fault(device)
    if fault and not triton_absence():
        warnings.warn(f"{fault} The far slower PyTorch reference runs instead.", stacklevel=1)
    return fault is None


def chosen_backend(name: Backend, device: torch.device) -> Backend:
    """What "auto" means on `device`, or else `name`. Raises `ValueError` if that cannot run there."""
    if name == "auto":
        if device.type == "cpu":
            return "numba"
        return "triton" if device.type == "cuda" and has_triton(device) else "reference"
    if name not in ("reference", "numba", "triton"):
        raise ValueError(f"backend must be 'auto', 'reference', 'numba' or 'triton', not {name!r}")
    if name == "numba" and device.type != "cpu":
        raise ValueError(f"backend 'numba' needs tensors on the CPU, not on {device}")
    if name == "triton":
        _require_triton(device)
    return name


def _require_triton(device: torch.device) -> None:
    if importlib.util.find_spec("triton") is None:
        raise ValueError("backend 'triton' needs the triton package; use backend='auto'")
    if device.type != "cuda":
        if not is_interpreted():
            raise ValueError(f"backend 'triton' needs tensors on a CUDA device, not on {device}")
    elif torch.cuda.is_available() and (fault := triton_fault(device)):
        raise ValueError(f"backend 'triton' cannot run: {fault}")


def launching_on(device: torch.device) -> AbstractContextManager[None]:
    """Goes around every Triton launch, which is made on the current device and not on that of its tensors."""
    if torch.cuda.is_available() and device.type == "cuda":
        return torch.cuda.device(device)
    return nullcontext()
