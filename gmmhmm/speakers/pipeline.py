"""One speaker's utterances on their way through a model: read, trimmed, then normalised and adapted to together."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.network import UtteranceOutput
from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Skipped
from gmmhmm.features.activity import Activity
from gmmhmm.features.extraction import Extracted, Source, extract
from gmmhmm.features.front_end import Cepstra
from gmmhmm.features.timeline import Timeline
from gmmhmm.kernels.ragged import balanced_runs, offsets_of
from gmmhmm.kernels.transfer import on_device
from gmmhmm.lazy import cached_property
from gmmhmm.search.compute import CPU, Compute
from gmmhmm.speakers.device.cepstra import extract_in_launch
from gmmhmm.speakers.device.sharing import count_cpu_frames, map_sharing_device
from gmmhmm.speakers.fmllr import AdaptationBatch, estimate_transform
from gmmhmm.speakers.recording import Recording, normalised_together
from gmmhmm.speakers.speech_finding import refined
from gmmhmm.statistics.occupancy import Occupancy, SparseOccupancy
from gmmhmm.statistics.speaker_transforms import speaker_transform
from gmmhmm.threads import parallel_map, thread_count

Result = TypeVar("Result")

# Beside a device, a batch serves only the host's work, such as graphs and adaptation. Launches take no notice of it.
_HOST_BATCH_FRAMES = 5000


class SearchInput(NamedTuple):
    """Features, and the model that suits them."""

    model: Model
    features: Tensor  # [N, D], or a network's scores [N, pdfs]

    @classmethod
    def of(cls, model: Model, features: Tensor, offsets: np.ndarray) -> "SearchInput":
        """From the features of utterances that lie end to end, which go through the model's network if it has one."""
        if isinstance(model.output, UtteranceOutput):
            return cls(model, model.output.run(features, offsets))
        return cls(model, features)

    @classmethod
    def joined(cls, model: Model, utterances: Sequence[Tensor], device: torch.device) -> "SearchInput":
        """From each utterance's features on the host, by one copy to `device`."""
        offsets = offsets_of([len(features) for features in utterances])
        return cls.of(model, on_device(torch.cat(list(utterances)), device), offsets)


@dataclass(frozen=True, eq=False)
class SpeakerBatch:
    """Some of a speaker's stretches of speech, sized for one thread. Its features are on the host."""

    members: slice  # which of the stretches they are
    compute: Compute
    model: Model
    cepstra: Cepstra

    @cached_property
    def features(self) -> Tensor:
        """[N, D], with no speaker's transform."""
        return self.model.front_end(self.cepstra, CPU)

    def transformed(self, transform: Tensor) -> Tensor:
        """The features under a speaker's transform [D, D + 1]."""
        return self.model.front_end(self.cepstra, CPU, transform[None])

    def model_for(self, transform: Tensor | None) -> Model:
        """The model that suits a speaker with this transform, or with none."""
        return (self.model.speaker_independent if transform is None else self.model).for_search

    def search_input(self, transform: Tensor | None) -> SearchInput:
        """What to search on the CPU for such a speaker."""
        return SearchInput.of(self.model_for(transform), self._features_for(transform), self.cepstra.offsets)

    def map_utterances(self, function: Callable[[int, Tensor], Result], transform: Tensor | None) -> list[Result]:
        """`function` of each stretch's place in the batch and its features, as tasks that may `request` the device."""
        features = self._features_for(transform).split(np.diff(self.cepstra.offsets).tolist())
        return map_sharing_device(lambda place: function(place, features[place]), range(len(features)), self.compute)

    def joined_occupancy(self, parts: Sequence[SparseOccupancy | None]) -> SparseOccupancy:
        """The batch's occupancy of the pdfs, from that of each stretch that has any."""
        frames = [np.zeros(0, np.int32)]
        pdfs = [np.zeros(0, np.int32)]
        weights = [np.zeros(0, np.float32)]
        for first, part in zip(self.cepstra.offsets, parts):
            if part:
                frames.append(part.frames + np.int32(first))
                pdfs.append(part.classes)
                weights.append(part.weights)
        shape = (len(self.cepstra.frames), self.model.tree.pdf_count)
        return SparseOccupancy(np.concatenate(frames), np.concatenate(pdfs), np.concatenate(weights), shape)

    def path_occupancy(self, paths: Sequence[np.ndarray | None]) -> SparseOccupancy:
        """As `joined_occupancy`, from the pdf of each frame."""

        def certain(pdfs: np.ndarray) -> SparseOccupancy:
            frames = np.arange(len(pdfs), dtype=np.int32)
            shape = (len(pdfs), self.model.tree.pdf_count)
            return SparseOccupancy(frames, pdfs.astype(np.int32), np.ones(len(pdfs), np.float32), shape)

        return self.joined_occupancy([None if pdfs is None else certain(pdfs) for pdfs in paths])

    def _features_for(self, transform: Tensor | None) -> Tensor:
        return self.features if transform is None else self.transformed(transform)


@dataclass(frozen=True)
class SpeakerPipeline:
    """The steps that alignment and both kinds of recognition share."""

    model: Model
    compute: Compute
    adapt: bool = True  # whether the user wants adaptation
    trim: bool = True  # and wants long stretches without speech left out
    keep_samples: bool = False  # with each recording

    @property
    def adapts(self) -> bool:
        """Whether adaptation is wanted, and the model was trained for it."""
        return self.adapt and self.model.adaptation != "none"

    def read(self, sources: Sequence[Source]) -> Outcomes[Recording]:
        """The speech of each source that has any audio, normalised. IDs must differ."""
        if self.compute.dense:
            parts = map_sharing_device(self._read_in_launch, sources, self.compute)
        else:
            share = math.ceil(len(sources) / thread_count())
            shares = [sources[first : first + share] for first in range(0, len(sources), share)]
            parts = parallel_map(self._read_share, shares)
        found = Outcomes.joined(parts)
        return Outcomes(normalised_together(found.results), found.skipped)

    def _read_share(self, sources: Sequence[Source]) -> Outcomes[Recording]:
        extracted = extract(sources, self.model.front_end.settings, CPU, keep_samples=self.keep_samples)
        return self._speech_of(sources, extracted)

    def _read_in_launch(self, source: Source) -> Outcomes[Recording]:
        extracted = extract_in_launch(source, self.model.front_end.settings, keep_samples=self.keep_samples)
        return self._speech_of([source], [extracted])

    def _speech_of(self, sources: Sequence[Source], extracted: Sequence[Extracted | Skipped]) -> Outcomes[Recording]:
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
        if self.compute.dense:
            runs = balanced_runs(lengths, _HOST_BATCH_FRAMES)
        else:
            runs = [run for run, _ in self.compute.batches_for(lengths, self.model.for_search.output)]
            count_cpu_frames(int(lengths.sum()))  # a run on a device cuts its long recordings on the CPU
        return [SpeakerBatch(run, self.compute, self.model, Cepstra.of_one_speaker(stretches[run])) for run in runs]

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
        return estimate_transform(self.model, aligned, update, iterations=iterations)


def map_batches(function: Callable[[SpeakerBatch], Result], batches: Sequence[SpeakerBatch]) -> list[Result]:
    """`function` of each batch, on all the threads."""
    if batches and batches[0].compute.dense:
        return map_sharing_device(function, batches, batches[0].compute)
    return parallel_map(function, batches)


def flattened(lists: Sequence[Sequence[Result]]) -> list[Result]:
    """The items of each list in turn."""
    return [item for items in lists for item in items]
