"""Building a model from lists of n-grams."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmmhmm.lm.bisection import NOT_FOUND
from gmmhmm.lm.ngram.model import Level, NgramModel
from gmmhmm.lm.vocabulary import Vocabulary


class NgramTable(NamedTuple):
    """N-grams of one order, as a section of an ARPA file lists them. Weights are natural logs."""

    rows: np.ndarray  # [N, order] word IDs
    log_prob: np.ndarray  # [N]
    backoff: np.ndarray  # [N]

    @classmethod
    def without_backoff(cls, rows: np.ndarray, log_prob: np.ndarray) -> "NgramTable":
        """A table whose back-off weights cost nothing."""
        return cls(rows, log_prob, backoff=np.zeros(len(rows)))

    @classmethod
    def empty(cls, order: int) -> "NgramTable":
        """A table of no n-grams."""
        return cls.without_backoff(rows=np.zeros((0, order), np.int32), log_prob=np.zeros(0))

    @classmethod
    def concatenate(cls, tables: Sequence["NgramTable"]) -> "NgramTable":
        """Tables of the same order, one after another."""
        return cls(
            rows=np.concatenate([table.rows for table in tables]),
            log_prob=np.concatenate([table.log_prob for table in tables]),
            backoff=np.concatenate([table.backoff for table in tables]),
        )

    def select(self, mask: np.ndarray) -> "NgramTable":
        """The n-grams that `mask` [N] marks."""
        return NgramTable(self.rows[mask], self.log_prob[mask], self.backoff[mask])


def from_tables(vocabulary: Vocabulary, tables: Sequence[NgramTable]) -> NgramModel:
    """Build a model from a table of each order, from unigrams up.

    Rows come in any order, and the first of equal rows counts. The unigrams cover the vocabulary. Some
    pruned models lack the context of an n-gram; it is added with the probability that back-off gives it.
    """
    tables = list(tables)
    levels: list[Level] = []
    while len(levels) < len(tables):
        order = len(levels) + 1
        rows, log_prob, backoff = tables[order - 1]
        below = NgramModel(vocabulary, levels)
        context = below.find(rows[:, :-1]) if order > 1 else np.zeros(len(rows), np.int64)
        lacks_context = context == NOT_FOUND
        if lacks_context.any():
            # Build the order below again. What is added to it may lack contexts in its turn.
            missing = np.unique(rows[lacks_context, :-1], axis=0)
            added = NgramTable.without_backoff(missing, below.log_probs(missing))
            tables[order - 2] = NgramTable.concatenate([tables[order - 2], added])
            levels.pop()
            continue
        keys, first = np.unique(context * len(vocabulary) + rows[:, -1], return_index=True)
        levels.append(Level(keys, log_prob[first], backoff[first]))
    return NgramModel(vocabulary, levels)
