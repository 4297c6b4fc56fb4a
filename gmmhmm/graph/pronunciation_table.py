"""Part of a lexicon as arrays of units."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmmhmm.acoustic.topology import EXIT, POSITIONS, Topology
from gmmhmm.kernels.ragged import expand, offsets_of
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronunciations import SPOKEN_NOISE, Pronunciation

REPEATED_SILENCE = 0.05  # the probability that one silence follows another
SILENCE_AT_START = 0.5  # the probability that an utterance opens with one

_VARIANT_FLOOR = 1e-10  # of a pronunciation's probability
_SILENCE_FLOOR = 1e-3  # of the probability of silence after a word, and of none


@dataclass(frozen=True, eq=False)
class PronunciationTable:
    """A variant is one pronunciation of one word. The word None is spoken noise.

    With "to" as T U, and "tool" as T U L or T L, `first_variant` is [0, 1, 3] and `first_unit` is [0, 2, 5, 7].
    """

    words: tuple[str | None, ...]
    first_variant: np.ndarray  # [words + 1]
    first_unit: np.ndarray  # [variants + 1]
    units: np.ndarray
    log_probability: np.ndarray  # [variants]
    silence_after: np.ndarray  # [variants]: the probability that silence follows
    silence_at_start: float

    @classmethod
    def of(
        cls, words: Sequence[str | None], lexicon: Lexicon, topology: Topology, silence: float
    ) -> "PronunciationTable":
        """The table of `words`. `silence` is the probability of silence after a variant that gives none."""
        noise = (Pronunciation((SPOKEN_NOISE,)),)
        entries = [noise if word is None else lexicon.entries[word] for word in words]
        variants = [variant for entry in entries for variant in entry]
        units = [unit for variant in variants for unit in topology.units(variant.phones)]
        probabilities = [variant.probability for variant in variants]
        silence_after = [silence if variant.silence_after is None else variant.silence_after for variant in variants]
        return cls(
            words=tuple(words),
            first_variant=offsets_of([len(entry) for entry in entries]),
            first_unit=offsets_of([len(variant.phones) for variant in variants]),
            units=np.array(units, np.int64),
            log_probability=np.log(np.maximum(probabilities, _VARIANT_FLOOR)),
            silence_after=np.clip(silence_after, _SILENCE_FLOOR, 1 - _SILENCE_FLOOR),
            silence_at_start=SILENCE_AT_START,
        )

    @property
    def variant_words(self) -> np.ndarray:
        """[variants]: the number of each one's word."""
        words, _ = expand(np.diff(self.first_variant))
        return words

    @cached_property
    def _numbers(self) -> dict[str | None, int]:
        return {word: number for number, word in enumerate(self.words)}

    def numbers(self, words: Sequence[str | None]) -> np.ndarray:
        """Where each of `words` is in the table, as int32."""
        return np.array([self._numbers[word] for word in words], np.int32)

    def is_one_phone(self, words: np.ndarray) -> bool:
        """Whether a transcript is one word that may be pronounced as one phone."""
        if len(words) != 1:
            return False
        variants = slice(self.first_variant[words[0]], self.first_variant[words[0] + 1] + 1)
        return bool(np.diff(self.first_unit[variants]).min() == 1)

    def fewest_frames(self, topology: Topology) -> np.ndarray:
        """For each word, the length of the shortest path through it."""
        first_roots = topology.first_root[self.units // POSITIONS]
        of_units = _frames_to_exit(topology)[first_roots]
        of_variants = np.add.reduceat(of_units, self.first_unit[:-1])
        return np.minimum.reduceat(of_variants, self.first_variant[:-1]).astype(int)


def _frames_to_exit(topology: Topology) -> np.ndarray:
    """For each root, the fewest frames from entering it to leaving its HMM, by Bellman-Ford."""
    successors = topology.successors
    target_roots = topology.first_root[topology.root_phones, None] + successors.clip(min=0)
    frames = np.full(len(successors), np.inf)
    for _ in range(topology.sizes.max()):
        onward = np.where(successors >= 0, frames[target_roots], np.inf)
        frames = 1 + np.where(successors == EXIT, 0, onward).min(axis=1)
    return frames


def too_short(frames: int, needed: int, seconds_per_frame: float) -> str:
    """The reason to skip an utterance with fewer frames than its words need."""
    return (
        f"the audio is too short for its words: it has {frames * seconds_per_frame:.2f} s, "
        f"and they need at least {needed * seconds_per_frame:.2f} s"
    )
