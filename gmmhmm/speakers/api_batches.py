"""A batch of the Python API: paths or samples in, and a result or an error for each out."""

from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import TypeVar

from gmmhmm.audio.reading import Samples, convert_audio
from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Skipped, Utterance
from gmmhmm.errors import UserError, UtteranceError
from gmmhmm.features.extraction import LoadedUtterance, Source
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
    speakers: Sequence[Hashable] | None,
    sample_rate: int | None,
) -> list[Result | UtteranceError]:
    """Give `process` one speaker's items at a time. With no `speakers`, each item is a speaker of its own."""
    if speakers is not None and len(speakers) != len(audios):
        raise UserError(f"There are {len(audios)} recordings but {len(speakers)} speakers.")
    ids = item_ids(len(audios))
    model_rate = pipeline.model.front_end.settings.sample_rate
    sources: Outcomes[Source] = Outcomes.of(
        ids, (_source(item, audio, sample_rate or model_rate, model_rate) for item, audio in zip(ids, audios))
    )
    groups: dict[Hashable, list[Source]] = {}
    for item, speaker in zip(ids, ids if speakers is None else speakers):
        if item in sources.results:
            groups.setdefault(speaker, []).append(sources.results[item])
    done = Outcomes.joined(map_groups(process, list(groups.values()), pipeline.compute))
    errors = {skipped.id: UtteranceError(skipped.reason) for skipped in sources.skipped + done.skipped}
    return [errors[item] if item in errors else done.results[item] for item in ids]


def only(results: list[Result | UtteranceError]) -> Result:
    """The result of a batch of one, whose error is raised."""
    (result,) = results
    if isinstance(result, UtteranceError):
        raise result
    return result


def _source(item: str, audio: AudioInput, given_rate: int, model_rate: int) -> Source | Skipped:
    if isinstance(audio, str | Path):
        return Utterance(item, Path(audio), text=None, speaker="")
    try:
        return LoadedUtterance(item, convert_audio(audio, given_rate, model_rate))
    except UtteranceError as error:
        return Skipped(item, str(error))
