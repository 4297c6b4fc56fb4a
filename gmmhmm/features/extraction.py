"""Cepstra of utterances, with each fault pinned on its utterance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from gmmhmm.audio.reading import Audio, read_audio
from gmmhmm.audio.silence import is_silent
from gmmhmm.corpus.records import Skipped, Utterance
from gmmhmm.errors import UtteranceError
from gmmhmm.features.degraded import DegradedUtterance
from gmmhmm.features.mfcc import mfcc
from gmmhmm.features.settings import FeatureSettings

# Samples that are read before their cepstra are computed together.
_CPU_BATCH_SAMPLES = 1 << 20
_DEVICE_BATCH_SAMPLES = 1 << 25


@dataclass(frozen=True)
class LoadedUtterance:
    """An utterance whose samples are in memory already, at the model's rate."""

    id: str
    audio: Audio


Source = Utterance | LoadedUtterance


@dataclass(frozen=True)
class Extracted:
    """One utterance's cepstra, and what results need to know of its audio."""

    cepstra: np.ndarray  # [frames, cepstra]
    duration: float  # seconds
    source_rate: int  # of the audio as it was given
    is_silent: bool = False  # its samples are all the same
    samples: np.ndarray | None = None  # if they were asked for


def extract(
    sources: Sequence[Source], settings: FeatureSettings, device: torch.device, *, keep_samples: bool = False
) -> list[Extracted | Skipped]:
    """Each source's cepstra, not yet normalised, or the reason why it has none."""
    batch_samples = _CPU_BATCH_SAMPLES if device.type == "cpu" else _DEVICE_BATCH_SAMPLES
    outcomes: dict[int, Extracted | Skipped] = {}
    batch: dict[int, LoadedUtterance] = {}
    samples = 0
    for index, source in enumerate(sources):
        try:
            batch[index] = load(source, settings)
        except UtteranceError as error:
            outcomes[index] = Skipped(source.id, str(error))
            continue
        samples += len(batch[index].audio.samples)
        if samples >= batch_samples:
            outcomes |= _extract_batch(batch, settings, device, keep_samples)
            batch = {}
            samples = 0
    if batch:
        outcomes |= _extract_batch(batch, settings, device, keep_samples)
    return [outcomes[index] for index in range(len(sources))]


def load(source: Source, settings: FeatureSettings) -> LoadedUtterance:
    """The samples, which fill a frame or more. Raises UtteranceError."""
    if isinstance(source, DegradedUtterance):
        source = LoadedUtterance(source.id, source.read(settings.sample_rate))
    elif not isinstance(source, LoadedUtterance):
        source = LoadedUtterance(source.id, read_audio(source, settings.sample_rate))
    if not settings.frame_count(len(source.audio.samples)):
        raise UtteranceError(f"the audio is shorter than one frame ({settings.frame_length:g} s)")
    return source


def _extract_batch(
    batch: dict[int, LoadedUtterance], settings: FeatureSettings, device: torch.device, keep_samples: bool
) -> dict[int, Extracted | Skipped]:
    computed = mfcc([utterance.audio.samples for utterance in batch.values()], settings, device)
    on_host = torch.cat(computed).cpu().split([len(cepstra) for cepstra in computed])  # one copy from the device
    return {index: with_cepstra(batch[index], cepstra.numpy(), keep_samples) for index, cepstra in zip(batch, on_host)}


def with_cepstra(utterance: LoadedUtterance, cepstra: np.ndarray, keep_samples: bool) -> Extracted | Skipped:
    """The record of an utterance whose `cepstra` have been computed, unless they have overflowed."""
    if not np.isfinite(cepstra).all():
        return Skipped(utterance.id, "the samples are too large to be audio")
    audio = utterance.audio
    samples = audio.samples if keep_samples else None
    return Extracted(cepstra, audio.duration, audio.source_rate, is_silent(audio.samples), samples)


def bandwidth_warnings(source_rates: Sequence[int], settings: FeatureSettings) -> list[str]:
    """A warning if audio at any of these rates lacks frequencies that the model listens to."""
    narrow = [rate for rate in source_rates if rate < 2 * settings.top_hz]
    if not narrow:
        return []
    rates = ", ".join(map(str, sorted(set(narrow))))
    return [
        f"{len(narrow)} utterances are sampled at {rates} Hz, and so have less bandwidth than the model's "
        f"{settings.top_hz:g} Hz. Expect worse results for them."
    ]
