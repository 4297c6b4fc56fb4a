"""MFCCs as a step of the device."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from gmmhmm.corpus.records import Skipped
from gmmhmm.errors import UtteranceError
from gmmhmm.features.extraction import Extracted, Source, load, with_cepstra
from gmmhmm.features.mfcc import device_bytes, mfcc
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.search.compute import Compute
from gmmhmm.speakers.device.host_copy import HostCopy
from gmmhmm.speakers.device.sharing import hold_memory, request
from gmmhmm.speakers.device.step import TABLE_SHARE, Step

_BYTES_PER_FRAME = 1000  # that a speaker holds besides the samples: cepstra, features, graphs and paths


@dataclass(frozen=True)
class CepstraStep(Step[np.ndarray, Tensor, np.ndarray]):
    """From samples to cepstra [frames, cepstra]."""

    is_search: ClassVar[bool] = False

    settings: FeatureSettings

    def fits(self, frames: np.ndarray, compute: Compute) -> bool:
        # The share of a table, since the samples are also joined and pinned on the host.
        return device_bytes(int(frames.sum()), self.settings) <= compute.memory * TABLE_SHARE

    def launch(self, items: Sequence[np.ndarray], compute: Compute) -> Callable[[], Sequence[Tensor]]:
        computed = mfcc(items, self.settings, compute.device)
        lengths = [len(cepstra) for cepstra in computed]
        copy = HostCopy(torch.cat(computed))
        return lambda: copy.wait().split(lengths)

    def finish(self, item: np.ndarray, fetched: Tensor) -> np.ndarray:
        return fetched.numpy().copy()


def extract_in_launch(source: Source, settings: FeatureSettings, *, keep_samples: bool = False) -> Extracted | Skipped:
    """As `extract`, for a task that shares the device."""
    try:
        loaded = load(source, settings)
    except UtteranceError as error:
        return Skipped(source.id, str(error))
    samples = loaded.audio.samples
    frames = settings.frame_count(len(samples))
    later_bytes = frames * _BYTES_PER_FRAME + (samples.nbytes if keep_samples else 0)
    hold_memory(max(samples.nbytes, later_bytes))
    return with_cepstra(loaded, request(CepstraStep(settings), samples, frames), keep_samples)
