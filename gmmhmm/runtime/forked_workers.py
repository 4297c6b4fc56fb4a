"""Sharing work with forked copies of this process, for work whose Python would keep threads waiting for the GIL.

A copy starts with all that the process has loaded, and shares its memory until either writes to it. The standard
library's pools do not serve: their workers outlive a parent that is killed, and do not tell why one has died.
"""

import multiprocessing
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from queue import Empty, SimpleQueue
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from gmmhmm import progress
from gmmhmm.errors import RESUMES, UserError, ended_by_signal
from gmmhmm.runtime.isolation import end_with_parent
from gmmhmm.threads import thread_count, using_threads

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Reply(NamedTuple):
    """A copy answers an item with any number of messages for the user, and then a result or an error."""

    kind: Literal["message", "result", "error"]
    value: Any


class _Lifeline(NamedTuple):
    """The ends of a pipe that nothing is written to. It closes when the parent ends, however it ends."""

    copys_end: Connection
    parents_end: Connection


def can_fork() -> bool:
    """Windows has no fork, macOS's libraries crash in one, and a pool's worker may have no children."""
    return sys.platform == "linux" and not multiprocessing.current_process().daemon


def share_with_forks(
    work: Callable[[Item], Result], items: Sequence[Item], receive: Callable[[Item, Result], None], processes: int
) -> None:
    """Do `work` on each item, in whichever of `processes` is free first. This one is among them.

    They share out this process's threads. `receive` is given each result here, for one item at a time. Items and
    results are pickled, and whatever else `work` changes in a copy's memory is lost. No other thread may be at work,
    since the copies would inherit its locks.

    The first error ends all the work, and no copy outlives the call.
    """
    waiting: SimpleQueue[Item] = SimpleQueue()
    for item in items:
        waiting.put(item)
    receiving = threading.Lock()

    def keep_busy(worker: Callable[[Item], Result]) -> None:
        try:
            for item in _drained(waiting):
                result = worker(item)
                with receiving:
                    receive(item, result)
        finally:
            list(_drained(waiting))  # so that the others stop after an error

    all_threads = thread_count()
    threads_each = -(-all_threads // processes)  # rounded up, since a process's threads also wait for each other
    with ExitStack() as stack:
        forks = _forks(work, processes - 1, threads_each, stack)
        with ThreadPoolExecutor(processes, thread_name_prefix="gmmhmm-fork") as feeders:
            try:
                feeding = [feeders.submit(keep_busy, fork.work) for fork in forks]
                with using_threads(max(threads_each, all_threads - len(forks) * threads_each)):
                    keep_busy(work)
                for feeder in feeding:
                    feeder.result()
            finally:
                for fork in forks:
                    fork.kill()  # which also wakes a feeder that waits for it


def _drained(waiting: "SimpleQueue[Item]") -> Iterator[Item]:
    with suppress(Empty):
        while True:
            yield waiting.get_nowait()


def _forks(work: Callable[[Item], Result], count: int, threads: int, stack: ExitStack) -> "list[_Fork[Item, Result]]":
    """Fewer than `count` if the system has no room for more."""
    forks = []
    said: set[str] = set()
    with suppress(OSError):
        lifeline = _Lifeline(*map(stack.enter_context, multiprocessing.Pipe(duplex=False)))
        for _ in range(count):
            forks.append(_Fork(work, threads, lifeline, said))
            stack.callback(forks[-1].close)
    return forks


class _Fork(Generic[Item, Result]):
    """A copy, as its parent sees it."""

    def __init__(self, work: Callable[[Item], Result], threads: int, lifeline: _Lifeline, said: set[str]) -> None:
        """`said` has the messages of all the copies, each of which is shown once."""
        self._said = said
        self._connection, copys_connection = multiprocessing.Pipe()
        context = multiprocessing.get_context("fork")
        self._process = context.Process(target=_serve, args=(work, threads, copys_connection, lifeline), daemon=True)
        with copys_connection:
            self._process.start()

    def work(self, item: Item) -> Result:
        """Raises what the work raised, or `UserError` if the copy has died."""
        for kind, value in self._replies(item):
            if kind == "result":
                return value
            if kind == "error":
                raise value
            if value not in self._said:
                self._said.add(value)
                progress.say(value)
        raise UserError(f"A worker process {self._cause_of_death()}. {RESUMES}")

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        """Once no thread uses it."""
        self._process.kill()
        self._process.join()
        self._connection.close()

    def _replies(self, item: Item) -> Iterator[_Reply]:
        with suppress(EOFError, OSError):
            self._connection.send(item)
            while True:
                yield self._connection.recv()

    def _cause_of_death(self) -> str:
        self._process.join()
        code = self._process.exitcode or 0
        return ended_by_signal(-code) if code < 0 else f"ended with exit code {code}"


def _serve(work: Callable[[Any], Any], threads: int, parent: Connection, lifeline: _Lifeline) -> None:
    """The life of a copy."""
    sending = threading.Lock()

    def send(reply: _Reply) -> None:
        with sending:
            parent.send(reply)

    # Ctrl-C reaches every process, and the parent answers for all.
    with suppress(KeyboardInterrupt, EOFError, ConnectionError), using_threads(threads):
        lifeline.parents_end.close()
        end_with_parent(lifeline.copys_end.fileno())  # or it would write to a folder that is no longer held
        progress.hand_messages_to(lambda message: send(_Reply("message", message)))
        while True:
            send(_reply_to(parent.recv(), work))


def _reply_to(item: Any, work: Callable[[Any], Any]) -> _Reply:
    try:
        return _Reply("result", work(item))
    except (UserError, OSError) as error:
        return _Reply("error", error)
    except Exception:  # as text, since a pickle has no traceback and not every error has a pickle
        return _Reply("error", RuntimeError(f"A worker process failed.\n{traceback.format_exc()}"))
