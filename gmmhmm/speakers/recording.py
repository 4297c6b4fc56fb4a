"""One utterance as the searches see it: its speech, normalised."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gmmhmm.features.extraction import Extracted
from gmmhmm.features.normalisation import moments, normalised, shifts_and_scales
from gmmhmm.features.timeline import Timeline
from gmmhmm.lazy import cached_property


@dataclass(frozen=True, eq=False)
class Recording:
    audio: Extracted  # every frame, not normalised
    timeline: Timeline  # which of them are searched
    is_steady: bool  # nothing happens in it: it is silence, or one unchanging sound
    shift_and_scale: np.ndarray | None = None  # [2, cepstra]; `normalised_together` sets it

    @cached_property
    def cepstra(self) -> np.ndarray:
        """The kept frames, normalised."""
        return self.normalise(self.audio.cepstra[self.timeline.kept])

    def normalise(self, cepstra: np.ndarray) -> np.ndarray:
        assert self.shift_and_scale is not None
        return normalised([cepstra], self.shift_and_scale[None])

    def beside_pauses(self, word: slice) -> slice:
        """Of the kept frames of a word, the longest run that no pause interrupts.

        The search sees the two sides of a cut as neighbours, so a word's faint end may take a frame from the far side.
        A cut that is as loud as the word is no pause, but the middle of a held sound.
        """
        if not self.timeline.spans_cut(word):
            return word
        frames = self.timeline.kept[word]
        level = self.audio.cepstra[:, 0]
        midway = (level[frames].min() + level[frames].max()) / 2
        cuts = np.flatnonzero(np.diff(frames) > 1) + 1
        pauses = [cut for cut in cuts.tolist() if np.median(level[frames[cut - 1] + 1 : frames[cut]]) < midway]
        first, end = max(itertools.pairwise([0, *pauses, len(frames)]), key=lambda run: run[1] - run[0])
        return slice(word.start + first, word.start + end)

    def untrimmed(self) -> "Recording":
        """With every frame kept, and normalised as before."""
        return replace(self, timeline=replace(self.timeline, is_kept=np.ones_like(self.timeline.is_kept)))


def normalised_together(
    recordings: Mapping[str, Recording], counted: Mapping[str, np.ndarray] | None = None
) -> dict[str, Recording]:
    """One speaker's recordings, normalised over their kept frames, or over the frames that `counted` numbers."""
    if not recordings:
        return {}
    frames = {name: recording.timeline.kept for name, recording in recordings.items()} | dict(counted or {})
    sums = np.stack([moments(recording.audio.cepstra[frames[name]]) for name, recording in recordings.items()])
    # A silent recording says nothing of the speaker, so it is normalised as a speaker apart.
    speakers = np.array([recording.is_steady for recording in recordings.values()], np.int64)
    settings = next(iter(recordings.values())).timeline.settings
    rules = shifts_and_scales(sums, speakers, settings)
    return {name: replace(recordings[name], shift_and_scale=rule) for name, rule in zip(recordings, rules)}
