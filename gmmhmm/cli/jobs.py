"""Running a decoding or alignment job on the devices that the settings name."""

from typing import Any

from gmmhmm.jobs.corpus_job import CorpusJob
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.search.compute import Compute


def run_job(job: CorpusJob, trainer: TrainerSettings) -> dict[str, Any] | None:
    """The report, on rank 0. One device needs nothing from Lightning, and is spared its import."""
    if (trainer.devices, trainer.num_nodes) == (1, 1):
        return job.run_here(Compute.on(trainer.accelerator, trainer.dense, trainer.batch_gb * 1e9))
    from gmmhmm.jobs.prediction import predict

    return predict(job, trainer)
