"""A whole training run, from the claim on its folder to its report."""

import time
from dataclasses import asdict
from typing import Any

from gmmhmm.acoustic.storage import save_model
from gmmhmm.corpus.records import Skipped
from gmmhmm.jobs.run_folder import claim, write_report
from gmmhmm.runtime.launch import running_trainer
from gmmhmm.training.data import Subset
from gmmhmm.training.job import TrainingJob
from gmmhmm.training.module import EmModule
from gmmhmm.training.monitor import stage_summary
from gmmhmm.training.state import CHECKPOINT


def train(job: TrainingJob) -> dict[str, Any] | None:
    """Train, or resume, in `job.out`. Rank 0 returns the report."""
    started = time.perf_counter()
    # The stages are listed, or else a longer recipe would pass for this one with settings added by an upgrade.
    identity = job.identity() | {"stages": list(job.settings.recipe.stages)}
    claim(job.out, "train", identity, [job.out / name for name in (CHECKPOINT, "model", "stages")])
    module = EmModule(job)
    try:
        with running_trainer(job.trainer, max_epochs=-1) as trainer:
            trainer.fit(module)
    finally:
        if monitor := getattr(module, "monitor", None):
            monitor.close()
    if not module.monitor:
        return None
    state, data = module.state, module.data
    save_model(state.current.model, job.out / "model")
    failure = "no path through its transcript was found, even with a wide beam; check that they match"
    skipped = [*data.skipped, *(Skipped(data.utterances[number].id, failure) for number in state.failed)]
    used = data.usable & ~data.is_copy
    used[list(state.failed)] = False
    report = {
        "counts": {
            "utterances": int(used.sum()) + len(skipped),
            "trained": int((used & ~data.held_out).sum()),
            "validated": int((used & data.held_out).sum()),
            "skipped": len(skipped),
            "speakers": len(set(data.speakers[used & ~data.held_out])),
            "hours": round(data.hours(Subset()), 3),
        },
        "timings": {"seconds": round(time.perf_counter() - started, 2)},
        "stages": {name: stage_summary(state, name) for name in job.settings.recipe.stages},
        "unknown_words": dict(data.unknown_words.most_common()),
        "warnings": data.warnings,
        "settings": asdict(job.settings) | {"trainer": asdict(job.trainer)},
        "passes": state.history,
    }
    return write_report(job.out, report, skipped)
