"""Starting one node's ranks, and ending them all when one fails.

Lightning would start ranks by running the whole command line again, which repeats a Hydra sweep in each. Here
every rank is a worker that reads one job from its standard input.
"""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from dataclasses import asdict
from pathlib import Path
from typing import IO, NamedTuple

from gmmhmm.errors import RESUMES, UserError, ended_by_signal
from gmmhmm.runtime.isolation import import_environment
from gmmhmm.runtime.settings import TrainerSettings

# A worker's exit codes. With each, its standard output holds the message.
USER_ERROR = 2  # a `UserError` or an `OSError`
CRASH = 3  # any other exception
LOST_RANK = 4  # a `LostRank`, so the cause lies elsewhere

_GRACE_SECONDS = 2.0  # for the rank at fault to end, once another has lost touch with it
_POLL_SECONDS = 0.02
_ERASE_LINE = "\r\033[K"


class _WorkerResult(NamedTuple):
    rank: int
    code: int | None  # None if it was still running when another failed; negative for a signal
    output: str


def supervise(target: str, values: object, out: Path, trainer: TrainerSettings) -> None:
    """Run a worker for each of this node's devices, and print what they printed.

    Each calls the function that `target` names, with the configuration `values`, which JSON must be able to hold.
    Raises `UserError`, with the likeliest cause, if any of them fails.
    """
    devices = int(trainer.devices)
    env = os.environ | _rendezvous(trainer) | import_environment()
    env["WORLD_SIZE"] = str(devices * trainer.num_nodes)
    job = json.dumps({"target": target, "cfg": values, "out": str(out), "trainer": asdict(trainer)})
    results = _run_workers(job, devices, env)
    failures = [result for result in results if result.code]
    if failures:
        if sys.stderr.isatty():
            sys.stderr.write(_ERASE_LINE)  # a killed worker's progress bar
        raise UserError(_failure_message(min(failures, key=_blame_order)))
    print("".join(result.output for result in results), end="")


def _rendezvous(trainer: TrainerSettings) -> dict[str, str]:
    """The variables that the workers need to find each other, beyond those that are set already."""
    if trainer.num_nodes == 1:
        return _local_rendezvous()
    missing = [name for name in ("MASTER_ADDR", "MASTER_PORT", "NODE_RANK") if name not in os.environ]
    if missing:
        raise UserError(f"trainer.num_nodes={trainer.num_nodes} needs {', '.join(missing)} set, or torchrun or srun.")
    node = os.environ["NODE_RANK"]
    if node not in map(str, range(trainer.num_nodes)):
        raise UserError(f"NODE_RANK={node} must be from 0 to {trainer.num_nodes - 1}.")
    return {"GROUP_RANK": node}


def _local_rendezvous() -> dict[str, str]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        _, free_port = probe.getsockname()
    variables = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free_port), "GROUP_RANK": "0"}
    # Gloo would go by the host's name, which may not resolve.
    loopbacks = [name for _, name in socket.if_nameindex() if name in ("lo", "lo0")]
    if loopbacks:
        variables["GLOO_SOCKET_IFNAME"] = os.environ.get("GLOO_SOCKET_IFNAME", loopbacks[0])
    return variables


def _run_workers(job: str, count: int, env: dict[str, str]) -> list[_WorkerResult]:
    """No worker outlives the call, however it ends."""
    first_rank = int(env["GROUP_RANK"]) * count
    node_ranks = range(first_rank, first_rank + count)
    with ExitStack() as stack:
        # These files have no names, so a killed job leaves nothing behind.
        outputs = [stack.enter_context(tempfile.TemporaryFile()) for _ in node_ranks]
        workers = []
        for local_rank, (rank, output) in enumerate(zip(node_ranks, outputs)):
            worker = subprocess.Popen(
                [sys.executable, "-m", "gmmhmm.cli.worker"],
                env=env | {"LOCAL_RANK": str(local_rank), "RANK": str(rank)},
                stdin=subprocess.PIPE,
                stdout=output,
            )
            # Callbacks run in reverse, so the worker is killed and then waited for.
            stack.callback(worker.communicate)
            stack.callback(worker.kill)
            workers.append(worker)
        for worker in workers:
            _send(job, worker)
        codes = _wait(workers)
        return [_WorkerResult(rank, code, _read(output)) for rank, code, output in zip(node_ranks, codes, outputs)]


def _send(job: str, worker: subprocess.Popen[bytes]) -> None:
    assert worker.stdin
    with suppress(BrokenPipeError):  # its exit code tells
        worker.stdin.write(job.encode() + b"\n")
        worker.stdin.flush()


def _read(output: IO[bytes]) -> str:
    output.seek(0)
    return output.read().decode("utf-8", errors="replace")


def _wait(workers: list[subprocess.Popen[bytes]]) -> list[int | None]:
    """Exit codes, once all workers have ended or one has failed."""
    deadline = float("inf")
    while True:
        codes = [worker.poll() for worker in workers]
        all_ended = None not in codes
        cause_is_known = any(code not in (None, 0, LOST_RANK) for code in codes)
        if all_ended or cause_is_known or time.monotonic() > deadline:
            return codes
        if LOST_RANK in codes:
            deadline = min(deadline, time.monotonic() + _GRACE_SECONDS)
        time.sleep(_POLL_SECONDS)


def _blame_order(failure: _WorkerResult) -> int:
    """First a worker that said what went wrong, then one that died silently, and last one that only lost touch."""
    if failure.code in (USER_ERROR, CRASH):
        return 0
    return 2 if failure.code == LOST_RANK else 1


def _failure_message(failure: _WorkerResult) -> str:
    assert failure.code
    message = failure.output.strip()
    if failure.code < 0:
        return f"Rank {failure.rank} {ended_by_signal(-failure.code)}. {RESUMES}"
    if failure.code in (USER_ERROR, LOST_RANK) and message:
        return message
    return f"Rank {failure.rank} failed with exit code {failure.code}. {RESUMES}\n{message}".strip()
