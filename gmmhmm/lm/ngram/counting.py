"""N-gram counts, laid out as the levels of a model."""

from dataclasses import dataclass

import numpy as np

from gmmhmm.lm.ngram.sentences import Text
from gmmhmm.lm.vocabulary import START_ID

_NO_NGRAM = -1


@dataclass(frozen=True, eq=False)
class NgramCounts:
    """The distinct n-grams of one order. Unigrams cover the vocabulary, seen or not.

    The text `<s> a b </s>` has the IDs 0 2 3 1. Its bigrams have the keys [2, 11, 13], the contexts [0, 2, 3] and
    the suffixes [2, 3, 1]. Its trigrams have the contexts [0, 1] and the suffixes [1, 2], among those bigrams.
    """

    keys: np.ndarray  # as in `Level`
    count: np.ndarray
    context: np.ndarray  # where the n-gram less its last word is in the order below
    suffix: np.ndarray  # where the n-gram less its first word is
    opens_sentence: np.ndarray  # whether its first word is <s>
    contexts: int  # the size of the order below

    def per_context(self, values: np.ndarray) -> np.ndarray:
        """Sum a value of each n-gram over each context: [contexts]."""
        return np.bincount(self.context, weights=values, minlength=self.contexts)


def count_ngrams(text: Text, order: int) -> list[NgramCounts]:
    """Counts up to `order`, or up to the longest sentence if that is shorter."""
    size = len(text.vocabulary)
    levels = [_count_unigrams(text)]
    # For each place in the text, the position in the latest level of the n-gram that ends there.
    ending_at = text.ids.astype(np.int64)
    while len(levels) < order:
        extends = (ending_at[:-1] != _NO_NGRAM) & (text.ids[1:] != START_ID)
        places = np.flatnonzero(extends) + 1
        if not len(places):
            break
        keys, position, count = np.unique(
            ending_at[places - 1] * size + text.ids[places], return_inverse=True, return_counts=True
        )
        suffix = np.empty(len(keys), np.int64)
        suffix[position] = ending_at[places]
        ending_at.fill(_NO_NGRAM)
        ending_at[places] = position

        below = levels[-1]
        context = keys // size
        level = NgramCounts(
            keys=keys,
            count=count,
            context=context,
            suffix=suffix,
            opens_sentence=below.opens_sentence[context],
            contexts=len(below.keys),
        )
        levels.append(level)
    return levels


def _count_unigrams(text: Text) -> NgramCounts:
    words = np.arange(len(text.vocabulary))
    count = text.word_counts()
    count[START_ID] = 0  # it is never predicted
    empty_history = np.zeros(len(words), np.int64)
    return NgramCounts(
        keys=words,
        count=count,
        context=empty_history,
        suffix=empty_history,
        opens_sentence=words == START_ID,
        contexts=1,
    )
