"""One pool of threads for the kernels, which release the GIL.

Work is split above torch and numba, and each worker runs torch on one thread, so the two never compete.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]

_AHEAD = 2  # items for each worker that `streaming_map` has in hand


class _ThreadSettings(threading.local):
    count: int | None = None  # threads that this one may use; None leaves it to torch's setting
    mapper: Mapper | None = None  # what serves its `parallel_map`, if it belongs to another pool


_this_thread = _ThreadSettings()


def thread_count() -> int:
    """Threads open to the caller: torch's setting, unless `using_threads` applies or this is a worker."""
    return _this_thread.count or torch.get_num_threads()


@contextmanager
def using_threads(count: int | None = None, *, for_torch: bool = False) -> Iterator[None]:
    """Give the pool `count` threads, and torch one unless `for_torch`.

    The torch calls between the kernels are small. Its threads gain little on them, and on a busy machine they
    spin at every barrier, which has made a run ten times slower.
    """
    count_before = _this_thread.count
    torch_count_before = torch.get_num_threads()
    _this_thread.count = count or thread_count()
    torch.set_num_threads(_this_thread.count if for_torch else 1)
    try:
        yield
    finally:
        _this_thread.count = count_before
        torch.set_num_threads(torch_count_before)


def give_torch_one_thread() -> None:
    """For a new thread, whose first matrix products would otherwise take every core. It also sets torch's default."""
    torch.get_num_threads()  # torch sets a thread up lazily, which would undo the next line
    torch.set_num_threads(1)


def join_pool(count: int, mapper: Mapper) -> None:
    """For a thread of another pool, which runs `count` at once: `mapper` is to serve its calls of `parallel_map`."""
    _this_thread.count = count
    _this_thread.mapper = mapper
    give_torch_one_thread()


@cache
def _pool(size: int, process_id: int) -> ThreadPoolExecutor:
    """`process_id` is part of the key because threads do not survive a fork."""
    all_started = threading.Barrier(size)
    callers_torch_count = torch.get_num_threads()

    def set_up_worker(_: int) -> None:
        _this_thread.count = 1
        give_torch_one_thread()
        all_started.wait()  # so that each call takes a thread of its own

    pool = ThreadPoolExecutor(max_workers=size, thread_name_prefix="gmmhmm")
    list(pool.map(set_up_worker, range(size)))
    torch.set_num_threads(callers_torch_count)  # the workers also changed the default for new threads
    return pool


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`function` of each item, in order. A call from inside a worker runs there, so calls may nest."""
    items = list(items)
    if len(items) < 2 or thread_count() == 1:
        return [function(item) for item in items]
    if _this_thread.mapper is not None:
        return _this_thread.mapper(function, items)
    return list(_pool(thread_count(), os.getpid()).map(function, items))


def streaming_map(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """As `parallel_map`, but each result comes when it is ready, and only a few are held at once.

    The workers go on while the caller deals with a result.
    """
    if len(items) < 2 or thread_count() == 1 or _this_thread.mapper is not None:
        yield from map(function, items)
        return
    pool = _pool(thread_count(), os.getpid())
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > _AHEAD * thread_count():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def in_background(task: Callable[[], Result]) -> Callable[[], Result]:
    """Give `task` to a worker, or do it now if there is none. What is returned waits for its result."""
    if thread_count() == 1 or _this_thread.mapper is not None:
        result = task()
        return lambda: result
    return _pool(thread_count(), os.getpid()).submit(task).result
