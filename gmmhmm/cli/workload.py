"""Roughly how long a job would take on one core, from which `trainer=auto` judges whether to start a GPU.

The rates are rounded from the whole commands of docs/benchmarks.md, less the time for imports.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from gmmhmm.audio.reading import SECONDS_PER_HOUR, rough_seconds
from gmmhmm.corpus.records import Corpus, Utterance
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.training.settings import Recipe, Stage

if TYPE_CHECKING:
    from gmmhmm.jobs.corpus_job import CorpusJob

# Seconds of one core for an hour of audio.
_ALIGNING = 5.0
_DECODING = 60.0
_TRAINING_PASS = 0.8  # on average, since most passes reuse their posteriors
_NETWORK_EPOCH = 16.0

_LARGE_HOURS = 100
_SPEEDS = 3  # at which a small corpus is heard


def with_device_for_job(trainer: TrainerSettings, job: "CorpusJob[Any, Any]") -> TrainerSettings:
    """Only the audio that is still to do counts, so a run that redoes a few files stays on the CPU."""
    from gmmhmm.runtime.device_choice import with_device_chosen

    if trainer.accelerator != "auto":
        return trainer
    searches_a_graph = job.command == "decode" or job.settings.get("supervised") is False
    rate = _DECODING if searches_a_graph else _ALIGNING
    return with_device_chosen(trainer, lambda: rate * job.pending_seconds() / SECONDS_PER_HOUR)


def with_device_for_training(trainer: TrainerSettings, corpus: Corpus, recipe: Recipe) -> TrainerSettings:
    """The whole recipe counts, so a run resumes on the device that it began on, and ends with the same model."""
    from gmmhmm.runtime.device_choice import with_device_chosen

    if trainer.accelerator != "auto":
        return trainer
    return with_device_chosen(trainer, lambda: training_core_seconds(_hours(corpus.utterances), recipe))


def training_core_seconds(hours: float, recipe: Recipe) -> float:
    """For a corpus of so many hours."""
    *earlier, last = recipe.stages.values()
    on_subsets = sum(_stage_rate(stage, hours) * min(hours, stage.hours or hours) for stage in earlier)
    return on_subsets + _stage_rate(last, hours) * hours


def _stage_rate(stage: Stage, corpus_hours: float) -> float:
    speeds = _SPEEDS if corpus_hours < stage.perturb_below else 1
    if stage.algorithm == "network":
        return speeds * (stage.passes * _NETWORK_EPOCH + stage.network.mmi_passes * (_NETWORK_EPOCH + _DECODING))
    searches = stage.passes / stage.realign_every if stage.algorithm == "mmi" else 0
    return speeds * (stage.passes * _TRAINING_PASS + searches * _DECODING)


def _hours(utterances: Iterable[Utterance]) -> float:
    """From the headers, up to a size at which no recipe is small."""
    seconds = 0.0
    for utterance in utterances:
        seconds += rough_seconds(utterance)
        if seconds > _LARGE_HOURS * SECONDS_PER_HOUR:
            break
    return seconds / SECONDS_PER_HOUR
