"""Decoding and alignment on several devices, through Lightning's predict loop."""

from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule

from gmmhmm.jobs.corpus_job import CorpusJob
from gmmhmm.runtime import ranks
from gmmhmm.runtime.launch import compute_for, running_trainer
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.runtime.sharding import assign_ranks
from gmmhmm.search.compute import Compute

_GROUPS_PER_THREAD = 8  # in one step


class _Predictor(LightningModule):
    """Results pass through the run's folder, since `predict` returns only one rank's share."""

    def __init__(self, job: CorpusJob, settings: TrainerSettings) -> None:
        super().__init__()
        self._job, self._settings = job, settings

    def setup(self, stage: str) -> None:
        job, first = self._job, ranks.rank() == 0
        self._compute: Compute = compute_for(self.trainer, self._settings)
        if first:
            job.prepare(self._compute)
        pending = ranks.from_first_rank(job.pending() if first else [])
        if not first:
            job.prepare(self._compute)
        seconds = np.array([job.groups[group][0] + 1 for group in pending])
        owners = assign_ranks(seconds, np.arange(len(pending)), ranks.rank_count())
        self._own = [group for group, owner in zip(pending, owners) if owner == ranks.rank()]
        self.bar = job.progress(self._own, f" (rank 0 of {ranks.rank_count()})", show=first)

    def predict_dataloader(self) -> Any:
        width = _GROUPS_PER_THREAD * self._compute.workers
        # Sets, because Lightning would take a list of lists for several loaders.
        return iter([set(self._own[first : first + width]) for first in range(0, max(len(self._own), 1), width)])

    def transfer_batch_to_device(self, batch: set[int], device: torch.device, dataloader_idx: int) -> set[int]:
        return batch

    def predict_step(self, batch: set[int], batch_idx: int, dataloader_idx: int = 0) -> int:
        self._job.run_groups(sorted(batch), self._compute, self.bar.update)
        return len(batch)


def predict(job: CorpusJob, settings: TrainerSettings) -> dict[str, Any] | None:
    """Rank 0 returns the report."""
    module = _Predictor(job, settings)
    try:
        with running_trainer(settings) as trainer:
            trainer.predict(module, return_predictions=False)
    finally:
        if hasattr(module, "bar"):
            module.bar.close()
    trainer.strategy.barrier()
    return job.merge() if trainer.is_global_zero else None
