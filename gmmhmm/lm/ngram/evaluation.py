"""How well a model predicts a text."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gmmhmm.lm.ngram.classes import LanguageModel
from gmmhmm.lm.ngram.sentences import Text, read_sentences, windows
from gmmhmm.lm.vocabulary import END_ID, NO_WORD, START_ID


@dataclass(frozen=True)
class Perplexity:
    """A text's score. Sentence ends are predicted and counted. Words outside the vocabulary are neither.

    Attributes:
        sentences: The number of sentences.
        words: The number of words, in the vocabulary or not.
        oov_words: How many of them the model lacks.
        impossible_words: How many known words and sentence ends have probability zero.
        log_prob: The natural log of the probability of the known words and the sentence ends.
    """

    sentences: int
    words: int
    oov_words: int
    impossible_words: int
    log_prob: float

    @property
    def oov_rate(self) -> float:
        """The fraction of the words that the model lacks."""
        return self.oov_words / self.words

    @property
    def perplexity(self) -> float:
        """The perplexity per known word or sentence end. It is infinite if any is impossible."""
        predictions = self.words - self.oov_words + self.sentences
        with np.errstate(over="ignore"):
            return float(np.exp(-self.log_prob / predictions))


class TokenScores(NamedTuple):
    """For each word and sentence end of a text, its log-probability and whether the model has it."""

    log_prob: np.ndarray
    known: np.ndarray


def perplexity(
    model: LanguageModel,
    text: str | Path,
    *,
    tokens: str = "words",
    normalize: bool = False,
    encoding: str | None = None,
) -> Perplexity:
    """Score a text.

    Args:
        model: An n-gram or class-based model.
        text: The path of a file of one sentence a line. Its letter case need not match the model's.
        tokens: "words" or "characters", as the model was trained.
        normalize: Whether to strip punctuation and merge letter cases first.
        encoding: The code page of a file that is not Unicode.

    Returns:
        The perplexity, with the counts behind it.

    Raises:
        UserError: If the file cannot be read or has no words, or `tokens` is neither choice.
    """
    sentences = read_sentences(text, encoding, tokens=tokens, normalize=normalize)
    log_prob, known = token_scores(model, sentences)
    return Perplexity(
        sentences=int((sentences.ids == START_ID).sum()),
        words=int((sentences.ids > END_ID).sum()),
        oov_words=int((~known).sum()),
        impossible_words=int(np.isneginf(log_prob[known]).sum()),
        log_prob=float(log_prob[known].sum()),
    )


def token_scores(model: LanguageModel, text: Text) -> TokenScores:
    """Score each word and sentence end. `<unk>` does not count as known."""
    rows = windows(text.limited_to(model.vocabulary).ids, model.order)
    is_oov = np.isin(rows[:, -1], [NO_WORD, model.vocabulary.unknown])
    return TokenScores(log_prob=model.log_probs(rows), known=~is_oov)
