"""Gathering the requests of many threads into launches, and running those."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from gmmhmm.search.compute import Compute
from gmmhmm.speakers.device.step import SPEAKERS_SHARE, UNSEARCHED_SHARE, Item, Result, Step
from gmmhmm.speakers.device.task_pool import TaskPool, Worker
from gmmhmm.speakers.device.usage import DeviceUsage
from gmmhmm.threads import give_torch_one_thread

_MOST_UTTERANCES = 256  # in one launch
_LAUNCHERS = 2  # one queues a launch while the other waits for the last
_BACKLOG = 2  # full launches that may wait for the device before no more work is begun
_PATIENCE_SECONDS = 0.05  # that an idle core waits for the busy ones to add to a launch

# Of memory, a driver or a library's own checks, none of which need trouble the CPU.
_DEVICE_FAULTS = (RuntimeError, MemoryError)


@dataclass(eq=False)
class _Request:
    item: Any
    frames: int
    worker: Worker
    fetched: Any = None
    is_for_cpu: bool = False
    error: BaseException | None = None


@dataclass(eq=False)
class _Launch:
    step: Step[Any, Any, Any]
    requests: list[_Request] = field(default_factory=list)  # until it runs
    frames: list[int] = field(default_factory=list)
    unfinished: int = 0  # requests whose threads still use what was fetched

    @property
    def fetched_bytes(self) -> float:
        return self.step.fetched_bytes(sum(self.frames))


class LaunchQueue:
    """One run of tasks that share a device.

    A launch goes when it is full. One that is not goes only when the device and a core would otherwise both be idle.

    Args:
        compute: The device, and the budget of memory.
        threads: How many tasks may run at once.
        usage: Is added to.
        set_up: Called with this queue by each thread that runs tasks.
    """

    def __init__(
        self, compute: Compute, threads: int, usage: DeviceUsage, set_up: Callable[["LaunchQueue"], None]
    ) -> None:
        self._compute = compute
        self._usage = usage
        self._filling: dict[Step[Any, Any, Any], _Launch] = {}
        self._full: deque[_Launch] = deque()
        self._running = 0  # launches
        self._unsearched: set[_Launch] = set()
        self._queueing = threading.Lock()  # so that only one launch at a time has scratch space on the device
        self.pool = TaskPool(
            threads,
            memory=compute.memory * SPEAKERS_SHARE,
            may_begin=lambda: len(self._full) < _BACKLOG,
            set_up=lambda: set_up(self),
        )

    def run(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """As `TaskPool.run`, with tasks that may call `request`."""
        gpu = self._gpu_index()
        launchers = [
            threading.Thread(target=self._launch_until_stopped, args=(gpu,), name="gmmhmm-launcher")
            for _ in range(_LAUNCHERS)
        ]
        try:
            for launcher in launchers:
                launcher.start()
            return self.pool.run(function, items)
        finally:
            self.pool.stop()
            for launcher in launchers:
                if launcher.is_alive():
                    launcher.join()

    def request(self, step: Step[Item, Any, Result], item: Item, frames: int) -> Result:
        """The result of `step` for one utterance. The calling task sleeps until its launch has come back."""
        if step.fits(np.array([frames]), self._compute):
            request = _Request(item, frames, self.pool.worker)
            with self.pool.changed:
                launch = self._add(step, request)
                self.pool.give_up_turn()
            self.pool.await_turn()
            try:
                if request.error is not None:
                    raise request.error
                if not request.is_for_cpu:
                    return step.finish(item, request.fetched)
            finally:
                request.fetched = None
                self._release(launch)
        if step.is_search:
            self.count_cpu_frames(frames)
        return step.on_cpu(item)

    def count_cpu_frames(self, frames: int) -> None:
        """For the usage: so many frames are searched without the device."""
        with self.pool.changed:
            self._usage.cpu_frames += frames

    def _gpu_index(self) -> int | None:
        """A new thread would take "cuda" for the first GPU, whichever the caller has made current."""
        device = self._compute.device
        if device.type != "cuda":
            return None
        return torch.cuda.current_device() if device.index is None else device.index

    def _add(self, step: Step[Any, Any, Any], request: _Request) -> _Launch:
        launch = self._filling.get(step)
        if launch and not step.fits(np.array([*launch.frames, request.frames]), self._compute):
            self._close(step)
        launch = self._filling.setdefault(step, _Launch(step))
        launch.requests.append(request)
        launch.frames.append(request.frames)
        launch.unfinished += 1
        if len(launch.requests) == _MOST_UTTERANCES:
            self._close(step)
        return launch

    def _close(self, step: Step[Any, Any, Any]) -> None:
        self._full.append(self._filling.pop(step))
        self.pool.changed.notify_all()

    def _release(self, launch: _Launch) -> None:
        with self.pool.changed:
            launch.unfinished -= 1
            if not launch.unfinished:
                self._unsearched.discard(launch)
                self.pool.changed.notify_all()

    def _launch_until_stopped(self, gpu: int | None) -> None:
        give_torch_one_thread()
        while launch := self._next_launch():
            workers = [request.worker for request in launch.requests]
            self._serve(launch.step, launch.requests, gpu)
            launch.requests = []
            with self.pool.changed:
                self._running -= 1
                self.pool.wake(workers)

    def _next_launch(self) -> _Launch | None:
        """Waits until one is due. None once the run has stopped."""
        with self.pool.changed:
            while not self.pool.is_stopped:
                delay = self._delay_of_partial_launch()
                if delay == 0:
                    fullest = max(self._filling.values(), key=lambda launch: len(launch.frames))
                    self._close(fullest.step)
                if self._full and self._has_room_for(self._full[0]):
                    launch = self._full.popleft()
                    self._running += 1
                    self._unsearched.add(launch)
                    self.pool.hand_out()
                    return launch
                self.pool.changed.wait(delay or None)
        return None

    def _delay_of_partial_launch(self) -> float | None:
        """In seconds, or None while there is no call for one."""
        pool = self.pool
        if self._full or self._running or not self._filling or pool.idle_since is None:
            return None
        if pool.free == pool.count:
            return 0
        return max(pool.idle_since + _PATIENCE_SECONDS - time.monotonic(), 0)

    def _has_room_for(self, launch: _Launch) -> bool:
        held = sum(earlier.fetched_bytes for earlier in self._unsearched)
        return not held or held + launch.fetched_bytes <= self._compute.memory * UNSEARCHED_SHARE

    def _serve(self, step: Step[Any, Any, Any], requests: Sequence[_Request], gpu: int | None) -> None:
        """Answer every request. A launch that fails is halved, until the fault lies with one utterance."""
        if self.pool.is_stopped:
            return
        try:
            return self._launch(step, requests, gpu)
        except BaseException as error:
            if len(requests) == 1:
                return self._fail(requests[0], error)
        # Out here, the traceback no longer holds the device's memory.
        half = len(requests) // 2
        self._serve(step, requests[:half], gpu)
        self._serve(step, requests[half:], gpu)

    def _launch(self, step: Step[Any, Any, Any], requests: Sequence[_Request], gpu: int | None) -> None:
        if gpu is not None:
            torch.cuda.set_device(gpu)
        with self._queueing:
            fetch = step.launch([request.item for request in requests], self._compute)
        for request, fetched in zip(requests, fetch(), strict=True):
            request.fetched = fetched
        if step.is_search:
            with self.pool.changed:
                self._usage.launches += 1
                self._usage.utterances += len(requests)
                self._usage.frames += sum(request.frames for request in requests)

    def _fail(self, request: _Request, error: BaseException) -> None:
        if isinstance(error, _DEVICE_FAULTS):
            first_line = str(error).strip().partition("\n")[0]
            self._usage.failures.append(f"{type(error).__name__}: {first_line}")
            request.is_for_cpu = True
        else:
            request.error = error
