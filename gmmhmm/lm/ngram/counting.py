"""N-gram counts, laid out as the levels of a model."""

from dataclasses import dataclass

import numpy as np

from gmmhmm.lm.ngram.sentences import Text
from gmmhmm.lm.vocabulary import START_ID


@dataclass(frozen=True, eq=False)
class Counts:
    """The distinct n-grams of one order. Unigrams cover the vocabulary, seen or not."""

    keys: np.ndarray  # as in `Level`
    count: np.ndarray
    context: np.ndarray  # where the n-gram less its last word is in the order below
    suffix: np.ndarray  # where the n-gram less its first word is
    opens_sentence: np.ndarray
    contexts: int  # the size of the order below

    def per_context(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.context, values, self.contexts)


def count_ngrams(text: Text, order: int) -> list[Counts]:
    """Counts up to `order`, or up to the longest sentence if that is shorter."""
    size = len(text.vocabulary)
    count = text.word_counts()
    count[START_ID] = 0
    words, root = np.arange(size), np.zeros(size, np.int64)
    levels = [Counts(words, count, root, root, words == START_ID, 1)]

    ending_at = text.ids.astype(np.int64)  # the n-gram that ends at each place in the text, or -1
    while len(levels) < order:
        places = np.flatnonzero((ending_at[:-1] >= 0) & (text.ids[1:] != START_ID)) + 1
        if not len(places):
            break
        keys, index, count = np.unique(
            ending_at[places - 1] * size + text.ids[places], return_inverse=True, return_counts=True
        )
        suffix = np.empty(len(keys), np.int64)
        suffix[index] = ending_at[places]
        ending_at.fill(-1)
        ending_at[places] = index
        below, context = levels[-1], keys // size
        levels.append(Counts(keys, count, context, suffix, below.opens_sentence[context], len(below.keys)))
    return levels
