"""A pool of threads in which a task can sleep without leaving a core idle."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 1024  # four launches of the most utterances
_SIGNAL_SECONDS = 0.2  # a wait with no limit cannot be interrupted on every system


class Stopped(BaseException):
    """Unwinds a task whose run has been given up."""


@dataclass(eq=False)
class _Account:
    """The memory that an outer task holds, with the tasks inside it."""

    bytes: float = 0.0


@dataclass(eq=False)
class Worker:
    """One thread of the pool."""

    woken: threading.Semaphore = field(default_factory=lambda: threading.Semaphore(0))
    next_task: "_Task | None" = None
    account: _Account = field(default_factory=_Account)


@dataclass(eq=False)
class _Map:
    """One call of `run` or `map`. After an error, no more of its items begin."""

    function: Callable[[Any], Any]
    items: list[Any]
    account: _Account | None  # None for the outer tasks, which get one each
    begun: int = 0
    running: int = 0
    results: dict[int, Any] = field(default_factory=dict)
    errors: dict[int, BaseException] = field(default_factory=dict)
    sleeping_caller: Worker | None = None

    @property
    def has_more(self) -> bool:
        return self.begun < len(self.items) and not self.errors

    @property
    def is_over(self) -> bool:
        return not self.has_more and not self.running

    def begin_next(self) -> "_Task":
        self.begun += 1
        self.running += 1
        return _Task(self, self.begun - 1)

    def outcome(self) -> list[Any]:
        if self.errors:
            raise self.errors[min(self.errors)]
        return [self.results[index] for index in range(len(self.items))]


class _Task(NamedTuple):
    map: _Map
    position: int


class TaskPool:
    """At most `count` tasks run at once. A free turn goes to a task that has been woken, or else begins a new one.

    Tasks inside those that have begun go before further outer tasks, so that few are in progress. A task must hold no
    lock while it waits for `wake`: the others could use up every turn in waiting for that lock.

    Args:
        count: Of turns.
        memory: No outer task begins while those in progress `hold` this many bytes.
        may_begin: Whether any new task may. It is called under `changed`; call `hand_out` when it becomes true.
        set_up: Called by each new thread.
    """

    def __init__(self, count: int, memory: float, may_begin: Callable[[], bool], set_up: Callable[[], None]) -> None:
        self.count = count
        self.changed = threading.Condition()  # guards all the state, and is notified when a turn goes unused
        self.free = count
        self.idle_since: float | None = None  # by `time.monotonic`, while a turn goes unused
        self.is_stopped = False
        self._memory = memory
        self._held_bytes = 0.0
        self._may_begin = may_begin
        self._set_up = set_up
        self._most_threads = _MOST_THREADS
        self._threads: dict[Worker, threading.Thread] = {}
        self._spare: list[Worker] = []
        self._woken: deque[Worker] = deque()
        self._inner: dict[_Map, None] = {}  # those with items to begin, newest last
        self._over = threading.Event()
        self._local = threading.local()

    def run(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """`function` of each item, as the outer tasks. Call it once, from outside the pool.

        If a task fails, those in progress finish before its error is raised. If the caller is interrupted, they end at
        their next wait. Either way no thread outlives the call.
        """
        self._outer = _Map(function, list(items), account=None)
        try:
            with self.changed:
                self.hand_out()
            while self._outer.items and not self._over.wait(_SIGNAL_SECONDS):
                pass
        finally:
            self.stop()
            for thread in self._threads.values():
                if thread.is_alive():
                    thread.join()
        return self._outer.outcome()

    def stop(self) -> None:
        """Make every task raise `Stopped` at its next wait, and begin no more."""
        with self.changed:
            self.is_stopped = True
            for worker in self._threads:
                worker.woken.release()
            self.changed.notify_all()

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """`function` of each item, from inside a task. The caller takes items too, so it needs no free thread."""
        worker = self.worker
        inner = _Map(function, list(items), worker.account)
        if not inner.items:
            return []
        with self.changed:
            self._inner[inner] = None
        while task := self._next_of(inner):
            self._perform(task)
            with self.changed:
                inner.running -= 1
        with self.changed:
            must_wait = not inner.is_over
            if must_wait:
                inner.sleeping_caller = worker
                self.give_up_turn()
        if must_wait:
            self.await_turn()
        return inner.outcome()

    @property
    def worker(self) -> Worker:
        """The calling thread."""
        return self._local.worker

    def hold(self, size: float) -> None:
        """Count `size` bytes as held until the caller's outer task ends."""
        with self.changed:
            self.worker.account.bytes += size
            self._held_bytes += size

    def give_up_turn(self) -> None:
        """Under `changed`. Then leave that, and `await_turn`."""
        self._check_stopped()
        self.free += 1
        self.hand_out()

    def await_turn(self) -> None:
        """Sleep until some thread calls `wake` for this one, and a turn is free."""
        self.worker.woken.acquire()
        self._check_stopped()

    def wake(self, workers: Iterable[Worker]) -> None:
        """Under `changed`."""
        self._woken.extend(workers)
        self.hand_out()

    def hand_out(self) -> None:
        """Under `changed`: give away the free turns."""
        while self.free and not self.is_stopped:
            worker = self._woken.popleft() if self._woken else self._worker_with_new_task()
            if worker is None:
                break
            self.free -= 1
            worker.woken.release()
        if self.free:
            self.idle_since = self.idle_since or time.monotonic()
            self.changed.notify_all()
        else:
            self.idle_since = None

    def _check_stopped(self) -> None:
        if self.is_stopped:
            raise Stopped

    def _next_of(self, inner: _Map) -> _Task | None:
        with self.changed:
            self._check_stopped()
            task = self._begin(inner)
            self.hand_out()
            return task

    def _begin(self, chosen: _Map) -> _Task | None:
        task = chosen.begin_next() if chosen.has_more else None
        if not chosen.has_more:
            self._inner.pop(chosen, None)
        return task

    def _worker_with_new_task(self) -> Worker | None:
        chosen = self._map_to_begin()
        if chosen is None or not self._may_begin():
            return None
        worker = self._spare.pop() if self._spare else self._new_worker()
        if worker is not None:
            worker.next_task = self._begin(chosen)
            worker.account = chosen.account or _Account()
        return worker

    def _map_to_begin(self) -> _Map | None:
        if self._inner:
            return next(reversed(self._inner))
        has_room = self._held_bytes < self._memory or not self._outer.running
        return self._outer if self._outer.has_more and has_room else None

    def _new_worker(self) -> Worker | None:
        if len(self._threads) >= self._most_threads:
            return None
        worker = Worker()
        self._threads[worker] = threading.Thread(target=self._work, args=(worker,), name="gmmhmm-task")
        try:
            self._threads[worker].start()
        except RuntimeError:  # the system allows no more, so the launches will be smaller
            del self._threads[worker]
            if not self._threads:
                raise
            self._most_threads = len(self._threads)
            return None
        return worker

    def _work(self, worker: Worker) -> None:
        self._local.worker = worker
        self._set_up()
        while not self.is_stopped:
            worker.woken.acquire()
            if worker.next_task is not None and not self.is_stopped:
                self._perform(worker.next_task)
                self._retire(worker, worker.next_task.map)

    def _perform(self, task: _Task) -> None:
        try:
            task.map.results[task.position] = task.map.function(task.map.items[task.position])
        except BaseException as error:
            with self.changed:
                task.map.errors[task.position] = error
                self._inner.pop(task.map, None)

    def _retire(self, worker: Worker, ended: _Map) -> None:
        """After a task of `ended`."""
        with self.changed:
            worker.next_task = None
            self._spare.append(worker)
            self.free += 1
            ended.running -= 1
            if ended is self._outer:
                self._held_bytes -= worker.account.bytes
                if ended.is_over:
                    self._over.set()
            elif ended.is_over and ended.sleeping_caller:
                # It gets this very turn, so a caller that holds a lock cannot be kept out by those that want it.
                self._woken.appendleft(ended.sleeping_caller)
            self.hand_out()
