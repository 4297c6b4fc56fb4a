"""Keeping a forked process from waiting for threads that it does not have.

Torch and k2 each keep a pool of threads. A fork copies the record of the pool but not its threads, so the copy hangs
when it first hands them work. Neither library tells whether its pool has started.
"""

import multiprocessing
import os
import sys

_k2_is_inherited = False


def install() -> None:
    """Prepare every later fork, and this process if it is a fork that imports the package only now."""
    if hasattr(os, "register_at_fork"):  # Windows does not fork
        os.register_at_fork(after_in_child=_prepare_child)
    is_worker = multiprocessing.parent_process() is not None
    if is_worker and multiprocessing.get_start_method(allow_none=True) == "fork":
        _prepare_child()


def k2_is_inherited() -> bool:
    """Whether k2 was loaded before this process was forked."""
    return _k2_is_inherited


def _prepare_child() -> None:
    global _k2_is_inherited
    _k2_is_inherited = sys.modules.get("k2") is not None
    torch = sys.modules.get("torch")
    if torch and hasattr(torch, "set_num_threads"):  # which it lacks while it is being imported
        torch.set_num_threads(1)  # as in the workers of torch's own DataLoader
