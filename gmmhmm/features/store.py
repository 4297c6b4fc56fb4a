"""The feature cache: a corpus's cepstra, computed once and memory-mapped."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from gmmhmm import cache
from gmmhmm.audio.reading import audio_identity
from gmmhmm.corpus.records import Skipped, Utterance
from gmmhmm.errors import UserError
from gmmhmm.features.extraction import extract
from gmmhmm.features.normalisation import moments
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.kernels.ragged import offsets_of

_VERSION = 1  # raise it when the same audio and settings come to give other cepstra
_SHARD_UTTERANCES = 64  # in one file


@dataclass(frozen=True)
class Summary:
    """What is known of each utterance in a shard without reading its frames."""

    frames: np.ndarray  # 0 where there is a fault
    moments: np.ndarray
    durations: list[float]
    source_rates: list[int]
    faults: list[str]  # empty where there is none


class _Note(NamedTuple):
    """What a shard's file says of one utterance, beside its cepstra."""

    duration: float = 0.0
    source_rate: int = 0
    fault: str = ""


class FeatureStore:
    """Cepstra by utterance number. They are kept in shards, which are keyed on their audio and the settings."""

    def __init__(
        self, utterances: Sequence[Utterance], settings: FeatureSettings, folder: Path, device: torch.device
    ) -> None:
        self._utterances = utterances
        self._settings = settings
        self._device = device
        self._folder = folder / "features"
        self._verified: set[int] = set()  # shards whose checksum this process has checked
        # Normalisation and deltas come after the cache, so they are no part of its keys.
        cepstral = replace(settings, normalise="none", normalise_variance=False, delta_order=0, delta_window=1)
        shard_count = len(range(0, len(utterances), _SHARD_UTTERANCES))
        self.keys = [
            cache.digest(_VERSION, cepstral, [audio_identity(utterance) for utterance in self._members(shard)])
            for shard in range(shard_count)
        ]

    def summary(self, shard: int) -> Summary:
        """Computes the shard if the cache lacks it."""
        arrays, rows = self._open(shard)
        notes = [_Note(*row) for row in rows]
        return Summary(
            frames=np.diff(arrays["offsets"]),
            moments=arrays["moments"].copy(),
            durations=[note.duration for note in notes],
            source_rates=[note.source_rate for note in notes],
            faults=[note.fault for note in notes],
        )

    def read(self, numbers: Sequence[int]) -> list[np.ndarray]:
        """Each utterance's cepstra as a view of the cache. A shard stays mapped only while one of its views lives."""
        needed = {number // _SHARD_UTTERANCES for number in numbers}
        shards = {shard: self._open(shard)[0] for shard in needed}
        views = []
        for number in numbers:
            shard, place = divmod(number, _SHARD_UTTERANCES)
            first, end = shards[shard]["offsets"][place : place + 2]
            if first == end:
                raise UserError(f"{self._utterances[number].audio} became unreadable during the run.")
            views.append(shards[shard]["cepstra"][first:end])
        return views

    def _members(self, shard: int) -> Sequence[Utterance]:
        return self._utterances[shard * _SHARD_UTTERANCES : (shard + 1) * _SHARD_UTTERANCES]

    def _open(self, shard: int) -> cache.Entry:
        path = self._folder / self.keys[shard]
        entry = cache.load(path, verify=False) if shard in self._verified else None
        if entry is None:
            entry = cache.fetch(path, lambda: self._compute(shard))
            self._verified.add(shard)
        return entry

    def _compute(self, shard: int) -> cache.Entry:
        cepstra = []
        notes = []
        for outcome in extract(self._members(shard), self._settings, self._device):
            if isinstance(outcome, Skipped):
                cepstra.append(np.zeros((0, self._settings.cepstra), np.float32))
                notes.append(_Note(fault=outcome.reason))
            else:
                cepstra.append(outcome.cepstra)
                notes.append(_Note(outcome.duration, outcome.source_rate))
        arrays = {
            "cepstra": np.concatenate(cepstra),
            "offsets": offsets_of([len(frames) for frames in cepstra]),
            "moments": np.stack([moments(frames) for frames in cepstra]),
        }
        return arrays, notes
