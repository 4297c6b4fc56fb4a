"""Commands in processes of their own, for tests of ranks and of crashes."""

import atexit
import faulthandler
import json
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from typing import NamedTuple

import pytest
import torch
from safetensors.torch import load_file
from tqdm import tqdm

from tests.toy import QUICK_RECIPE

PATIENCE = 240  # seconds after which a process counts as hung; it may have kernels to compile
ONE_CPU_THREAD = ("trainer.accelerator=cpu", "trainer.threads=1")

needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="forks, and reads /proc")


class Ended(NamedTuple):
    code: int
    output: str  # both streams


class Forked:
    """`gmmhmm` in a copy of this process, which has its imports and kernels already. `before` runs in the copy."""

    def __init__(self, *arguments, env=None, before=None):
        reading, writing = os.pipe()
        self._output = os.fdopen(reading)
        context = multiprocessing.get_context("fork")
        self._process = context.Process(target=self._run, args=(arguments, env or {}, before, writing), daemon=True)
        self._process.start()
        os.close(writing)

    @staticmethod
    def _run(arguments, env, before, output):
        from gmmhmm.cli.main import main

        torch.set_num_threads(1)  # OpenMP's threads do not survive a fork
        tqdm.set_lock(threading.RLock())  # its own lock is shared with the parent, and this copy may die holding it
        for stream in (1, 2):
            os.dup2(output, stream)
        sys.stdout = sys.stderr = os.fdopen(output, "w", 1)
        faulthandler.register(signal.SIGUSR2, output)
        os.environ.pop("GMMHMM_DEBUG", None)
        os.environ.update(env)
        sys.argv = ["gmmhmm", *map(str, arguments), *ONE_CPU_THREAD]
        if before:
            before()
        main()

    def end(self):
        self._process.join(PATIENCE)
        if hung := self._process.is_alive():
            os.kill(self._process.pid, signal.SIGUSR2)  # to print where it is
            time.sleep(1)
            self._process.kill()
        with self._output:
            output = self._output.read()
        assert not hung, output
        return Ended(self._process.exitcode, output)

    def succeed(self):
        code, output = self.end()
        assert code == 0, output
        return output


def start(*arguments, env=None, launcher=()):
    """`gmmhmm` in a new interpreter."""
    environment = {name: value for name, value in os.environ.items() if name != "GMMHMM_DEBUG"} | (env or {})
    command = [sys.executable, *launcher, "-m", "gmmhmm", *map(str, arguments)]
    process = subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    atexit.register(process.kill)  # in case its test fails first
    return process


def finish(process):
    """Returns only when the process's children have ended too, since they share its pipe."""
    try:
        output = process.communicate(timeout=PATIENCE)[0]
    finally:
        process.kill()
    return Ended(process.returncode, output)


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return value


def meeting_point():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(probe.getsockname()[1]), "GLOO_SOCKET_IFNAME": "lo"}


def forked_ranks(count, *arguments, before=None):
    """As torchrun would start them."""
    shared = meeting_point() | {"WORLD_SIZE": str(count), "LOCAL_WORLD_SIZE": str(count)}
    places = [{"RANK": str(rank), "LOCAL_RANK": str(rank)} for rank in range(count)]
    return [Forked(*arguments, env=shared | place, before=before) for place in places]


def at_rename(matches, action, skip=0):
    """A `before` that acts when a finished scratch file is about to take a path that `matches`."""

    def install():
        replace, seen = os.replace, []

        def watched(source, target):
            if matches(str(target)):
                seen.append(target)
                if len(seen) == skip + 1:
                    action()
            replace(source, target)

        os.replace = watched

    return install


@contextmanager
def interrupted_at(position, error=KeyboardInterrupt):
    """The training run within must end with `error`, which is raised as the pass at `position` begins."""
    from gmmhmm.training.module import EmModule

    begin_pass = EmModule.begin_pass

    def interrupted(module):
        if module.state.position >= position:
            raise error("interrupted")
        return begin_pass(module)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(error, match="interrupted"):
        patch.setattr(EmModule, "begin_pass", interrupted)
        yield patch


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def training(toy, out, *more, data=None):
    return ["train", f"data={data or toy.train}", f"lexicon={toy.lexicon}", *QUICK_RECIPE, f"out={out}", *more]


def report(folder):
    return json.loads((folder / "report.json").read_text("utf-8"))


def result_files(folder):
    """The bytes of every file but the report, which holds timings."""
    paths = [path for path in folder.rglob("*") if path.is_file() and path.name != "report.json"]
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def assert_same_models(run, other, tolerance=2e-3):
    """At every stage: the same tree and sizes, and parameters within `tolerance`, relative or absolute."""
    stages = [sorted((folder / "stages").iterdir()) for folder in (run, other)]
    assert [stage.name for stage in stages[0]] == [stage.name for stage in stages[1]] != []
    for pair in zip(*stages):
        tensors = [load_file(stage / "model.safetensors") for stage in pair]
        torch.testing.assert_close(*tensors, rtol=tolerance, atol=tolerance, msg=lambda text, at=pair: f"{at}: {text}")


def stamps(folder):
    """What changes when a file is written again, for every file but the report."""
    return {name: ((folder / name).stat().st_ino, (folder / name).stat().st_mtime_ns) for name in result_files(folder)}


def kept(folder):
    return {item["file"]: item["cause"] for item in report(folder)["kept"]}


def edit(path):
    """Changes a file but not its size or time, and returns its new bytes."""
    status = path.stat()
    data = path.read_bytes()[:-1] + b"!"
    path.write_bytes(data)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    return data
