"""Devices, ranks and their memory. docs/devices.md explains each setting."""

from dataclasses import dataclass
from typing import Literal

from gmmhmm.errors import UserError
from gmmhmm.schema import bounded


@dataclass(frozen=True)
class TrainerSettings:
    """Where a job runs, and with how much memory. A run may resume with other values."""

    accelerator: Literal["auto", "cpu", "gpu", "cuda"] = "auto"
    devices: int | Literal["auto"] = 1  # processes on each node; auto is every GPU
    num_nodes: int = bounded(1, 1)
    threads: int | None = bounded(None, 1)  # for each rank; null shares out the cores
    dense: bool = False  # on a CPU, take the code path that a GPU takes
    batch_gb: float = bounded(4.0, 0.0001)  # memory for one dense batch, or for a CPU's forked workers
    batch_frames: int | None = bounded(None, 1)  # a further limit on a training batch
    cache_gb: float = bounded(1.0, 0)  # memory for graphs and posteriors kept between passes
    precision: Literal["auto", "32-true", "bf16-mixed", "16-mixed"] = "auto"  # in which a network trains
    timeout: float = bounded(1800.0, 1)  # seconds that a rank waits for the others

    def __post_init__(self) -> None:
        if self.devices != "auto" and self.devices < 1:
            raise UserError("trainer.devices must be at least 1, or auto.")
