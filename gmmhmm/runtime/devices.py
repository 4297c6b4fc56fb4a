"""Finding out which devices and ranks a command has."""

import os
from dataclasses import replace

from gmmhmm.errors import UserError
from gmmhmm.runtime.settings import TrainerSettings


def adopt_slurm_task(trainer: TrainerSettings) -> None:
    """If srun started this process as one of several, say so in torchrun's variables."""
    env = os.environ
    # A batch script has SLURM_NTASKS too, though it runs once. Only srun sets the step's variables.
    asked = (trainer.devices != 1 or trainer.num_nodes > 1) and env.get("ENVIRONMENT") != "BATCH"
    tasks = int(env.get("SLURM_STEP_NUM_TASKS", env.get("SLURM_NTASKS", 1) if asked else 1))
    if tasks == 1 or "SLURM_PROCID" not in env:
        return
    nodes = int(env.get("SLURM_STEP_NUM_NODES", env.get("SLURM_NNODES", trainer.num_nodes)))
    if tasks % nodes:
        raise UserError(f"srun started {tasks} tasks on {nodes} nodes. Give each as many, with --ntasks-per-node.")
    from lightning.pytorch.plugins.environments import SLURMEnvironment

    hosts = env.get("SLURM_STEP_NODELIST", env.get("SLURM_NODELIST", "127.0.0.1"))
    env.setdefault("MASTER_ADDR", SLURMEnvironment.resolve_root_node_address(hosts))
    env.setdefault("MASTER_PORT", str(15000 + int(env.get("SLURM_JOB_ID", 0)) % 10000))
    env.update(WORLD_SIZE=str(tasks), LOCAL_WORLD_SIZE=str(tasks // nodes), GROUP_RANK=env.get("SLURM_NODEID", "0"))
    env.update(RANK=env["SLURM_PROCID"], LOCAL_RANK=env.get("SLURM_LOCALID", "0"))


def is_launched_rank() -> bool:
    """Whether another program, such as torchrun, started this process as a rank."""
    return {"RANK", "LOCAL_RANK", "WORLD_SIZE"} <= os.environ.keys()


def as_launched(trainer: TrainerSettings) -> TrainerSettings:
    world = int(os.environ["WORLD_SIZE"])
    devices = int(os.environ.get("LOCAL_WORLD_SIZE", max(world // trainer.num_nodes, 1)))
    if trainer.devices not in (1, "auto", devices) or trainer.num_nodes not in (1, world // devices):
        raise UserError(
            f"trainer.devices={trainer.devices} trainer.num_nodes={trainer.num_nodes} does not match the launch, which "
            f"has {devices} process(es) on each of {world // devices} node(s). Start one process for each device."
        )
    return replace(trainer, devices=devices, num_nodes=world // devices)


def _share_of_cores(devices: int) -> int:
    if is_launched_rank() and "SLURM_CPUS_PER_TASK" in os.environ and "TORCHELASTIC_RUN_ID" not in os.environ:
        return int(os.environ["SLURM_CPUS_PER_TASK"])
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(cores // devices, 1)


def with_devices_resolved(trainer: TrainerSettings) -> TrainerSettings:
    gpus = 0
    if trainer.accelerator != "cpu":
        import torch

        gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
        wanted = 1 if trainer.devices == "auto" else trainer.devices
        if gpus < wanted and (gpus or trainer.accelerator != "auto"):
            raise UserError(
                f"trainer.devices={trainer.devices} needs {wanted} GPU(s), and torch finds {gpus}. "
                "Ask for fewer, or use trainer.accelerator=cpu."
            )
    devices = max(gpus, 1) if trainer.devices == "auto" else trainer.devices
    threads = trainer.threads or (_share_of_cores(devices) if devices > 1 else None)
    return replace(trainer, accelerator="cuda" if gpus else "cpu", devices=devices, threads=threads)
