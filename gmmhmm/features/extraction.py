"""Cepstra of utterances read from disk, with each fault pinned on its utterance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from gmmhmm.audio.reading import Audio, read_audio
from gmmhmm.corpus.records import Utterance
from gmmhmm.errors import UtteranceError
from gmmhmm.features.mfcc import mfcc
from gmmhmm.features.settings import FeatureSettings

_BATCH_SAMPLES = 1 << 20
_DEVICE_BATCH_SAMPLES = 1 << 25


@dataclass(frozen=True)
class Extracted:
    cepstra: np.ndarray  # [frames, cepstra], not yet normalised
    duration: float
    source_rate: int


def extract(
    sources: Sequence[Utterance | Audio], settings: FeatureSettings, device: torch.device
) -> list[Extracted | str]:
    """Each source's cepstra, or the reason why it has none."""
    results: list[Extracted | str] = [""] * len(sources)
    waiting: dict[int, Audio] = {}
    limit = _BATCH_SAMPLES if device.type == "cpu" else _DEVICE_BATCH_SAMPLES

    def flush() -> None:
        computed = mfcc([audio.samples for audio in waiting.values()], settings, device)
        on_host = torch.cat(computed).cpu().split([len(cepstra) for cepstra in computed])
        for (index, audio), cepstra in zip(waiting.items(), on_host):
            extracted = Extracted(cepstra.numpy(), len(audio.samples) / audio.rate, audio.source_rate)
            finite = np.isfinite(extracted.cepstra).all()
            results[index] = extracted if finite else "the samples are too large to be audio"
        waiting.clear()

    held = 0
    for index, source in enumerate(sources):
        try:
            audio = source if isinstance(source, Audio) else read_audio(source, settings.sample_rate)
        except UtteranceError as error:
            results[index] = str(error)
            continue
        if not settings.frame_count(len(audio.samples)):
            results[index] = f"the audio is shorter than one frame ({settings.frame_length:g} s)"
            continue
        waiting[index] = audio
        held += len(audio.samples)
        if held >= limit:
            flush()
            held = 0
    if waiting:
        flush()
    return results


def bandwidth_warnings(source_rates: Sequence[int], settings: FeatureSettings) -> list[str]:
    narrow = [rate for rate in source_rates if rate < 2 * settings.top_hz]
    if not narrow:
        return []
    rates = ", ".join(map(str, sorted(set(narrow))))
    return [
        f"{len(narrow)} utterances are sampled at {rates} Hz, and so have less bandwidth than the model's "
        f"{settings.top_hz:g} Hz. Expect worse results for them."
    ]
