"""Calls made in a process of their own, so that one which crashes or hangs is a result and not the caller's end.

It needs only the standard library, since it also finds out which other libraries are broken.
"""

import importlib
import json
import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from typing import IO, Any, NamedTuple

from gmmhmm.errors import UserError

_QUOTED_CHARACTERS = 400
_EXIT_SECONDS = 5.0  # for a process that has closed its output to end


class Call(NamedTuple):
    """JSON must be able to hold its arguments and its result."""

    target: str  # module:function
    arguments: Sequence[Any] = ()


class Reply(NamedTuple):
    """What came of a call."""

    value: Any = None
    failure: str | None = None  # in one line: the exception, the signal or the time-out


def import_environment() -> dict[str, str]:
    """The variables with which another Python imports what this one does."""
    return {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}


def isolated(calls: Sequence[Call], timeout: float) -> Generator[Reply, None, None]:
    """A reply to each call, as it comes. The calls share a process until it dies; each may take `timeout` seconds."""
    answered = 0
    while answered < len(calls):
        for reply in _from_one_process(calls[answered:], timeout):
            answered += 1
            yield reply


def _from_one_process(calls: Sequence[Call], timeout: float) -> Iterator[Reply]:
    """Replies to the first of `calls`, and to as many more as the process lives for."""
    command = [sys.executable, "-m", __name__, json.dumps(calls)]
    environment = os.environ | import_environment()
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log) as child,
    ):
        lines: queue.Queue[bytes] = queue.Queue()
        threading.Thread(target=_forward_lines, args=(child.stdout, lines), daemon=True).start()
        try:
            for _ in calls:
                try:
                    line = lines.get(timeout=timeout)
                except queue.Empty:
                    yield Reply(failure=f"no answer in {timeout:g} s")
                    return
                if not line:
                    yield Reply(failure=_cause_of_death(child, log))
                    return
                value, failure, is_last = json.loads(line)
                yield Reply(value, failure)
                if is_last:
                    return
        finally:
            child.kill()


def _forward_lines(stream: IO[bytes], lines: "queue.Queue[bytes]") -> None:
    """An empty line marks the end."""
    for line in stream:
        lines.put(line)
    lines.put(b"")


def _cause_of_death(child: subprocess.Popen[bytes], log: IO[bytes]) -> str:
    with suppress(subprocess.TimeoutExpired):
        child.wait(_EXIT_SECONDS)
    code = child.returncode or 0
    cause = f"crashed: {signal.strsignal(-code)}" if code < 0 else f"ended with exit code {code}"
    log.seek(0)
    last_words = log.read().decode(errors="replace").strip().rpartition("\n")[2]
    return f"{cause}, after `{_one_line(last_words)}`" if last_words else cause


def _one_line(text: str) -> str:
    line = " ".join(text.split())
    return line if len(line) <= _QUOTED_CHARACTERS else f"{line[:_QUOTED_CHARACTERS]}..."


def _answer(call: Call) -> Reply:
    module, function = call.target.split(":")
    try:
        return Reply(getattr(importlib.import_module(module), function)(*call.arguments))
    except UserError as error:
        return Reply(failure=str(error))
    except Exception as error:
        return Reply(failure=_one_line(f"{type(error).__name__}: {error}"))


def _has_used_cuda() -> bool:
    cuda = sys.modules.get("torch.cuda")
    return cuda is not None and cuda.is_initialized()


def end_with_parent(pipe: int = 0) -> None:
    """Have this process end when `pipe` closes, as it does however the parent ends. By default it is standard input."""

    def watch() -> None:
        os.read(pipe, 1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _serve(calls: list[Call]) -> None:
    end_with_parent()
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # what libraries print must not pass for a reply
    for call in calls:
        with suppress(OSError):  # the log is to hold this call's words alone
            os.ftruncate(2, 0)
            os.lseek(2, 0, os.SEEK_SET)
        reply = _answer(call)
        is_last = reply.failure is not None and _has_used_cuda()  # after one error, CUDA may fail every later call
        print(json.dumps([*reply, is_last]), file=replies, flush=True)
        if is_last:
            return


if __name__ == "__main__":
    _serve([Call(*fields) for fields in json.loads(sys.argv[1])])
