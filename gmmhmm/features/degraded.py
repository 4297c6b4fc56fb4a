"""A copy of an utterance as it would sound in worse conditions. It is made whenever it is read, and never stored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gmmhmm.audio.clip import FileClip, audio_identity
from gmmhmm.audio.degradation import ColouredNoise, Hum, Room, Telephone, babble, with_noise
from gmmhmm.audio.reading import Audio, read_audio
from gmmhmm.corpus.records import Utterance

_VERSION = 1  # raise it when the same condition comes to give other samples


@dataclass(frozen=True)
class Condition:
    """What is done to a recording, in this order."""

    pause_seconds: float = 0.0  # of silence, added at the end so that no time changes
    room: Room | None = None
    noise: ColouredNoise | Hum | None = None
    talkers: tuple[FileClip, ...] = ()  # whose babble is the noise, if there is no other
    snr_db: float = 0.0
    telephone: Telephone | None = None

    def apply(self, original: np.ndarray, rate: int, voices: Sequence[np.ndarray], seed: int) -> np.ndarray:
        """With the peak of the original. `voices` are the talkers' samples, and `seed` decides the noise."""
        random = np.random.default_rng(seed)
        samples = np.pad(original, (0, round(self.pause_seconds * rate)))
        if self.room:
            samples = self.room.apply(samples, rate)
        if self.noise:
            samples = with_noise(samples, self.noise.samples(len(samples), rate, random), self.snr_db, rate)
        elif voices:
            samples = with_noise(samples, babble(voices, len(samples), random), self.snr_db, rate)
        if self.telephone:
            samples = self.telephone.apply(samples, rate)
        if peak := np.abs(samples).max():
            samples = samples * (np.abs(original).max() / peak)
        return samples.astype(np.float32)


@dataclass(frozen=True, kw_only=True)
class DegradedUtterance(Utterance):
    """Each sound is at the time that it has in the original, whose clip this names."""

    condition: Condition
    seed: int  # of the noise
    left_out: tuple[tuple[int, int], ...] = ()  # the frames [first, end) of the original that are not trained on

    def read(self, rate: int) -> Audio:
        """The same samples every time. Raises UtteranceError."""
        original = read_audio(self, rate)
        voices = [read_audio(talker, rate).samples for talker in self.condition.talkers]
        return replace(original, samples=self.condition.apply(original.samples, rate, voices, self.seed))

    def kept_frames(self, frame_count: int) -> np.ndarray:
        """Whether each frame is trained on: those that are in the original, and all of the added pause."""
        is_kept = np.ones(frame_count, bool)
        for first, end in self.left_out:
            is_kept[first:end] = False
        return is_kept

    def identity(self) -> str:
        """A cache key that changes when the samples or the kept frames may have."""
        files = [audio_identity(self), *map(audio_identity, self.condition.talkers)]
        return ascii((_VERSION, files, replace(self.condition, talkers=()), self.seed, self.left_out))
