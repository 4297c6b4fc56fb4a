"""Running a command's function on each of its ranks.

A process that only supervises the ranks never imports what they need, so each command imports its job inside its
function.
"""

import os
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from omegaconf import DictConfig, OmegaConf

from gmmhmm.cli import values
from gmmhmm.cli.first_run import compile_ahead
from gmmhmm.cli.workload import with_device_for_job
from gmmhmm.errors import UserError
from gmmhmm.jobs.lock import locked
from gmmhmm.runtime.devices import adopt_slurm_task, as_launched, is_first_rank, is_launched_rank, with_devices_resolved
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.runtime.supervisor import supervise

if TYPE_CHECKING:
    from gmmhmm.jobs.corpus_job import CorpusJob
    from gmmhmm.jobs.run_report import Report

Findings = TypeVar("Findings")
RankFunction = Callable[[DictConfig, Path, TrainerSettings], None]


def run_on_devices(function: RankFunction, cfg: DictConfig, command: str) -> None:
    """Run `function` here if this process is a rank, and otherwise in workers that are started for it."""
    trainer = values.group(cfg, "trainer", TrainerSettings)
    if not is_launched_rank():
        adopt_slurm_task(trainer)
    if _is_alone(trainer) and not is_launched_rank():
        compile_ahead(trainer)  # now, so that both processes import torch at once
    trainer = with_devices_resolved(as_launched(trainer) if is_launched_rank() else trainer)
    start_separately = not _is_alone(trainer) and (is_launched_rank() or trainer.num_nodes > 1)
    if start_separately and cfg.out is None:
        raise UserError("Ranks that start separately need the same out=, on a disk that they all see.")
    out = values.out_folder(cfg, command)
    try:
        with locked(out) if _holds_lock(trainer) else nullcontext():
            if _is_alone(trainer) or is_launched_rank():
                run_rank(function, cfg, out, trainer)
            else:
                target = f"{function.__module__.removeprefix('gmmhmm.')}:{function.__name__}"
                supervise(target, OmegaConf.to_container(cfg, resolve=True), out, trainer)
    finally:
        if cfg.out is None and out.is_dir() and not any(out.iterdir()):
            out.rmdir()


def run_rank(function: RankFunction, cfg: DictConfig, out: Path, trainer: TrainerSettings) -> None:
    """Run `function` in this process, on its share of the threads.

    A lone process that has a GPU is left with the accelerator `auto`, until `cli.workload` has the size of its job.
    """
    import torch

    from gmmhmm.runtime import ranks
    from gmmhmm.runtime.device_choice import with_device_chosen
    from gmmhmm.threads import using_threads

    if not _is_alone(trainer):
        ranks.meet(trainer.timeout)
    waits_for_size = _is_alone(trainer) and trainer.accelerator == "auto"
    if not waits_for_size:
        trainer = with_device_chosen(trainer)
    try:
        with using_threads(trainer.threads, for_torch=trainer.dense):
            function(cfg, out, trainer)
    except torch.cuda.OutOfMemoryError as error:
        raise UserError(
            f"The GPU ran out of memory. Lower trainer.batch_gb from {trainer.batch_gb:g}; the same out= resumes."
        ) from error


def run_job(job: "CorpusJob[Any, Findings]", trainer: TrainerSettings) -> "Report[Findings] | None":
    """This rank's share of a job; rank 0 gets the report. One device is spared the import of Lightning."""
    if _is_alone(trainer):
        from gmmhmm.search.compute import Compute

        trainer = with_device_for_job(trainer, job)
        return job.run_here(Compute.on(trainer.accelerator, dense=trainer.dense, memory=trainer.batch_gb * 1e9))
    from gmmhmm.jobs.prediction import predict

    return predict(job, trainer)


def _holds_lock(trainer: TrainerSettings) -> bool:
    """Rank 0 does for its whole job, or the process that starts rank 0. No rank writes before it has met that one."""
    if is_launched_rank():
        return is_first_rank()
    return trainer.num_nodes == 1 or os.environ.get("NODE_RANK", "0") == "0"


def _is_alone(trainer: TrainerSettings) -> bool:
    return trainer.devices == 1 and trainer.num_nodes == 1
