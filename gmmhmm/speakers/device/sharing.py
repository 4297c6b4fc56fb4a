"""What the code for one speaker calls, wherever in a run it finds itself."""

import threading
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from gmmhmm.search.compute import Compute
from gmmhmm.speakers.device.launches import LaunchQueue
from gmmhmm.speakers.device.step import Item, Result, Step
from gmmhmm.speakers.device.usage import DeviceUsage
from gmmhmm.threads import join_pool, thread_count, using_threads


class _Membership(threading.local):
    queue: LaunchQueue | None = None  # of the run whose tasks this thread performs


_this_thread = _Membership()


def map_sharing_device(
    function: Callable[[Item], Result], items: Iterable[Item], compute: Compute, usage: DeviceUsage | None = None
) -> list[Result]:
    """`function` of each item, in order, as tasks that may call `request`.

    Inside a run, the tasks join it. Otherwise they are a run of their own, whose threads end with the call, so that
    nothing is left for a fork or a pickle to trip on. Its failures go into `usage`, or with none become a warning.
    """
    if _this_thread.queue is not None:
        return _this_thread.queue.pool.map(function, items)
    counted = usage or DeviceUsage()
    with using_threads():  # which restores torch's default, after the new threads have changed it
        results = LaunchQueue(compute, thread_count(), counted, set_up=_join).run(function, items)
    if usage is None:
        for message in counted.warnings():
            warnings.warn(message, RuntimeWarning, stacklevel=1)
    return results


def request(step: Step[Item, Any, Result], item: Item, frames: int) -> Result:
    """The result of `step` for one utterance of so many frames. Only for a task, which must hold no lock."""
    assert _this_thread.queue is not None
    return _this_thread.queue.request(step, item, frames)


def hold_memory(size: float) -> None:
    """Count so many bytes against the calling task's speaker, until that is done."""
    assert _this_thread.queue is not None
    _this_thread.queue.pool.hold(size)


def count_cpu_frames(frames: int) -> None:
    """Inside a run, note that so many frames are searched without its device."""
    if _this_thread.queue is not None:
        _this_thread.queue.count_cpu_frames(frames)


def _join(queue: LaunchQueue) -> None:
    _this_thread.queue = queue
    join_pool(queue.pool.count, queue.pool.map)
