"""Full float32 products, whatever the caller has switched on.

torch keeps the precision of products for the whole process, in two places. One is the level of
`set_float32_matmul_precision`, which `allow_tf32` sets too. Newer versions add an `fp32_precision` for each backend,
and refuse to report the level while the two disagree. A lower precision is TF32 on a GPU, and bfloat16 on some CPUs.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch

_FULL_LEVEL = "highest"
_FULL = "ieee"
_INHERITED = "none"  # from torch.backends.fp32_precision; full, if that is not set either


_backends: Any = torch.backends
# Those of cuBLAS and oneDNN, or none in an older torch.
_SWITCHES = [_backends.cuda.matmul, _backends.mkldnn.matmul] if hasattr(_backends, "fp32_precision") else []


class _Setting(NamedTuple):
    level: str
    precisions: list[str]  # one for each of `_SWITCHES`


def _is_full() -> bool:
    backends_are_full = all(switch.fp32_precision in (_FULL, _INHERITED) for switch in _SWITCHES)
    return backends_are_full and torch.get_float32_matmul_precision() == _FULL_LEVEL


def _switch_to_full() -> _Setting:
    """Returns the setting that it replaces."""
    precisions = [switch.fp32_precision for switch in _SWITCHES]
    for switch in _SWITCHES:
        switch.fp32_precision = _FULL  # after which the level can always be read
    level = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision(_FULL_LEVEL)
    return _Setting(level, precisions)


def _restore(setting: _Setting) -> None:
    torch.set_float32_matmul_precision(setting.level)
    for switch, precision in zip(_SWITCHES, setting.precisions):
        # torch reports an inherited value as the switch's own. Written back, it would no longer follow its parent.
        switch.fp32_precision = _INHERITED
        if switch.fp32_precision != precision:
            switch.fp32_precision = precision


class _FullPrecision:
    """Holds from the first thread's entry to the last one's exit. A setting that is full already is not touched."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._open_blocks = 0
        self._callers_setting: _Setting | None = None

    def __enter__(self) -> None:
        with self._lock:
            if not _is_full():
                self._callers_setting = _switch_to_full()
            self._open_blocks += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._open_blocks -= 1
            if not self._open_blocks:
                self._hand_back()

    def forget_other_threads(self) -> None:
        """After a fork, which leaves behind the threads that held the lock or were in a block."""
        self._lock = threading.Lock()
        self._open_blocks = 0
        self._hand_back()

    def _hand_back(self) -> None:
        # If it is no longer full, the caller has chosen again in the meantime.
        if self._callers_setting is not None and _is_full():
            _restore(self._callers_setting)
        self._callers_setting = None


_full_precision = _FullPrecision()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_full_precision.forget_other_threads)


@contextmanager
def exact_products(device: torch.device) -> Iterator[None]:
    """Turn off TF32, bfloat16 and autocast: a Gaussian's score is a small difference of large terms.

    Blocks may nest and overlap on any threads. While one is open, other threads' products are exact too.
    """
    with torch.autocast(device.type, enabled=False), _full_precision:
        yield
