"""One speaker's utterances on their way through a model: normalised together, and adapted to together."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from torch import Tensor

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.network import NetworkOutput
from gmmhmm.audio.reading import Audio, convert_audio
from gmmhmm.corpus.records import Utterance
from gmmhmm.errors import UserError, UtteranceError
from gmmhmm.features.extraction import Extracted, extract
from gmmhmm.features.front_end import Cepstra
from gmmhmm.features.normalisation import moments, normalised, shifts_and_scales
from gmmhmm.search.compute import Compute
from gmmhmm.statistics.occupancy import Occupancy
from gmmhmm.statistics.speaker_transforms import speaker_stats, speaker_transform
from gmmhmm.threads import parallel_map, thread_count

Source = Utterance | Audio
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Part:
    """Some of a speaker's stretches of speech, sized for one thread or one device batch."""

    run: slice
    compute: Compute
    model: Model
    cepstra: Cepstra

    @cached_property
    def unadapted(self) -> Tensor:
        return self.model.front_end(self.cepstra, self.compute.device)

    def view(self, transform: Tensor | None) -> tuple[Model, Tensor]:
        """The model and features to use for a speaker with this transform, or with none."""
        if isinstance(self.model.output, NetworkOutput):
            return self.model, self.model.output.run(self.unadapted, self.cepstra.offsets)
        if transform is None:
            return self.model.speaker_independent, self.unadapted
        return self.model, self.model.front_end(self.cepstra, self.compute.device, transform[None])


def read_speaker(sources: Sequence[Source], model: Model, compute: Compute) -> list[Extracted | str]:
    """Each source's normalised cepstra, or the reason why it has none."""
    settings, step = model.front_end.settings, -(-len(sources) // thread_count())
    shares = [sources[first : first + step] for first in range(0, len(sources), step)]
    results = [
        r for share in parallel_map(lambda share: extract(share, settings, compute.device), shares) for r in share
    ]
    good = {index: result for index, result in enumerate(results) if not isinstance(result, str)}
    if good:
        sums = np.stack([moments(result.cepstra) for result in good.values()])
        rules = shifts_and_scales(sums, np.zeros(len(good), np.int64), settings)
        for (index, result), rule in zip(good.items(), rules):
            results[index] = replace(result, cepstra=normalised([result.cepstra], rule[None]))
    return results


def make_parts(stretches: Sequence[np.ndarray], model: Model, compute: Compute) -> list[Part]:
    runs = compute.batches_for(np.array([len(cepstra) for cepstra in stretches]), model.output)
    return [Part(run, where, model, Cepstra.of_one_speaker(stretches[run])) for run, where in runs]


def map_parts(function: Callable[[Part], Result], parts: Sequence[Part]) -> list[Result]:
    """On the CPU's threads, but one at a time on a device."""
    return (
        [function(part) for part in parts]
        if any(part.compute.dense for part in parts)
        else parallel_map(function, parts)
    )


def adapt(parts: Sequence[Part], occupancies: Sequence[Occupancy], rounds: int) -> Tensor | None:
    """The speaker's transform, given which pdfs the frames belong to. None for too little speech."""
    transform: Tensor | None = None
    pdfs = dict(zip(parts, occupancies))

    def gather(part: Part) -> Any:
        adapted = None if transform is None else part.view(transform)[1]
        occupancy, cepstra = pdfs[part].on(part.compute.device), part.cepstra
        stats = speaker_stats(part.model, part.unadapted, adapted, occupancy, cepstra.offsets, cepstra.speakers)
        return stats[0].map(Tensor.cpu)

    for _ in range(rounds if parts else 0):
        transform = speaker_transform(parts[0].model, reduce(add, map_parts(gather, parts)))
        if transform is None:
            break
    return transform


def as_source(audio: Any, sample_rate: int | None, model: Model) -> Source:
    """What the Python API takes for audio: a path, or an array or tensor of samples."""
    if isinstance(audio, str | Path):
        return Utterance(Path(audio).stem, Path(audio), None, "")
    rate = model.front_end.settings.sample_rate
    return convert_audio(audio, sample_rate or rate, rate)


def map_speakers(
    function: Callable[[list[int], list[Source]], Sequence[Result | str]],
    audios: Sequence[Any],
    speakers: Sequence[Hashable] | None,
    sample_rate: int | None,
    model: Model,
    compute: Compute,
) -> list[Result | UtteranceError]:
    """Run a batch of the Python API speaker by speaker. With no speakers, each item is its own."""
    if speakers is not None and len(speakers) != len(audios):
        raise UserError(f"There are {len(audios)} recordings but {len(speakers)} speakers.")
    results: dict[int, Result | UtteranceError] = {}
    groups: dict[Hashable, dict[int, Source]] = {}
    for index, audio in enumerate(audios):
        try:
            source = as_source(audio, sample_rate, model)
        except UtteranceError as error:
            results[index] = error
            continue
        groups.setdefault(index if speakers is None else speakers[index], {})[index] = source
    done = map_groups(lambda group: function(list(group), list(group.values())), list(groups.values()), compute)
    for group, outcomes in zip(groups.values(), done):
        results |= {i: UtteranceError(o) if isinstance(o, str) else o for i, o in zip(group, outcomes)}
    return [results[index] for index in range(len(audios))]


def map_groups(function: Callable[[Any], Result], groups: Sequence[Any], compute: Compute) -> list[Result]:
    """A thread for each speaker where there are many; otherwise the threads share each speaker's work."""
    many = len(groups) >= 4 * compute.workers > 4
    return parallel_map(function, groups) if many else [function(group) for group in groups]


def only(results: list[Result | UtteranceError]) -> Result:
    if isinstance(results[0], UtteranceError):
        raise results[0]
    return results[0]
