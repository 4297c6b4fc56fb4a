"""Finding out which devices and ranks a command has."""

import os
from dataclasses import replace

from gmmhmm.errors import UserError
from gmmhmm.runtime.settings import TrainerSettings

# Under SLURM, the port comes from the job's ID, as in Lightning, so that jobs on one node seldom collide.
_FIRST_PORT = 15000
_PORT_COUNT = 10000


def adopt_slurm_task(trainer: TrainerSettings) -> None:
    """If srun started this process as one of several, say so in torchrun's variables."""
    env = os.environ
    tasks = _slurm_task_count(trainer)
    if tasks == 1 or "SLURM_PROCID" not in env:
        return
    nodes = int(env.get("SLURM_STEP_NUM_NODES", env.get("SLURM_NNODES", trainer.num_nodes)))
    if tasks % nodes:
        raise UserError(f"srun started {tasks} tasks on {nodes} nodes. Give each as many, with --ntasks-per-node.")
    from lightning.pytorch.plugins.environments import SLURMEnvironment

    hosts = env.get("SLURM_STEP_NODELIST", env.get("SLURM_NODELIST", "127.0.0.1"))
    job_id = int(env.get("SLURM_JOB_ID", 0))
    env.setdefault("MASTER_ADDR", SLURMEnvironment.resolve_root_node_address(hosts))
    env.setdefault("MASTER_PORT", str(_FIRST_PORT + job_id % _PORT_COUNT))
    env.update(
        WORLD_SIZE=str(tasks),
        LOCAL_WORLD_SIZE=str(tasks // nodes),
        GROUP_RANK=env.get("SLURM_NODEID", "0"),
        RANK=env["SLURM_PROCID"],
        LOCAL_RANK=env.get("SLURM_LOCALID", "0"),
    )


def _slurm_task_count(trainer: TrainerSettings) -> int:
    """A batch script has SLURM_NTASKS too, though it runs once. Only srun sets the step's variables."""
    env = os.environ
    if "SLURM_STEP_NUM_TASKS" in env:
        return int(env["SLURM_STEP_NUM_TASKS"])
    wants_several = trainer.devices != 1 or trainer.num_nodes > 1
    if wants_several and env.get("ENVIRONMENT") != "BATCH":
        return int(env.get("SLURM_NTASKS", 1))
    return 1


def is_launched_rank() -> bool:
    """Whether another program, such as torchrun, started this process as a rank."""
    return all(name in os.environ for name in ("RANK", "LOCAL_RANK", "WORLD_SIZE"))


def is_first_rank() -> bool:
    """Whether this process is rank 0, or is no rank. It can be asked before the ranks have met."""
    return not is_launched_rank() or os.environ["RANK"] == "0"


def as_launched(trainer: TrainerSettings) -> TrainerSettings:
    """With the devices and nodes of the launch. Raises `UserError` if `trainer` asks for others."""
    world_size = int(os.environ["WORLD_SIZE"])
    devices = int(os.environ.get("LOCAL_WORLD_SIZE", max(world_size // trainer.num_nodes, 1)))
    nodes = world_size // devices
    # 1 is the default of both, so it is taken as no choice.
    if trainer.devices not in (1, "auto", devices) or trainer.num_nodes not in (1, nodes):
        raise UserError(
            f"trainer.devices={trainer.devices} trainer.num_nodes={trainer.num_nodes} does not match the launch, which "
            f"has {devices} process(es) on each of {nodes} node(s). Start one process for each device."
        )
    return replace(trainer, devices=devices, num_nodes=nodes)


def with_devices_resolved(trainer: TrainerSettings) -> TrainerSettings:
    """With a number of devices, and the cores shared out if there are several processes and no `threads`.

    The accelerator stays `auto` only where there is a GPU, for `with_device_chosen` to settle. CUDA is not started.
    """
    gpus = _gpu_count(trainer)
    devices = max(gpus, 1) if trainer.devices == "auto" else trainer.devices
    threads = trainer.threads
    if not threads and devices > 1:
        threads = _share_of_cores(devices)
    return replace(trainer, accelerator=trainer.accelerator if gpus else "cpu", devices=devices, threads=threads)


def _gpu_count(trainer: TrainerSettings) -> int:
    """The GPUs on this node, or 0 to use the CPU. Raises `UserError` if `trainer` needs more."""
    if trainer.accelerator == "cpu":
        return 0
    import torch

    gpus = torch.cuda.device_count()  # which asks NVML, where is_available() would start CUDA
    if not gpus and trainer.accelerator == "auto":
        return 0
    wanted = 1 if trainer.devices == "auto" else trainer.devices
    if gpus < wanted:
        raise UserError(
            f"trainer.devices={trainer.devices} needs {wanted} GPU(s), and torch finds {gpus}. "
            "Ask for fewer, use trainer.accelerator=cpu, or see `gmmhmm doctor`."
        )
    return gpus


def _share_of_cores(devices: int) -> int:
    # Under torchrun, one SLURM task holds all of the node's ranks.
    rank_is_a_task = is_launched_rank() and "TORCHELASTIC_RUN_ID" not in os.environ
    if rank_is_a_task and "SLURM_CPUS_PER_TASK" in os.environ:
        return int(os.environ["SLURM_CPUS_PER_TASK"])
    return max(core_count() // devices, 1)


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
