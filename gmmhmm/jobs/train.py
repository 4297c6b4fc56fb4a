"""A whole training run, from the claim on its folder to its report."""

import time
from dataclasses import asdict, dataclass
from typing import Any

from gmmhmm.acoustic.storage import save_model
from gmmhmm.align.alignment import NO_PATH
from gmmhmm.corpus.records import Skipped
from gmmhmm.jobs.run_folder import claim
from gmmhmm.jobs.run_report import Report
from gmmhmm.runtime.launch import running_trainer
from gmmhmm.training.data import Subset, TrainingData
from gmmhmm.training.history import stage_summary
from gmmhmm.training.job import TrainingJob
from gmmhmm.training.module import EmModule
from gmmhmm.training.state import CHECKPOINT, State


@dataclass(frozen=True)
class TrainFindings:
    stages: dict[str, dict[str, Any]]  # a summary of each
    unknown_words: dict[str, int]  # commonest first
    passes: tuple[dict[str, Any], ...]  # the diagnostics of each


def train(job: TrainingJob) -> Report[TrainFindings] | None:
    """Train, or resume, in `job.out`. Rank 0 returns the report, and the other ranks None."""
    started = time.perf_counter()
    # The stages are listed, or else a longer recipe would pass for this one with settings added by an upgrade.
    identity = job.identity() | {"stages": list(job.settings.recipe.stages)}
    claim(job.out, "train", identity, [job.out / name for name in (CHECKPOINT, "model", "stages")])
    module = EmModule(job)
    try:
        with running_trainer(job.trainer, max_epochs=-1) as trainer:  # the module stops at the end of its plan
            trainer.fit(module)
    finally:
        if module.monitor:
            module.monitor.close()
    is_first_rank = module.monitor is not None
    if not is_first_rank:
        return None

    state = module.state
    data = module.data
    save_model(state.current.model, job.out / "model")
    skipped = _skipped(data, state)
    report = Report(
        counts=_counts(data, state, skipped_count=len(skipped)),
        timings={"seconds": round(time.perf_counter() - started, 2)},
        findings=TrainFindings(
            stages={name: stage_summary(state.history, name) for name in job.settings.recipe.stages},
            unknown_words=dict(data.unknown_words.most_common()),
            passes=state.history,
        ),
        warnings=data.warnings,
        settings=asdict(job.settings) | {"trainer": asdict(job.trainer)},
        skipped=skipped,
    )
    report.write(job.out)
    return report


def _skipped(data: TrainingData, state: State) -> list[Skipped]:
    """The utterances that were left out from the start, then those that had no path at the end."""
    return [*data.skipped, *(Skipped(data.utterances[number].id, NO_PATH) for number in state.failed)]


def _counts(data: TrainingData, state: State, skipped_count: int) -> dict[str, float]:
    """Of the utterances as the user gave them, without the copies at other speeds."""
    used = data.usable & ~data.is_copy
    used[list(state.failed)] = False
    trained = used & ~data.held_out
    validated = used & data.held_out
    return {
        "utterances": int(used.sum()) + skipped_count,
        "trained": int(trained.sum()),
        "validated": int(validated.sum()),
        "skipped": skipped_count,
        "speakers": len(set(data.speakers[trained])),
        "hours": round(data.hours(Subset()), 3),
    }
