"""Whether a job runs on its GPUs or on the CPU."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import torch

from gmmhmm.errors import UserError
from gmmhmm.kernels.probe import torch_fault, triton_absence, triton_fault
from gmmhmm.progress import say
from gmmhmm.runtime import ranks
from gmmhmm.runtime.isolation import Call, isolated
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.threads import thread_count

# These three are estimates, and have not been measured on a GPU.
_START_UP_SECONDS = 10.0  # the trial's process, a CUDA context and its libraries, and loading Triton's kernels
_SHARE_SAVED = 0.5  # of the CPU's time; reading audio, making graphs and updating stay on the host
_MOST_USEFUL_THREADS = 8  # beyond which the parts in Python set the CPU's pace

_TRIAL_SECONDS = 120.0  # enough to import torch from a slow shared disk


class Obstacle(NamedTuple):
    """What stands against a rank's GPU."""

    reason: str
    only_slows: bool = False  # PyTorch's reference can stand in for the kernels


def with_device_chosen(trainer: TrainerSettings, core_seconds: Callable[[], float] | None = None) -> TrainerSettings:
    """With the accelerator "cpu", or "cuda" once every rank's GPU has passed a trial. Every rank must call it.

    `auto` falls back to the CPU and says why, where a GPU that was asked for raises `UserError`.

    Args:
        trainer: From `with_devices_resolved`.
        core_seconds: For a lone process, estimates the job's time on one core. It is called only if there is a choice.
    """
    is_auto = trainer.accelerator == "auto"
    on_cpu = replace(trainer, accelerator="cpu")
    if is_auto and core_seconds and not repays_start_up(core_seconds(), thread_count()):
        say("This job is too small to repay a GPU's start-up, so it runs on the CPU. trainer=gpu overrules that.")
        return on_cpu

    if trainer.accelerator == "cpu":
        ranks.from_every_rank(Obstacle("It has no GPU."))  # other nodes may have one
        return on_cpu
    index = int(os.environ.get("LOCAL_RANK", 0)) if ranks.rank_count() > 1 else 0
    obstacle = _worst(ranks.from_every_rank(_trial(index)))
    if obstacle and is_auto:
        _say_once(f"Running on the CPU. {obstacle.reason} `gmmhmm doctor` says more.")
        return on_cpu
    if obstacle and not obstacle.only_slows:
        raise UserError(f"The GPU cannot be used. {obstacle.reason} Use trainer=cpu, or see `gmmhmm doctor`.")
    if obstacle:
        _say_once(f"The GPU may be slower than trainer=cpu. {obstacle.reason}")
    return replace(trainer, accelerator="cuda")


def repays_start_up(core_seconds: float, threads: int) -> bool:
    """Whether a GPU should save more than it costs to start, which is so if the CPU would need over 20 s.

    >>> repays_start_up(60, threads=2), repays_start_up(60, threads=4)
    (True, False)
    """
    cpu_seconds = core_seconds / min(threads, _MOST_USEFUL_THREADS)
    return cpu_seconds * _SHARE_SAVED > _START_UP_SECONDS


def obstacle_on(name: str) -> Obstacle | None:
    """Launch with torch and then with Triton on the device of this name, in this process."""
    device = torch.device(name)
    if fault := torch_fault(device) or triton_absence():
        return Obstacle(fault, only_slows=fault == triton_absence())
    fault = triton_fault(device)
    return Obstacle(fault) if fault else None


@cache
def _trial(index: int) -> Obstacle | None:
    """In another process: a bad driver may crash or hang it, and a job that falls back holds none of the GPU."""
    (reply,) = isolated([Call(f"{__name__}:{obstacle_on.__name__}", [f"cuda:{index}"])], _TRIAL_SECONDS)
    if reply.failure:
        return Obstacle(f"A trial launch on cuda:{index} failed ({reply.failure}).")
    return Obstacle(*reply.value) if reply.value else None


def _worst(by_rank: list[Obstacle | None]) -> Obstacle | None:
    """The first that stops a GPU, or else the first that slows one. If there are several ranks, it names its own."""
    found = [(rank, obstacle) for rank, obstacle in enumerate(by_rank) if obstacle]
    if not found:
        return None
    rank, obstacle = min(found, key=lambda pair: pair[1].only_slows)
    return obstacle._replace(reason=f"Rank {rank}: {obstacle.reason}") if len(by_rank) > 1 else obstacle


def _say_once(message: str) -> None:
    if ranks.rank() == 0:
        say(message)
