"""A whole training run, from the claim on its folder to its report."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import torch

from gmmhmm import atomic
from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.spoken_noise import with_spoken_noise
from gmmhmm.acoustic.storage import load_model
from gmmhmm.corpus.notes import gathered
from gmmhmm.corpus.records import Utterance
from gmmhmm.errors import UserError
from gmmhmm.jobs.guesses import report_coverage
from gmmhmm.jobs.input_files import InputFiles
from gmmhmm.jobs.model_files import write_model
from gmmhmm.jobs.run_folder import FAILED, RunFolder
from gmmhmm.jobs.run_identity import defaults_of
from gmmhmm.jobs.run_report import Report
from gmmhmm.runtime.devices import is_first_rank
from gmmhmm.runtime.launch import optimising_trainer, running_trainer
from gmmhmm.runtime.ranks import LostRank
from gmmhmm.training.clear_speech import train_clear_speech
from gmmhmm.training.data import Subset, TrainingData
from gmmhmm.training.history import stage_summary
from gmmhmm.training.job import TrainingJob
from gmmhmm.training.long_recordings.segments import SEGMENTS
from gmmhmm.training.module import EmModule
from gmmhmm.training.network.module import NetworkModule
from gmmhmm.training.network.sequence import SequenceModule
from gmmhmm.training.passes.network_epoch import SequenceEpoch
from gmmhmm.training.refiner import SAMPLE_HOURS, train_refiner
from gmmhmm.training.state import CHECKPOINT
from gmmhmm.training.tally import Tally


@dataclass(frozen=True)
class TrainFindings:
    stages: dict[str, dict[str, Any]]  # a summary of each
    unknown_words: dict[str, int]  # commonest first
    guessed_words: dict[str, int]  # likewise
    guesses_file: str | None
    cpu_share: float | None  # of the frames, which were too long for the device; None off the dense path
    passes: tuple[dict[str, Any], ...]  # the diagnostics of each


def train(job: TrainingJob, inputs: InputFiles) -> Report[TrainFindings] | None:
    """Train, or resume, in `job.out`. Rank 0 returns the report, and the other ranks None."""
    started = time.perf_counter()
    folder = _claimed_folder(job, inputs)
    module = EmModule(job)
    try:
        _run_passes(module)
        while not module.finished:
            _train_network(module)
            _run_passes(module)
    except UserError as error:
        if not isinstance(error, LostRank):
            with suppress(OSError):
                atomic.write_bytes(job.out / FAILED, b"")
        raise
    finally:
        if module.monitor:
            module.monitor.close()
    if not is_first_rank():
        return None

    state = module.state
    data = module.data
    write_model(folder.files, _finished_model(job, state.current.model, data), job.out / "model")
    source = data.word_source
    words = report_coverage(folder.files, source.pronouncer, source.coverage, state.current.model.lexicon.entries)
    tally = Tally.of(module.resources, state)
    cpu_share = data.compute.fallback_share(data.frames[data.usable])
    report = Report(
        counts=tally.counts,
        timings={"seconds": round(time.perf_counter() - started, 2)},
        findings=TrainFindings(
            stages={name: stage_summary(state.history, name) for name in job.settings.recipe.stages},
            unknown_words=dict(data.unknown_words.most_common()),
            cpu_share=cpu_share if data.compute.dense else None,
            guessed_words=words.guessed_words,
            guesses_file=words.guesses_file,
            passes=state.history,
        ),
        corpus_notes=gathered(job.corpus.notes + (job.valid.notes if job.valid else ())) or None,
        warnings=data.warnings + _fallback_warnings(cpu_share, job.trainer.batch_gb),
        settings=asdict(job.settings) | {"trainer": asdict(job.trainer)},
        skipped=tally.skipped,
    )
    return folder.finish(report)


def _run_passes(module: EmModule) -> None:
    with running_trainer(module.job.trainer, max_epochs=-1) as trainer:  # the module stops it
        trainer.fit(module)


def _train_network(module: EmModule) -> None:
    """The epochs of one loss."""
    network = (SequenceModule if isinstance(module.current_pass, SequenceEpoch) else NetworkModule)(module)
    with optimising_trainer(module.job.trainer, module.data.compute.device, epochs=network.epochs_left) as trainer:
        trainer.fit(network)


def _finished_model(job: TrainingJob, model: Model, data: TrainingData) -> Model:
    """With the parts on which no pass depends."""
    with suppress(UserError):  # a run that had finished already stays as it was, with them or without
        done = load_model(job.out / "model")
        if done.output.component_count != model.output.component_count:
            model = with_spoken_noise(model)
        return replace(model, refiner=done.refiner, calibration=done.calibration, clear_speech=done.clear_speech)
    model = with_spoken_noise(model)
    sample = [data.utterances[number] for number in data.chosen(Subset(hours=SAMPLE_HOURS))]
    aligner = replace(model.without_network, word_settings=job.word_settings)
    model = replace(model, clear_speech=_clear_speech(job, aligner, sample))
    if not job.refine or job.settings.recipe.whole_words:
        return model
    if job.model and (job.model.refiner or job.model.calibration):  # its phones are the same, so they still serve
        return replace(model, refiner=job.model.refiner, calibration=job.model.calibration)
    refiner = train_refiner(aligner, sample, simulate=bool(job.settings.augment), seed=job.settings.seed)
    return replace(model, refiner=refiner)


def _clear_speech(job: TrainingJob, model: Model, sample: Sequence[Utterance]) -> DiagonalGmm | None:
    """Only for a model that has heard simulated conditions, in this run or before it."""
    inherited = job.model.clear_speech if job.model else None
    if job.model and inherited and torch.equal(job.model.front_end.transform, model.front_end.transform):
        return inherited
    return train_clear_speech(model, sample) if inherited or job.settings.augment else None


def _fallback_warnings(cpu_share: float, batch_gb: float) -> list[str]:
    if not cpu_share:
        return []
    return [
        f"{100 * cpu_share:.3g}% of the speech fell back to the CPU, since its utterances are too long for "
        f"trainer.batch_gb={batch_gb:g}. Raise that if the GPU has the memory."
    ]


def _claimed_folder(job: TrainingJob, inputs: InputFiles) -> RunFolder:
    """A run that failed before it ended a stage has made nothing to keep. One that was interrupted has."""
    language = {"lm": job.valid_language.digest() if job.valid and job.valid_language.lm else None}
    # The stages are listed for their order.
    identity = job.identity() | {"stages": list(job.settings.recipe.stages)} | language
    checkpoint = job.out / CHECKPOINT
    segments = job.out / SEGMENTS
    failed = job.out / FAILED
    folder = RunFolder(job.out, "train", inputs)
    folder.claim_to_resume(
        identity,
        [checkpoint, segments, job.out / "model", job.out / "stages"],
        defaults=defaults_of(job.settings) | language,  # version 0.1 did not note its lm=
        expendable=[checkpoint, segments] if failed.exists() else [segments],
    )
    if is_first_rank():
        failed.unlink(missing_ok=True)
    return folder
