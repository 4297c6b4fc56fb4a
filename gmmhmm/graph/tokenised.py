"""Transcripts as a model's words, ready to be made into graphs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmmhmm.acoustic.model import Model
from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.graph.transcript import TranscriptGraphs, transcript_graphs
from gmmhmm.text.tokeniser import Token


class Transcript(NamedTuple):
    """One utterance's words."""

    tokens: list[Token]
    words: np.ndarray  # each token's number in the pronunciation table


@dataclass(frozen=True, eq=False)
class TokenisedTexts:
    """Several transcripts, and one table of the pronunciations of their words."""

    model: Model
    table: PronunciationTable
    transcripts: list[Transcript]

    @classmethod
    def of(cls, texts: Sequence[str], model: Model) -> "TokenisedTexts":
        """A grapheme lexicon spells the words that are new to it. Any other unknown word is spoken noise."""
        lexicon = model.lexicon.extended(texts, model.topology.phones)
        tokenised = [lexicon.tokenize(text) for text in texts]
        distinct = dict.fromkeys([None, *(token.word for tokens in tokenised for token in tokens)])
        table = PronunciationTable.of(list(distinct), lexicon, model.topology, model.silence_probability)
        transcripts = [Transcript(tokens, table.numbers([token.word for token in tokens])) for tokens in tokenised]
        return cls(model, table, transcripts)

    def graphs(self, words: Sequence[np.ndarray]) -> TranscriptGraphs:
        """A graph for each array of word numbers: a transcript's `words`, or a stretch of them."""
        return transcript_graphs(words, self.table, self.model.topology, self.model.tree.uses_context)
