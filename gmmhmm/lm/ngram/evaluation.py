"""How well a model predicts a text."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gmmhmm.lm.ngram.classes import LanguageModel
from gmmhmm.lm.ngram.sentences import Text, read_sentences, windows
from gmmhmm.lm.vocabulary import END_ID, NO_WORD, START_ID


@dataclass(frozen=True)
class Perplexity:
    """Sentence ends are predicted and counted. Words outside the vocabulary are neither."""

    sentences: int
    words: int
    oov_words: int
    impossible_words: int  # known words and sentence ends of probability zero
    log_prob: float  # natural log

    @property
    def oov_rate(self) -> float:
        return self.oov_words / self.words

    @property
    def perplexity(self) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(-self.log_prob / (self.words - self.oov_words + self.sentences)))


def perplexity(
    model: LanguageModel,
    text: str | Path,
    *,
    tokens: str = "words",
    normalize: bool = False,
    encoding: str | None = None,
) -> Perplexity:
    """Score a file of one sentence a line."""
    sentences = read_sentences(text, encoding, tokens=tokens, normalize=normalize)
    scores, known = token_scores(model, sentences)
    return Perplexity(
        sentences=int((sentences.ids == START_ID).sum()),
        words=int((sentences.ids > END_ID).sum()),
        oov_words=int((~known).sum()),
        impossible_words=int(np.isneginf(scores[known]).sum()),
        log_prob=float(scores[known].sum()),
    )


def token_scores(model: LanguageModel, text: Text) -> tuple[np.ndarray, np.ndarray]:
    """The log-probability of each word and sentence end, and whether the model has it."""
    rows = windows(text.limited_to(model.vocabulary).ids, model.order)
    return model.log_probs(rows), ~np.isin(rows[:, -1], [NO_WORD, model.vocabulary.unknown])
