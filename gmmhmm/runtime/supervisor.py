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

from gmmhmm.errors import UserError
from gmmhmm.runtime.settings import TrainerSettings

MISTAKE, CRASH, LOST_TOUCH = 2, 3, 4  # a worker's exit codes; its standard output then holds the story

_GRACE = 2.0  # seconds for the rank at fault to end, once another has lost touch with it


def _meeting_point(trainer: TrainerSettings) -> dict[str, str]:
    if trainer.num_nodes > 1:
        if missing := [name for name in ("MASTER_ADDR", "MASTER_PORT", "NODE_RANK") if name not in os.environ]:
            raise UserError(
                f"trainer.num_nodes={trainer.num_nodes} needs {', '.join(missing)} set, or torchrun or srun."
            )
        if os.environ["NODE_RANK"] not in map(str, range(trainer.num_nodes)):
            raise UserError(f"NODE_RANK={os.environ['NODE_RANK']} must be from 0 to {trainer.num_nodes - 1}.")
        return {"GROUP_RANK": os.environ["NODE_RANK"]}
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        point = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(probe.getsockname()[1]), "GROUP_RANK": "0"}
    # Gloo would go by the host's name, which may not resolve.
    if loopback := [name for _, name in socket.if_nameindex() if name in ("lo", "lo0")]:
        point["GLOO_SOCKET_IFNAME"] = os.environ.get("GLOO_SOCKET_IFNAME", loopback[0])
    return point


def supervise(target: str, values: object, out: Path, trainer: TrainerSettings) -> None:
    devices = int(trainer.devices)
    env = os.environ | _meeting_point(trainer) | {"WORLD_SIZE": str(devices * trainer.num_nodes)}
    env |= {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}  # import what this process imports
    first_rank = int(env["GROUP_RANK"]) * devices
    job = json.dumps({"target": target, "cfg": values, "out": str(out), "trainer": asdict(trainer)})
    with ExitStack() as stack:
        # These files have no names, so a killed job leaves nothing behind.
        outputs = [stack.enter_context(tempfile.TemporaryFile()) for _ in range(devices)]
        workers = []
        for number, output in enumerate(outputs):
            place = {"LOCAL_RANK": str(number), "RANK": str(first_rank + number)}
            command = [sys.executable, "-m", "gmmhmm.cli.worker"]
            worker = subprocess.Popen(command, env=env | place, stdin=subprocess.PIPE, stdout=output)
            stack.callback(worker.communicate)
            stack.callback(worker.kill)
            workers.append(worker)
        for worker in workers:
            assert worker.stdin
            with suppress(BrokenPipeError):  # its exit code tells
                worker.stdin.write(job.encode() + b"\n")
                worker.stdin.flush()
        codes = _wait(workers)
        for output in outputs:
            output.seek(0)
        printed = [output.read().decode("utf-8", "replace") for output in outputs]
    if any(codes):
        if sys.stderr.isatty():
            sys.stderr.write("\r\033[K")  # a killed worker's progress bar
        raise UserError(_cause(codes, printed, first_rank))
    print(*printed, sep="", end="")


def _wait(workers: list[subprocess.Popen[bytes]]) -> list[int | None]:
    """Exit codes, once all workers have ended or one has failed."""
    deadline = float("inf")
    while True:
        codes = [worker.poll() for worker in workers]
        if None not in codes or set(codes) - {None, 0, LOST_TOUCH} or time.monotonic() > deadline:
            return codes
        if LOST_TOUCH in codes:
            deadline = min(deadline, time.monotonic() + _GRACE)
        time.sleep(0.02)


def _cause(codes: list[int | None], printed: list[str], first_rank: int) -> str:
    failed = {number: code for number, code in enumerate(codes) if code}
    number = min(failed, key=lambda n: (failed[n] == LOST_TOUCH, failed[n] not in (MISTAKE, CRASH)))
    code, story, rank = failed[number], printed[number].strip(), first_rank + number
    resume = "The same command with the same out= resumes."
    if code < 0:
        return f"Rank {rank} was ended by signal {-code}, perhaps for lack of memory. {resume}"
    if code in (MISTAKE, LOST_TOUCH) and story:
        return story
    return f"Rank {rank} failed with exit code {code}. {resume}\n{story}".strip()
