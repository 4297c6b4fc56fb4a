"""The feature cache: a corpus's cepstra, computed once and memory-mapped."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch

from gmmhmm import cache
from gmmhmm.audio.reading import audio_identity
from gmmhmm.corpus.records import Utterance
from gmmhmm.errors import UserError
from gmmhmm.features.extraction import extract
from gmmhmm.features.normalisation import moments
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.kernels.ragged import offsets_of

_VERSION = 1  # raise it when the same audio and settings come to give other cepstra
_PIECE = 64  # utterances in one file


@dataclass(frozen=True)
class Summary:
    """What is known of each utterance in a piece without reading its frames."""

    frames: np.ndarray  # 0 where there is a fault
    moments: np.ndarray
    durations: list[float]
    source_rates: list[int]
    faults: list[str]


class FeatureStore:
    """Cepstra by utterance number. Pieces are keyed on their audio and the settings."""

    def __init__(
        self, utterances: Sequence[Utterance], settings: FeatureSettings, folder: Path, device: torch.device
    ) -> None:
        self._utterances, self._settings, self._device = utterances, settings, device
        later = {"normalise": "none", "normalise_variance": False, "delta_order": 0, "delta_window": 1}
        cepstral = replace(settings, **later)  # type: ignore[arg-type]
        self.keys = [
            cache.digest(_VERSION, cepstral, [audio_identity(u) for u in utterances[first : first + _PIECE]])
            for first in range(0, len(utterances), _PIECE)
        ]
        self._folder = folder / "features"
        self._verified: set[int] = set()

    def _compute(self, piece: int) -> cache.Entry:
        results = extract(self._utterances[piece * _PIECE : (piece + 1) * _PIECE], self._settings, self._device)
        nothing = np.zeros((0, self._settings.cepstra), np.float32)
        cepstra = [nothing if isinstance(result, str) else result.cepstra for result in results]
        arrays = {
            "cepstra": np.concatenate(cepstra),
            "offsets": offsets_of([len(frames) for frames in cepstra]),
            "moments": np.stack([moments(frames) for frames in cepstra]),
        }
        return arrays, [(0.0, 0, r) if isinstance(r, str) else (r.duration, r.source_rate, "") for r in results]

    def _open(self, piece: int) -> cache.Entry:
        path = self._folder / self.keys[piece]
        entry = cache.load(path, verify=False) if piece in self._verified else None
        entry = entry or cache.fetch(path, lambda: self._compute(piece))
        self._verified.add(piece)
        return entry

    def summary(self, piece: int) -> Summary:
        arrays, notes = self._open(piece)
        durations, rates, faults = map(list, zip(*notes))
        return Summary(np.diff(arrays["offsets"]), arrays["moments"].copy(), durations, rates, faults)

    def read(self, numbers: Sequence[int]) -> list[np.ndarray]:
        """Views of the cache. A piece stays mapped only while one of its views lives."""
        pieces = {piece: self._open(piece)[0] for piece in {number // _PIECE for number in numbers}}
        views = []
        for number in numbers:
            arrays = pieces[number // _PIECE]
            first, end = arrays["offsets"][number % _PIECE : number % _PIECE + 2]
            if first == end:
                raise UserError(f"{self._utterances[number].audio} became unreadable during the run.")
            views.append(arrays["cepstra"][first:end])
        return views
