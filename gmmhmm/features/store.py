"""The feature cache: a corpus's cepstra, computed once and memory-mapped."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
import torch

from gmmhmm import cache
from gmmhmm.audio.clip import audio_identity
from gmmhmm.audio.silence import SILENT
from gmmhmm.corpus.records import Skipped, Utterance
from gmmhmm.errors import UserError
from gmmhmm.features.activity import Activity
from gmmhmm.features.degraded import DegradedUtterance
from gmmhmm.features.extraction import Extracted, extract
from gmmhmm.features.normalisation import moments
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.features.timeline import Timeline
from gmmhmm.kernels.ragged import offsets_of

_VERSION = 3  # raise it when the same audio and settings come to give other cepstra, or other speech
_SHARD_UTTERANCES = 64  # in one file


@dataclass(frozen=True)
class Summary:
    """What is known of each utterance in a shard without reading its frames."""

    frames: np.ndarray  # that are kept; 0 where there is a fault
    moments: np.ndarray  # of those frames
    durations: list[float]
    source_rates: list[int]
    faults: list[str]  # empty where there is none
    is_steady: list[bool]  # it holds one unchanging sound


class _Note(NamedTuple):
    """What a shard's file says of one utterance, beside its cepstra."""

    duration: float = 0.0
    source_rate: int = 0
    fault: str = ""
    is_steady: bool = False


class SpeechFinder(Protocol):
    def __call__(self, utterance: Utterance, activity: Activity) -> np.ndarray:
        """Whether each of the utterance's frames is to be kept."""


class FeatureStore:
    """The cepstra of each utterance's speech, by its number.

    They are kept in shards, which are keyed on their audio and the settings.
    """

    def __init__(
        self,
        utterances: Sequence[Utterance],
        settings: FeatureSettings,
        folder: Path,
        device: torch.device,
        find_speech: SpeechFinder | None = None,
    ) -> None:
        """Without `find_speech`, every frame is kept."""
        self._find_speech = find_speech
        self._utterances = utterances
        self._settings = settings
        self._device = device
        self._folder = folder / "features"
        self._verified: set[int] = set()  # shards whose checksum this process has checked
        # Normalisation and deltas come after the cache, so they are no part of its keys.
        cepstral = replace(settings, normalise="none", normalise_variance=False, delta_order=0, delta_window=1)
        shard_count = len(range(0, len(utterances), _SHARD_UTTERANCES))
        self.keys = [
            cache.digest(
                _VERSION,
                cepstral,
                find_speech is None,
                [_identity(utterance) for utterance in self._members(shard)],
            )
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
            is_steady=[note.is_steady for note in notes],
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

    def timeline(self, number: int) -> Timeline:
        """Which frames of the utterance `read` gives."""
        shard, place = divmod(number, _SHARD_UTTERANCES)
        arrays, rows = self._open(shard)
        first, end = arrays["recording_offsets"][place : place + 2]
        return Timeline(arrays["is_kept"][first:end].copy(), _Note(*rows[place]).duration, self._settings)

    def _members(self, shard: int) -> Sequence[Utterance]:
        return self._utterances[shard * _SHARD_UTTERANCES : (shard + 1) * _SHARD_UTTERANCES]

    def _open(self, shard: int) -> cache.Entry:
        path = self._folder / self.keys[shard]
        entry = cache.load(path, verify=False) if shard in self._verified else None
        if entry is None:
            entry = cache.fetch(path, lambda: self._compute(shard))
            if self._has_mended_fault(shard, [_Note(*row) for row in entry[1]]):
                entry = self._compute(shard)
                cache.save(path, entry)
            self._verified.add(shard)
        return entry

    def _has_mended_fault(self, shard: int, notes: list[_Note]) -> bool:
        """Audio can become readable with no change to its file: a permission, a mount, or a program was missing."""
        faulty = [utterance for utterance, note in zip(self._members(shard), notes) if note.fault]
        if not faulty:
            return False
        reasons = [note.fault for note in notes if note.fault]
        return reasons != [_fault(outcome) for outcome in extract(faulty, self._settings, self._device)]

    def _compute(self, shard: int) -> cache.Entry:
        members = self._members(shard)
        cepstra = []
        masks = []
        notes = []
        for utterance, outcome in zip(members, extract(members, self._settings, self._device)):
            if isinstance(outcome, Skipped) or outcome.is_silent:
                cepstra.append(np.zeros((0, self._settings.cepstra), np.float32))
                masks.append(np.zeros(0, bool))
                notes.append(_Note(fault=_fault(outcome)))
                continue
            activity = Activity(outcome.cepstra, self._settings)
            is_kept = self._kept_frames(utterance, activity)
            cepstra.append(outcome.cepstra[is_kept])
            masks.append(is_kept)
            notes.append(
                _Note(outcome.duration, outcome.source_rate, is_steady=bool(self._find_speech) and activity.is_steady)
            )
        arrays = {
            "cepstra": np.concatenate(cepstra),
            "offsets": offsets_of([len(frames) for frames in cepstra]),
            "moments": np.stack([moments(frames) for frames in cepstra]),
            "is_kept": np.concatenate(masks),
            "recording_offsets": offsets_of([len(mask) for mask in masks]),
        }
        return arrays, notes

    def _kept_frames(self, utterance: Utterance, activity: Activity) -> np.ndarray:
        if isinstance(utterance, DegradedUtterance):  # its speech is known, and would be harder to find
            return utterance.kept_frames(len(activity.cepstra))
        if self._find_speech:
            return self._find_speech(utterance, activity)
        return np.ones(len(activity.cepstra), bool)


def _identity(utterance: Utterance) -> str:
    return utterance.identity() if isinstance(utterance, DegradedUtterance) else audio_identity(utterance)


def _fault(outcome: Extracted | Skipped) -> str:
    if isinstance(outcome, Skipped):
        return outcome.reason
    return SILENT if outcome.is_silent else ""
