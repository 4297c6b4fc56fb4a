"""Part of a lexicon as arrays of units."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmmhmm.acoustic.topology import EXIT, POSITIONS, Topology
from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronunciations import SPOKEN_NOISE, Pronunciation

REPEATED_SILENCE = 0.05  # the probability that one silence follows another


@dataclass(frozen=True, eq=False)
class PronunciationTable:
    """A variant is one pronunciation of one word. The word None is spoken noise."""

    words: tuple[str | None, ...]
    first_variant: np.ndarray  # [words + 1]
    first_unit: np.ndarray  # [variants + 1]
    units: np.ndarray
    log_probability: np.ndarray  # [variants]
    silence_after: np.ndarray  # [variants]
    silence_at_start: float

    @classmethod
    def of(
        cls, words: Sequence[str | None], lexicon: Lexicon, topology: Topology, silence: float
    ) -> "PronunciationTable":
        noise = (Pronunciation((SPOKEN_NOISE,)),)
        entries = [noise if word is None else lexicon.entries[word] for word in words]
        variants = [variant for entry in entries for variant in entry]
        return cls(
            tuple(words),
            offsets_of([len(entry) for entry in entries]),
            offsets_of([len(variant.phones) for variant in variants]),
            np.array([unit for variant in variants for unit in topology.units(variant.phones)], np.int64),
            np.log(np.maximum([variant.probability for variant in variants], 1e-10)),
            np.clip([silence if v.silence_after is None else v.silence_after for v in variants], 1e-3, 1 - 1e-3),
            0.5,
        )

    @cached_property
    def _numbers(self) -> dict[str | None, int]:
        return {word: number for number, word in enumerate(self.words)}

    def numbers(self, words: Sequence[str | None]) -> np.ndarray:
        return np.array([self._numbers[word] for word in words], np.int32)

    def fewest_frames(self, topology: Topology) -> np.ndarray:
        """For each word, the length of the shortest path through it."""
        successors = topology.successors
        targets = topology.first_root[topology.root_phones, None] + successors.clip(min=0)
        to_exit = np.full(len(successors), np.inf)
        for _ in range(topology.sizes.max()):
            onward = np.where(successors >= 0, to_exit[targets], np.inf)
            to_exit = 1 + np.where(successors == EXIT, 0, onward).min(1)
        of_units = to_exit[topology.first_root[self.units // POSITIONS]]
        return np.minimum.reduceat(np.add.reduceat(of_units, self.first_unit[:-1]), self.first_variant[:-1]).astype(int)


def too_short(frames: int, needed: int, seconds_per_frame: float) -> str:
    """The reason to skip an utterance with fewer frames than its words need."""
    return (
        f"the audio is too short for its words: it has {frames * seconds_per_frame:.2f} s, "
        f"and they need at least {needed * seconds_per_frame:.2f} s"
    )
