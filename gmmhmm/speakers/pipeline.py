"""One speaker's utterances on their way through a model: read, trimmed, then normalised and adapted to together."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np
from torch import Tensor

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.network import NetworkOutput
from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.features.activity import Activity
from gmmhmm.features.extraction import Extracted, Source, extract
from gmmhmm.features.front_end import Cepstra
from gmmhmm.features.timeline import Timeline
from gmmhmm.search.compute import Compute
from gmmhmm.speakers.fmllr import AdaptationBatch, estimate_transform
from gmmhmm.speakers.recording import Recording, normalised_together
from gmmhmm.speakers.speech_finding import refined
from gmmhmm.statistics.occupancy import Occupancy
from gmmhmm.statistics.speaker_transforms import speaker_transform
from gmmhmm.threads import parallel_map, thread_count

Result = TypeVar("Result")


class SearchInput(NamedTuple):
    """Features, and the model that suits them."""

    model: Model
    features: Tensor  # [N, D], or a network's scores [N, pdfs]


@dataclass(frozen=True, eq=False)
class SpeakerBatch:
    """Some of a speaker's stretches of speech, sized for one thread or for the device."""

    members: slice  # which of the stretches they are
    compute: Compute
    model: Model
    cepstra: Cepstra

    @cached_property
    def features(self) -> Tensor:
        """[N, D], with no speaker's transform."""
        return self.model.front_end(self.cepstra, self.compute.device)

    def transformed(self, transform: Tensor) -> Tensor:
        """The features under a speaker's transform [D, D + 1]."""
        return self.model.front_end(self.cepstra, self.compute.device, transform[None])

    def search_input(self, transform: Tensor | None) -> SearchInput:
        """What to search for a speaker with this transform, or with none."""
        if isinstance(self.model.output, NetworkOutput):
            return SearchInput(self.model, self.model.output.run(self.features, self.cepstra.offsets))
        if transform is None:
            return SearchInput(self.model.speaker_independent, self.features)
        return SearchInput(self.model, self.transformed(transform))


@dataclass(frozen=True)
class SpeakerPipeline:
    """The steps that alignment and both kinds of recognition share."""

    model: Model
    compute: Compute
    adapt: bool = True  # whether the user wants adaptation
    trim: bool = True  # and wants long stretches without speech left out

    @property
    def adapts(self) -> bool:
        """Whether adaptation is wanted, and the model was trained for it."""
        return self.adapt and self.model.adaptation != "none"

    def read(self, sources: Sequence[Source]) -> Outcomes[Recording]:
        """The speech of each source that has any audio, normalised. IDs must differ."""
        share = math.ceil(len(sources) / thread_count())
        shares = [sources[first : first + share] for first in range(0, len(sources), share)]
        found = Outcomes.joined(parallel_map(self._read_share, shares))
        return Outcomes(normalised_together(found.results), found.skipped)

    def _read_share(self, sources: Sequence[Source]) -> Outcomes[Recording]:
        extracted = extract(sources, self.model.front_end.settings, self.compute.device)
        audio: Outcomes[Extracted] = Outcomes.of((source.id for source in sources), extracted)
        return audio.followed_by(map(self._find_speech, audio.results.values()))

    def _find_speech(self, audio: Extracted) -> Recording:
        settings = self.model.front_end.settings
        if not self.trim:
            return Recording(
                audio, Timeline(np.ones(len(audio.cepstra), bool), audio.duration, settings), is_steady=False
            )
        activity = Activity(audio.cepstra, settings)
        is_kept = refined(activity, activity.speech(), self.model)
        return Recording(audio, Timeline(is_kept, audio.duration, settings), activity.is_steady)

    def batches(self, stretches: Sequence[np.ndarray]) -> list[SpeakerBatch]:
        """Normalised cepstra, of whole utterances or of parts of them, in batches that keep their order."""
        lengths = np.array([len(cepstra) for cepstra in stretches])
        return [
            SpeakerBatch(members, compute, self.model, Cepstra.of_one_speaker(stretches[members]))
            for members, compute in self.compute.batches_for(lengths, self.model.output)
        ]

    def transform(
        self, batches: Sequence[SpeakerBatch], first_pass: Callable[[SpeakerBatch], Occupancy], *, iterations: int
    ) -> Tensor | None:
        """The speaker's transform, or None without adaptation or with too little speech.

        `first_pass` says which pdfs a batch's frames belong to, by the speaker-independent model.
        """
        if not self.adapts:
            return None
        aligned = [
            AdaptationBatch(batch.features, batch.transformed, pdfs, batch.cepstra.offsets)
            for batch, pdfs in zip(batches, map_batches(first_pass, batches))
        ]
        update = partial(speaker_transform, self.model)
        return estimate_transform(self.model, aligned, update, iterations=iterations, parallel=_on_threads(batches))


def _on_threads(batches: Sequence[SpeakerBatch]) -> bool:
    return not any(batch.compute.dense for batch in batches)


def map_batches(function: Callable[[SpeakerBatch], Result], batches: Sequence[SpeakerBatch]) -> list[Result]:
    """`function` of each batch: on the CPU's threads, but one at a time on a device."""
    if _on_threads(batches):
        return parallel_map(function, batches)
    return [function(batch) for batch in batches]


def flattened(lists: Sequence[Sequence[Result]]) -> list[Result]:
    """The items of each list in turn."""
    return [item for items in lists for item in items]
