"""A batch of the Python API: paths or samples in, and a result or an error for each out."""

import os
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from gmmhmm.audio.reading import Samples, convert_audio
from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Skipped, Utterance
from gmmhmm.errors import UtteranceError
from gmmhmm.features.extraction import LoadedUtterance, Source
from gmmhmm.speakers.api_lists import as_speakers, speaker_key
from gmmhmm.speakers.grouping import map_groups
from gmmhmm.speakers.pipeline import SpeakerPipeline

Result = TypeVar("Result")

AudioInput = str | Path | Samples


def item_ids(count: int) -> list[str]:
    """The utterance IDs that a batch's items go by."""
    return [str(index) for index in range(count)]


def run_batch(
    process: Callable[[list[Source]], Outcomes[Result]],
    pipeline: SpeakerPipeline,
    audios: Sequence[AudioInput],
    speakers: Iterable[object] | None,
    sample_rate: int | None,
    refused: Iterable[Skipped] = (),
) -> list[Result | UtteranceError]:
    """Give `process` one speaker's items at a time. An item with no speaker is a speaker of its own.

    The items in `refused` are known to be faulty already, and have no part in their speaker's adaptation.
    """
    ids = item_ids(len(audios))
    labels = as_speakers(speakers, len(audios))
    model_rate = pipeline.model.front_end.settings.sample_rate
    given_rate = model_rate if sample_rate is None else sample_rate
    errors = {skipped.id: UtteranceError(skipped.reason) for skipped in refused}
    groups: dict[Hashable, list[Source]] = {}
    for item, audio, label in zip(ids, audios, labels):
        if item in errors:
            continue
        try:
            source = _source(item, audio, given_rate, model_rate)
            groups.setdefault(speaker_key(label), []).append(source)
        except UtteranceError as error:
            errors[item] = UtteranceError(str(error))  # without the traceback, which holds the whole batch
    done = Outcomes.joined(map_groups(process, list(groups.values()), pipeline.compute))
    errors |= {skipped.id: UtteranceError(skipped.reason) for skipped in done.skipped}
    return [errors[item] if item in errors else done.results[item] for item in ids]


def only(results: list[Result | UtteranceError]) -> Result:
    """The result of a batch of one, whose error is raised."""
    (result,) = results
    if isinstance(result, UtteranceError):
        raise result
    return result


def _source(item: str, audio: AudioInput, given_rate: int, model_rate: int) -> Source:
    if isinstance(audio, str | os.PathLike):
        return Utterance(item, _path(audio), text=None, speaker="")
    return LoadedUtterance(item, convert_audio(audio, given_rate, model_rate))


def _path(audio: str | os.PathLike[str]) -> Path:
    with suppress(UnicodeError):
        if b"\0" not in os.fsencode(audio):
            return Path(os.fsdecode(audio))
    raise UtteranceError(f"{audio!r} has a character that no file's name can have")
