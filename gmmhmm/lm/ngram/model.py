"""A back-off n-gram model, held as one sorted array of keys per order."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.lm.acceptor import Acceptor, trimmed
from gmmhmm.lm.arrays import positions
from gmmhmm.lm.vocabulary import END_ID, NO_WORD, START_ID, Vocabulary

UNKNOWN_WORD_FLOOR = math.log(1e-7)
MAX_ORDER = 32


@dataclass(frozen=True, eq=False)
class Level:
    """The n-grams of one order. Weights are natural logs, and -inf is probability zero.

    A key is `context * len(vocabulary) + word`, where `context` is the position in the level below of
    the n-gram without its last word. So the continuations of one context lie together.
    """

    keys: np.ndarray  # int64, ascending
    log_prob: np.ndarray
    backoff: np.ndarray


class NgramModel:
    """`levels[0]` lists the whole vocabulary, and the context of every n-gram is itself listed."""

    def __init__(self, vocabulary: Vocabulary, levels: Sequence[Level]) -> None:
        self.vocabulary = vocabulary
        self.levels = tuple(levels)

    @property
    def order(self) -> int:
        return len(self.levels)

    @property
    def words(self) -> tuple[str, ...]:
        return self.vocabulary.words

    def ngrams(self, order: int) -> np.ndarray:
        """The word IDs of every listed n-gram of one order: [N, order]."""
        index = np.arange(len(self.levels[order - 1].keys))
        rows = np.empty((len(index), order), np.int32)
        for column in reversed(range(order)):
            index, rows[:, column] = np.divmod(self.levels[column].keys[index], len(self.vocabulary))
        return rows

    def find(self, rows: np.ndarray) -> np.ndarray:
        """The position of each n-gram of `rows` [N, n] in its level, or -1."""
        index = rows[:, 0].astype(np.int64)
        for column in range(1, rows.shape[1]):
            word = rows[:, column]
            wanted = np.where(word == NO_WORD, -1, index * len(self.vocabulary) + word)
            index = positions(self.levels[column].keys, wanted)
        return index

    def log_probs(self, rows: np.ndarray) -> np.ndarray:
        """log P(last word | the words before it) for each of `rows` [N, any n]."""
        result = np.zeros(len(rows))
        pending = np.arange(len(rows))
        for order in range(min(self.order, rows.shape[1]), 0, -1):
            index = self.find(rows[pending, -order:])
            listed = index >= 0
            result[pending[listed]] += self.levels[order - 1].log_prob[index[listed]]
            pending = pending[~listed]
            if order > 1:
                context = self.find(rows[pending, -order:-1])
                result[pending[context >= 0]] += self.levels[order - 2].backoff[context[context >= 0]]
        result[pending] = -np.inf
        return result

    def start(self) -> Hashable:
        return self._shortened((START_ID,))

    def advance(self, state: Hashable, word: str) -> tuple[float, Hashable]:
        """log P(word | state), and the shortest history that predicts what follows just as well."""
        return self.advance_id(state, self.vocabulary.find(word))

    def finish(self, state: Hashable) -> float:
        return self.advance_id(state, END_ID)[0]

    def advance_id(self, state: Hashable, word: int) -> tuple[float, Hashable]:
        assert isinstance(state, tuple)
        if word == NO_WORD:
            word = self.vocabulary.unknown
        if word == NO_WORD or self.levels[0].log_prob[word] == -np.inf:
            return UNKNOWN_WORD_FLOOR, ()
        ngram = (*state, word)
        score = 0.0
        while (index := self._position(ngram)) < 0:
            if (context := self._position(ngram[:-1])) >= 0:
                score += self.levels[len(ngram) - 2].backoff[context]
            ngram = ngram[1:]
        return float(score + self.levels[len(ngram) - 1].log_prob[index]), self._shortened(ngram)

    def acceptor(self) -> Acceptor:
        """G, with back-off as epsilon arcs and a state for each history that has a listed continuation."""
        # State 0 only leads to the state of <s>, and is merged with it below. State 1 is the empty history.
        states, state_of = 2, []
        for continued in self._continued:
            state_of.append(np.where(continued, states + np.cumsum(continued) - 1, -1))
            states += int(continued.sum())

        final = np.full(states, -np.inf)
        arcs = []
        for order, level in enumerate(self.levels, 1):
            rows = self.ngrams(order)
            context, word = np.divmod(level.keys, len(self.vocabulary))
            source = state_of[order - 2][context] if order > 1 else np.ones_like(context)
            final[source[word == END_ID]] = level.log_prob[word == END_ID]
            spoken = word > END_ID
            target, skipped = self._longest_states(rows[spoken], state_of)
            arcs.append((source[spoken], target, word[spoken] - END_ID, level.log_prob[spoken] + skipped))
            if order < self.order:
                own = self._continued[order - 1]
                target, skipped = self._longest_states(rows[own, 1:], state_of)
                epsilon = np.zeros_like(target)
                arcs.append((state_of[order - 1][own], target, epsilon, level.backoff[own] + skipped))
        source, target, label, weight = (np.concatenate(column) for column in zip(*arcs))

        (start,), (entry,) = self._longest_states(np.array([[START_ID]]), state_of)
        source[source == start] = target[target == start] = 0
        final[0] = final[start]
        # Every path ends once, so a weight that every path has can go on the final states.
        result = trimmed(Acceptor(self.words, source, target, label, weight, final + entry))
        if result is None:
            raise UserError("The language model gives no sentence a chance. Check its entries for </s>.")
        return result

    def _longest_states(self, rows: np.ndarray, state_of: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The state of each history's longest suffix that has one, and the back-off paid to get there."""
        state, paid = np.ones(len(rows), np.int64), np.zeros(len(rows))
        for order in range(min(rows.shape[1], self.order - 1), 0, -1):
            pending = np.flatnonzero(state == 1)
            index = self.find(rows[pending, -order:])
            pending, index = pending[index >= 0], index[index >= 0]
            found = state_of[order - 1][index]
            state[pending[found >= 0]] = found[found >= 0]
            paid[pending[found < 0]] += self.levels[order - 1].backoff[index[found < 0]]
        return state, paid

    @cached_property
    def _continued(self) -> list[np.ndarray]:
        """For each level but the last, which of its n-grams are the context of a longer one."""
        return [
            np.bincount(above.keys // len(self.vocabulary), minlength=len(level.keys)) > 0
            for level, above in zip(self.levels, self.levels[1:])
        ]

    def _position(self, ngram: tuple[int, ...]) -> int:
        index = ngram[0]
        for level, word in zip(self.levels[1:], ngram[1:]):
            key = index * len(self.vocabulary) + word
            index = int(level.keys.searchsorted(key))
            if index == len(level.keys) or level.keys[index] != key:
                return -1
        return index

    def _shortened(self, history: tuple[int, ...]) -> tuple[int, ...]:
        for order in range(min(len(history), self.order - 1), 0, -1):
            index = self._position(history[-order:])
            if index >= 0 and (self._continued[order - 1][index] or self.levels[order - 1].backoff[index]):
                return history[-order:]
        return ()


def from_tables(vocabulary: Vocabulary, tables: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> NgramModel:
    """Build a model from each order's word IDs [N, n], log-probabilities and back-off weights.

    Rows come in any order, and the first of equal rows counts. `tables[0]` covers the vocabulary. Some
    pruned models lack the context of an n-gram; it is added with the probability that back-off gives it.
    """
    tables = list(tables)
    levels: list[Level] = []
    while len(levels) < len(tables):
        rows, log_prob, backoff = tables[len(levels)]
        below = NgramModel(vocabulary, levels)
        context = below.find(rows[:, :-1]) if levels else np.zeros(len(rows), np.int64)
        if (context < 0).any():
            lacking = np.unique(rows[context < 0, :-1], axis=0)
            added = (lacking, below.log_probs(lacking), np.zeros(len(lacking)))
            levels.pop()
            rows, log_prob, backoff = (np.concatenate(pair) for pair in zip(tables[len(levels)], added))
            tables[len(levels)] = rows, log_prob, backoff
            continue
        keys, first = np.unique(context * len(vocabulary) + rows[:, -1], return_index=True)
        levels.append(Level(keys, log_prob[first], backoff[first]))
    return NgramModel(vocabulary, levels)
