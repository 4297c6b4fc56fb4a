"""One tiny launch with a known result, which shows whether a device works before anything depends on it.

That torch lists a GPU shows little: it may have no code for the card, and Triton needs a C compiler at run time.
"""

import importlib
import importlib.util
import os
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import cache

import torch

from gmmhmm.errors import UserError

_OLDEST_TRITON = 3  # major version
_OLDEST_CAPABILITY = (7, 0)  # for an older card, Triton's compiler may abort the process
_SIZE = 32
_SUM_OF_SQUARES = 10416.0  # of 0 to 31

# What to do about an error whose text matches.
_REMEDIES = {
    r"C compiler|Python\.h|\b(gcc|cc|clang)\b": (
        "Triton needs a C compiler and Python's headers: install gcc and python3-dev, or name a compiler in CC."
    ),
    r"no kernel image|not compatible|driver.*(too old|insufficient)|not compiled with CUDA": (
        "Install a build of torch that suits this card and its driver."
    ),
    r"out of memory|busy or unavailable": "Another program may hold the GPU: choose one with CUDA_VISIBLE_DEVICES.",
    r"Permission denied|Read-only file system|No space left": (
        "Triton keeps its kernels on disk: set TRITON_CACHE_DIR to a folder that can be written."
    ),
}


def torch_fault(device: torch.device) -> str | None:
    """Why torch cannot compute on `device`, with any remedy, or None if it can."""
    try:
        row = torch.arange(_SIZE, dtype=torch.float32, device=device)[None]
        with torch.autocast(device.type, enabled=False):
            total = float(row @ row.T)  # a product, since the library that does those can be missing by itself
    except Exception as error:  # torch raises AssertionError and others, as well as RuntimeError
        return _explained(f"torch cannot compute on {device}", error)
    return _wrong_result("torch", device, total)


@cache
def triton_absence() -> str | None:
    """Why there is no Triton to try, as on Windows or beside an old torch, or None if there is one."""
    if importlib.util.find_spec("triton") is None:
        return "Triton is not installed. It comes with the CUDA builds of torch for Linux."
    try:
        version = importlib.import_module("triton").__version__
    except Exception:
        return None  # it is there but broken, which `triton_fault` reports
    if int(version.split(".")[0]) < _OLDEST_TRITON:
        return f"Triton {version} is older than {_OLDEST_TRITON}.0. A newer torch brings a newer one."
    return None


def triton_fault(device: torch.device) -> str | None:
    """Why Triton's kernels cannot run on `device`, with any remedy, or None if they can.

    The first call for a device compiles a kernel and waits for its result. Later calls cost nothing.
    """
    return triton_absence() or _launch_fault(device)


def usable_device(name: str | torch.device) -> torch.device:
    """The device that a caller names. Raises `UserError` if there is none such, or torch cannot compute on it."""
    try:
        device = torch.device(name)
    except (RuntimeError, TypeError):
        raise UserError(f"device={name!r} is no device. Use 'cpu', 'cuda' or one such as 'cuda:1'.") from None
    if device.type != "cpu" and (fault := torch_fault(device)):
        raise UserError(f"{fault} Use device='cpu', or see `gmmhmm doctor`.")
    return device


def is_interpreted() -> bool:
    """Whether Triton's interpreter stands in for its compiler, so that its kernels take tensors on the CPU."""
    return os.environ.get("TRITON_INTERPRET") == "1"


@cache
def _launch_fault(device: torch.device) -> str | None:
    # A new thread has none of the caller's modes, such as fake tensors or a transform of torch.func.
    with ThreadPoolExecutor(max_workers=1) as thread:
        return thread.submit(_launch, device).result()


def _launch(device: torch.device) -> str | None:
    is_gpu = device.type == "cuda"
    try:
        if is_gpu and (capability := torch.cuda.get_device_capability(device)) < _OLDEST_CAPABILITY:
            return "Triton does not support this card, whose compute capability is {}.{}.".format(*capability)
        from gmmhmm.kernels.probe_kernel import sum_of_squares

        values = torch.arange(_SIZE, dtype=torch.float32, device=device)
        total = values.new_zeros(1)
        with torch.cuda.device(values.device) if is_gpu else nullcontext():  # Triton launches on the current one
            sum_of_squares[(1,)](values, total, SIZE=_SIZE)
        return _wrong_result("Triton", device, float(total))
    except Exception as error:
        return _explained(f"Triton cannot run a kernel on {device}", error)


def _wrong_result(library: str, device: torch.device, total: float) -> str | None:
    if total == _SUM_OF_SQUARES:
        return None
    return f"{library} gave {total:g} for a sum of {_SUM_OF_SQUARES:g} on {device}. Check the card and its driver."


def _explained(what: str, error: Exception) -> str:
    """One line: what failed, the library's own first words, and a remedy if one is known."""
    text = str(error).strip()
    command = getattr(error, "cmd", None)  # of a compiler that failed, and far too long to quote
    if isinstance(command, list):
        text = f"{os.path.basename(command[0])} failed"
    first_line = text.partition("\n")[0].rstrip(".") or type(error).__name__
    remedies = [remedy for pattern, remedy in _REMEDIES.items() if re.search(pattern, text)]
    return " ".join([f"{what} ({first_line}).", *remedies[:1]])
