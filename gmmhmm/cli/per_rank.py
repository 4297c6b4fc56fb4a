"""Running a command's function on each of its ranks."""

from collections.abc import Callable
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from gmmhmm.cli import inputs
from gmmhmm.errors import UserError
from gmmhmm.runtime.devices import adopt_slurm_task, as_launched, is_launched_rank, with_devices_resolved
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.runtime.supervisor import supervise

Rank = Callable[[DictConfig, Path, TrainerSettings], None]


def run_rank(function: Rank, cfg: DictConfig, out: Path, trainer: TrainerSettings) -> None:
    import torch

    from gmmhmm.threads import using_threads

    try:
        with using_threads(trainer.threads, for_torch=trainer.dense):
            function(cfg, out, trainer)
    except torch.cuda.OutOfMemoryError as error:
        raise UserError(
            f"The GPU ran out of memory. Lower trainer.batch_gb from {trainer.batch_gb:g}; the same out= resumes."
        ) from error


def run_on_devices(function: Rank, cfg: DictConfig, command: str) -> None:
    trainer: TrainerSettings = inputs.group(cfg, "trainer", TrainerSettings)
    if not is_launched_rank():
        adopt_slurm_task(trainer)
    trainer = with_devices_resolved(as_launched(trainer) if is_launched_rank() else trainer)
    alone = (trainer.devices, trainer.num_nodes) == (1, 1)
    if cfg.out is None and not alone and (is_launched_rank() or trainer.num_nodes > 1):
        raise UserError("Ranks that start separately need the same out=, on a disk that they all see.")
    out = inputs.out_folder(cfg, command)
    try:
        if alone or is_launched_rank():
            run_rank(function, cfg, out, trainer)
        else:
            target = f"{function.__module__.removeprefix('gmmhmm.')}:{function.__name__}"
            supervise(target, OmegaConf.to_container(cfg, resolve=True), out, trainer)
    finally:
        if cfg.out is None and out.is_dir() and not any(out.iterdir()):
            out.rmdir()
