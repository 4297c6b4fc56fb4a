"""One speaker's passages as fine frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gmmhmm.acoustic.refiner import STATES
from gmmhmm.acoustic.topology import SILENCE
from gmmhmm.align.refinement.passages import Passage
from gmmhmm.features.band_energies import band_energies
from gmmhmm.features.fine import fine_features
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.threads import parallel_map

_LEVEL_STRIDE = 4  # frames; neighbours add little to a mean
_SPEAKER_WEIGHT = 150  # of the speaker's level in a passage's, as a count of those frames: three seconds


@dataclass(frozen=True, eq=False)
class HeardPassage:
    """A passage and its sound. Places in it are counted in frames, and may lie between them."""

    passage: Passage
    spectrum: np.ndarray  # [frames, mel bins]
    settings: FeatureSettings  # the fine ones
    level: np.ndarray | None = None  # [mel bins]; `heard_together` sets it

    def features(self, *, wide: bool) -> np.ndarray:
        assert self.level is not None
        return fine_features(self.spectrum, self.level, wide=wide)

    @property
    def edges(self) -> np.ndarray:
        """[phones + 1]: the passage's times as places."""
        seconds = self.passage.times - self.passage.times[0] - self.settings.boundary_offset
        return (seconds / self.settings.seconds_per_frame).clip(0, len(self.spectrum))

    def times(self, places: np.ndarray) -> np.ndarray:
        """In seconds. The edges of the first frame and the last are the ends of the passage."""
        start, end = self.passage.times[[0, -1]]
        times = start + self.settings.boundary_offset + places * self.settings.seconds_per_frame
        return np.where(places < 0.5, start, np.where(places > len(self.spectrum) - 0.5, end, times))

    def even_ends(self) -> np.ndarray:
        """[states]: where each ends if they share their phone equally."""
        edges = self.edges
        return (edges[:-1, None] + np.diff(edges)[:, None] * np.arange(1, STATES + 1) / STATES).ravel()

    @property
    def states(self) -> np.ndarray:
        """The model's number for each state of the passage."""
        return (STATES * self.passage.phones[:, None] + np.arange(STATES)).ravel()

    def states_of_frames(self, ends: np.ndarray, stride: int = 1) -> np.ndarray:
        """The model's state at every `stride`th frame, if the passage's states end at these places."""
        centres = np.arange(0, len(self.spectrum), stride) + 0.5
        return self.states[np.searchsorted(ends[:-1], centres)]


def heard_together(
    passages: Sequence[Passage], samples: Sequence[np.ndarray], settings: FeatureSettings
) -> list[HeardPassage]:
    """`samples` has the whole recording of each passage, and `settings` are the fine ones.

    A long passage is normalised mostly by its own level, since a voice or a microphone may change. A short one has too
    few phones for that, and leans on the rest.
    """

    def hear(number: int) -> tuple[HeardPassage, np.ndarray]:
        passage = passages[number]
        first, end = (passage.times[[0, -1]] * settings.sample_rate).round().astype(int)
        heard = HeardPassage(passage, band_energies(samples[number][first:end], settings), settings)
        is_speech = heard.states_of_frames(heard.even_ends(), _LEVEL_STRIDE) // STATES != SILENCE
        return heard, np.log(heard.spectrum[::_LEVEL_STRIDE][is_speech])

    results = parallel_map(hear, range(len(passages)))
    count = sum(len(speech) for _, speech in results)
    speakers_level = sum(speech.sum(0, np.float64) for _, speech in results) / max(count, 1)
    return [
        replace(heard, level=(speech.sum(0) + _SPEAKER_WEIGHT * speakers_level) / (len(speech) + _SPEAKER_WEIGHT))
        for heard, speech in results
    ]
