"""The benchmarks' one timer, for blocks of code, functions and whole commands; and their tables.

Run as a script, this is the small parent of a command that `command_cost` measures. So it imports nothing heavy.
"""

import json
import os
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import torch

GMMHMM = [sys.executable, "-m", "gmmhmm"]

_SHOWN_CHARACTERS = 2000  # of a failed command's output
_SAMPLING_SECONDS = 0.5  # between looks at the memory of a command's children; a look takes some milliseconds


class Stopwatch:
    """Times a `with` block, and waits at its end for the work that was queued on `device`."""

    seconds: float  # by the wall clock
    cpu_seconds: float  # of this process's threads

    def __init__(self, device: "torch.device | None" = None) -> None:
        self._device = device

    def __enter__(self) -> "Stopwatch":
        self._cpu_started = time.process_time()
        self._started = time.perf_counter()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._device is not None and self._device.type == "cuda":
            import torch

            torch.cuda.synchronize(self._device)
        self.seconds = time.perf_counter() - self._started
        self.cpu_seconds = time.process_time() - self._cpu_started


def median_seconds(job: Callable[[], object], repeats: int, device: "torch.device | None" = None) -> float:
    """The median of `repeats` runs, after one more that warms caches and compiles kernels."""
    seconds = []
    for _ in range(1 + repeats):
        with Stopwatch(device) as watch:
            job()
        seconds.append(watch.seconds)
    return statistics.median(seconds[1:])


@dataclass(frozen=True)
class Cost:
    """What one command took."""

    seconds: float  # by the wall clock
    gigabytes: float  # peak resident memory, of all its processes
    cpu_seconds: float = float("nan")


class CommandFailed(RuntimeError):
    """A measured command ended with an error. `output` is all that it printed."""

    def __init__(self, command: Sequence[str], output: str) -> None:
        super().__init__(f"{' '.join(command)} failed:\n{output[-_SHOWN_CHARACTERS:]}")
        self.output = output


def command_cost(
    command: Sequence[str], environment: Mapping[str, str] | None = None, folder: Path | None = None
) -> Cost:
    """Run a command in `folder`, with `environment` added to ours. Raises CommandFailed. Needs Linux."""
    # A small process starts the command, since a child's peak memory is never below its parent's at the time.
    done = subprocess.run(
        [sys.executable, Path(__file__).resolve(), *command],
        cwd=folder,
        env={**os.environ, **(environment or {})},
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        raise CommandFailed(command, done.stderr)
    return Cost(**json.loads(done.stdout))


def median_cost(costs: Sequence[Cost]) -> Cost:
    """The median times, with the highest memory."""
    return Cost(
        seconds=statistics.median(cost.seconds for cost in costs),
        gigabytes=max(cost.gigabytes for cost in costs),
        cpu_seconds=statistics.median(cost.cpu_seconds for cost in costs),
    )


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a Markdown table, and a blank line."""
    rule = ["---"] * len(header)
    for row in (header, rule, *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def _kilobytes(path: Path, fields: Sequence[str]) -> int:
    """The sum of these fields in a file of /proc."""
    rows = (line.split() for line in path.read_text().splitlines())
    return sum(int(row[1]) for row in rows if row[0].removesuffix(":") in fields)


def _family_kilobytes(process_id: int) -> int:
    """What a process holds now, and what its children hold besides. It is 0 if one ends meanwhile."""
    with suppress(OSError):
        process = Path(f"/proc/{process_id}")
        children = [child for path in process.glob("task/*/children") for child in path.read_text().split()]
        private = ("Private_Clean", "Private_Dirty")
        theirs = sum(_kilobytes(Path(f"/proc/{child}/smaps_rollup"), private) for child in children)
        return _kilobytes(process / "status", ("VmRSS",)) + theirs
    return 0


def _run_and_report(command: Sequence[str]) -> int:
    """Print the command's `Cost` as JSON, and return its exit code. Its own output goes to stderr."""
    import resource  # not on Windows, where the rest of this module works

    samples = []

    def sample_memory(process: subprocess.Popen[bytes]) -> None:
        while process.returncode is None:
            samples.append(_family_kilobytes(process.pid))
            time.sleep(_SAMPLING_SECONDS)

    with Stopwatch() as watch, subprocess.Popen(command, stdout=sys.stderr) as process:
        threading.Thread(target=sample_memory, args=(process,), daemon=True).start()
        code = process.wait()
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    kilobytes = max([usage.ru_maxrss, *samples])  # the system keeps an exact peak, but of the largest process alone
    cost = Cost(watch.seconds, gigabytes=kilobytes * 1024 / 1e9, cpu_seconds=usage.ru_utime + usage.ru_stime)
    print(json.dumps(asdict(cost)))
    return code


if __name__ == "__main__":
    sys.exit(_run_and_report(sys.argv[1:]))
