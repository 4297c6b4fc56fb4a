"""A corpus job on several devices, through Lightning's predict loop."""

from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
import torch
from lightning.pytorch import LightningModule
from tqdm import tqdm

from gmmhmm.jobs.corpus_job import CorpusJob
from gmmhmm.jobs.run_report import Report
from gmmhmm.runtime import ranks
from gmmhmm.runtime.launch import compute_for, running_trainer
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.runtime.sharding import assign_ranks
from gmmhmm.speakers.device.usage import DeviceUsage

Findings = TypeVar("Findings")

_GROUPS_PER_THREAD = 8  # in one step


class _Predictor(LightningModule):
    """Results pass through the run's folder, since `predict` returns only one rank's share."""

    def __init__(self, job: CorpusJob[Any, Any], settings: TrainerSettings) -> None:
        super().__init__()
        self._job = job
        self._settings = settings
        self.bar: tqdm | None = None

    def setup(self, stage: str) -> None:
        job = self._job
        is_first = ranks.rank() == 0
        self._compute = compute_for(self.trainer, self._settings)
        # The others wait for rank 0's list, and so find in the cache whatever it has prepared.
        if is_first:
            job.prepare(self._compute)
        pending = ranks.from_first_rank(job.pending() if is_first else [])
        if not is_first:
            job.prepare(self._compute)
        costs = np.array([job.groups[number].seconds + 1 for number in pending])
        owners = assign_ranks(costs, np.arange(len(pending)), ranks.rank_count())
        self._share = [number for number, owner in zip(pending, owners) if owner == ranks.rank()]
        self.bar = job.progress(self._share, f" (rank 0 of {ranks.rank_count()})", show=is_first)

    def predict_dataloader(self) -> Iterator[set[int]]:
        """Sets, because Lightning would take a list of lists for several loaders. An idle rank gets an empty one."""
        width = _GROUPS_PER_THREAD * self._compute.workers
        if self._compute.dense:  # the device would run dry at the end of each step
            width = max(len(self._share), 1)
        steps = [set(self._share[first : first + width]) for first in range(0, len(self._share), width)]
        return iter(steps or [set()])

    def transfer_batch_to_device(self, batch: set[int], device: torch.device, dataloader_idx: int) -> set[int]:
        return batch

    def predict_step(self, batch: set[int], batch_idx: int, dataloader_idx: int = 0) -> int:
        assert self.bar is not None
        self._job.run_groups(sorted(batch), self._compute, self.bar.update)
        return len(batch)


def predict(job: CorpusJob[Any, Findings], settings: TrainerSettings) -> Report[Findings] | None:
    """Run this rank's share of the job. Rank 0 returns the report."""
    module = _Predictor(job, settings)
    try:
        with running_trainer(settings) as trainer:
            trainer.predict(module, return_predictions=False)
    finally:
        if module.bar is not None:
            module.bar.close()
    trainer.strategy.barrier()
    job.device_usage = DeviceUsage.total(ranks.from_every_rank(job.device_usage))
    return job.merge() if trainer.is_global_zero else None
