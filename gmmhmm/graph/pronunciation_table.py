"""Part of a lexicon as arrays of units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmmhmm.acoustic.model import USUAL_EDGES, EdgeSilence, Model
from gmmhmm.acoustic.topology import POSITIONS, Topology
from gmmhmm.kernels.ragged import expand, offsets_of
from gmmhmm.lazy import cached_property
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.phrase import Phrase, Term, is_noise
from gmmhmm.lexicon.pronunciations import SPOKEN_NOISE, Pronunciation

REPEATED_SILENCE = 0.05  # the probability that one silence follows another

INNER_PAUSE = -1  # a step between two words of a reading

_VARIANT_FLOOR = 1e-10  # of a pronunciation's probability
_SILENCE_FLOOR = 1e-3  # of the probability of silence after a word, and of none


class Steps(NamedTuple):
    """Each word of a table spelt out: its readings one after another, with a pause between the words of each.

    A plain word is one step. The readings (3, 4) and (5,) are the steps 3, INNER_PAUSE, 4 and 5.
    """

    first_step: np.ndarray  # [words + 1]
    holds: np.ndarray  # [steps], as are the rest: a plain word's number, or INNER_PAUSE
    opens_reading: np.ndarray
    closes_reading: np.ndarray
    in_first_reading: np.ndarray


@dataclass(frozen=True, eq=False)
class PronunciationTable:
    """A variant is one pronunciation of one word. The word None is spoken noise.

    With "to" as T U, and "tool" as T U L or T L, `first_variant` is [0, 1, 3] and `first_unit` is [0, 2, 5, 7].
    A phrase is numbered among the words, but its variants are those of the plain words in its readings.
    """

    words: tuple[Term, ...]
    first_variant: np.ndarray  # [words + 1]
    first_unit: np.ndarray  # [variants + 1]
    units: np.ndarray
    log_probability: np.ndarray  # [variants]
    silence_after: np.ndarray  # [variants]: the probability that silence follows
    silence_at_start: float
    # [variants + 1, 2]: added on entering a variant after speech, and after silence. The last is for the end
    log_corrections: np.ndarray

    @classmethod
    def for_model(cls, words: Sequence[Term], model: Model, lexicon: Lexicon | None = None) -> "PronunciationTable":
        """With the model's probabilities of silence, and with its lexicon unless another is given."""
        return cls.of(words, lexicon or model.lexicon, model.topology, model.silence_probability, model.edge_silence)

    @classmethod
    def of(
        cls,
        words: Sequence[Term],
        lexicon: Lexicon,
        topology: Topology,
        silence: float,
        edges: EdgeSilence = USUAL_EDGES,
    ) -> "PronunciationTable":
        """The table of `words`, and after them any others that their phrases use.

        `silence` is the probability of silence after a variant that gives none.
        """
        phrases = [word for word in words if isinstance(word, Phrase)]
        if phrases:
            listed = set(words)
            inner = dict.fromkeys(word for phrase in phrases for reading in phrase.readings for word in reading)
            words = [*words, *(word for word in inner if word not in listed)]
        entries = [_variants_of(word, lexicon) for word in words]
        variants = [variant for entry in entries for variant in entry]
        units = [unit for variant in variants for unit in topology.units(variant.phones)]
        probabilities = [variant.probability for variant in variants]
        silence_after = [silence if variant.silence_after is None else variant.silence_after for variant in variants]
        corrections = [(variant.speech_before_correction, variant.silence_before_correction) for variant in variants]
        corrections.append((edges.end_after_speech, edges.end_after_silence))
        return cls(
            words=tuple(words),
            first_variant=offsets_of([len(entry) for entry in entries]),
            first_unit=offsets_of([len(variant.phones) for variant in variants]),
            units=np.array(units, np.int64),
            log_probability=np.log(np.maximum(probabilities, _VARIANT_FLOOR)),
            silence_after=np.clip(silence_after, _SILENCE_FLOOR, 1 - _SILENCE_FLOOR),
            silence_at_start=min(max(edges.at_start, _SILENCE_FLOOR), 1 - _SILENCE_FLOOR),
            log_corrections=np.log(np.maximum(corrections, _VARIANT_FLOOR)),
        )

    @property
    def variant_words(self) -> np.ndarray:
        """[variants]: the number of each one's word."""
        words, _ = expand(np.diff(self.first_variant))
        return words

    @cached_property
    def _numbers(self) -> dict[Term, int]:
        return {word: number for number, word in enumerate(self.words)}

    def numbers(self, words: Sequence[Term]) -> np.ndarray:
        """Where each of `words` is in the table, as int32."""
        return np.array([self._numbers[word] for word in words], np.int32)

    @cached_property
    def phrases(self) -> dict[int, Phrase]:
        """By their numbers."""
        return {number: word for number, word in enumerate(self.words) if isinstance(word, Phrase)}

    @cached_property
    def is_optional(self) -> np.ndarray:
        """bool [words]: whether a path may skip it."""
        return np.array([isinstance(word, Phrase) and word.optional for word in self.words], bool)

    @cached_property
    def is_noise(self) -> np.ndarray:
        """bool [words]: whether it has no pronunciation but spoken noise."""
        return np.array([is_noise(word) for word in self.words], bool)

    def readings(self, number: int) -> list[list[int]]:
        """The numbers of the plain words in each reading of a word."""
        if number not in self.phrases:
            return [[number]]
        return [[self._numbers[word] for word in reading] for reading in self.phrases[number].readings]

    def variant_units(self, number: int) -> list[np.ndarray]:
        """The units of each variant of a plain word."""
        variants = range(self.first_variant[number], self.first_variant[number + 1])
        return [self.units[self.first_unit[variant] : self.first_unit[variant + 1]] for variant in variants]

    @cached_property
    def steps(self) -> Steps:
        """What the graph of a transcript is laid out from."""
        rows: list[tuple[int, bool, bool, bool]] = []
        sizes = []
        for number in range(len(self.words)):
            before = len(rows)
            for nth_reading, reading in enumerate(self.readings(number)):
                holds = [step for word in reading for step in (word, INNER_PAUSE)][:-1]
                rows += [(held, nth == 0, nth == len(holds) - 1, nth_reading == 0) for nth, held in enumerate(holds)]
            sizes.append(len(rows) - before)
        return Steps(offsets_of(sizes), *map(np.array, zip(*rows)))

    def is_one_phone(self, words: np.ndarray) -> bool:
        """Whether a transcript is one word that may be pronounced as one phone, apart from what is optional."""
        if len(words) > 1:
            words = words[~self.is_optional[words]]
        if len(words) != 1:
            return False
        single_words = [reading[0] for reading in self.readings(int(words[0])) if len(reading) == 1]
        return any(len(units) == 1 for word in single_words for units in self.variant_units(word))

    def fewest_frames(self, topology: Topology, *, skipping: bool = True) -> np.ndarray:
        """For each word, the length of the shortest path through it. With `skipping`, that is 0 if it is optional."""
        first_roots = topology.first_root[self.units // POSITIONS]
        of_units = topology.frames_to_exit[first_roots]
        of_variants = np.add.reduceat(of_units, self.first_unit[:-1])
        is_plain = np.diff(self.first_variant) > 0
        frames = np.zeros(len(self.words), int)
        frames[is_plain] = np.minimum.reduceat(of_variants, self.first_variant[:-1][is_plain])
        for number, phrase in self.phrases.items():
            if not (skipping and phrase.optional):
                frames[number] = min(frames[reading].sum() for reading in self.readings(number))
        return frames


def _variants_of(word: Term, lexicon: Lexicon) -> tuple[Pronunciation, ...]:
    """A phrase has none of its own."""
    if word is None:
        return (Pronunciation((SPOKEN_NOISE,)),)
    return () if isinstance(word, Phrase) else lexicon.entries[word]


def too_short(frames: int, needed: int, seconds_per_frame: float) -> str:
    """The reason to skip an utterance with fewer frames than its words need."""
    return (
        f"the audio is too short for its words: it has {frames * seconds_per_frame:.2f} s, "
        f"and they need at least {needed * seconds_per_frame:.2f} s"
    )
