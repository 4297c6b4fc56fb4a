"""Transcripts as a model's words, ready to be made into graphs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.topology import POSITIONS, SILENCE
from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.graph.transcript import TranscriptGraphs, transcript_graphs
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.text.tokens import LeftOut, Token


class Transcript(NamedTuple):
    """One utterance's words."""

    tokens: list[Token]
    words: np.ndarray  # each token's number in the pronunciation table
    left_out: list[LeftOut]
    error: str | None  # why it cannot be aligned


class Spoken(NamedTuple):
    """How one token was spoken."""

    words: tuple[str | None, ...]  # the keys of its reading; None is spoken noise
    labels: tuple[str, ...]  # of its phones, with stress digits if the model's settings keep those
    is_guessed: bool  # whether any of `words` has a guessed pronunciation


@dataclass(frozen=True, eq=False)
class TokenisedTexts:
    """Several transcripts, and one table of the pronunciations of their words."""

    model: Model
    table: PronunciationTable
    transcripts: list[Transcript]

    @classmethod
    def of(cls, texts: Sequence[str], model: Model) -> "TokenisedTexts":
        """By the model's lexicon and its `word_settings`."""
        pronounced = model.pronouncer.read(texts)
        distinct = dict.fromkeys([None, *(term for text in pronounced.texts for term in text.terms)])
        lexicon = Lexicon(pronounced.entries)
        table = PronunciationTable.for_model(list(distinct), model, lexicon)
        transcripts = [
            Transcript(text.tokens, table.numbers(text.terms), text.left_out, text.error) for text in pronounced.texts
        ]
        return cls(model, table, transcripts)

    def graphs(self, words: Sequence[np.ndarray]) -> TranscriptGraphs:
        """A graph for each array of word numbers: a transcript's `words`, or a stretch of them."""
        return transcript_graphs(words, self.table, self.model.topology, self.model.neighbours)

    def spoken(self, word: int, phones: Sequence[int]) -> Spoken:
        """The reading of the table's `word` that has these phones, which are those of a path without its pauses.

        Of readings that sound alike, it is the first.
        """
        names = self.model.topology.phones
        pronouncer = self.model.pronouncer
        for reading in self.table.readings(word):
            parts = self._shared_out(reading, tuple(phones))
            if parts is None:
                continue
            terms = [self.table.words[number] for number in reading]
            keys = tuple(term if isinstance(term, str) else None for term in terms)
            labels: list[str] = []
            for key, part in zip(keys, parts):
                labels += pronouncer.labels(key, tuple(names[phone] for phone in part))
            return Spoken(keys, tuple(labels), is_guessed=any(map(pronouncer.is_guess, keys)))
        return Spoken((), tuple(names[phone] for phone in phones), is_guessed=False)

    def _shared_out(self, reading: list[int], phones: tuple[int, ...]) -> list[tuple[int, ...]] | None:
        """The phones of each word of a reading, or None if no choice of its variants gives `phones`."""
        reached: dict[int, list[tuple[int, ...]]] = {0: []}  # the words' phones so far, by their count
        for word in reading:
            with_pauses = [(units // POSITIONS).tolist() for units in self.table.variant_units(word)]
            variants = [tuple(phone for phone in variant if phone != SILENCE) for variant in with_pauses]
            reached = {
                used + len(variant): [*parts, variant]
                for used, parts in reached.items()
                for variant in variants
                if phones[used : used + len(variant)] == variant
            }
        return reached.get(len(phones))
