"""A back-off n-gram model, held as one sorted array of keys per order."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.lazy import cached_property
from gmmhmm.lm.acceptor import EPSILON, START_STATE, Acceptor, trimmed
from gmmhmm.lm.bisection import NOT_FOUND, positions
from gmmhmm.lm.vocabulary import END_ID, NO_WORD, START_ID, Vocabulary, labels_of

UNKNOWN_WORD_FLOOR = math.log(1e-7)
MAX_ORDER = 32

_EMPTY_HISTORY_STATE = 1
_NO_STATE = -1


@dataclass(frozen=True, eq=False)
class Level:
    """The n-grams of one order. Weights are natural logs, and -inf is probability zero.

    A key is `context * len(vocabulary) + word`, where `context` is the position in the level below of
    the n-gram without its last word. So the continuations of one context lie together.

    With the vocabulary `<s> </s> a b`, the bigrams `<s> a`, `a b` and `b </s>` have the keys 2, 11 and 13.
    `a b` is then at position 1, so the trigram `a b </s>` has the key 1 * 4 + 1.
    """

    keys: np.ndarray  # int64, ascending
    log_prob: np.ndarray
    backoff: np.ndarray  # paid when the n-gram is the context of a word that is not listed after it


class _AcceptorArcs(NamedTuple):
    """Some of G's arcs, as in an `Acceptor`."""

    source: np.ndarray
    target: np.ndarray
    label: np.ndarray
    weight: np.ndarray


class NgramModel:
    """A back-off n-gram model. All its scores are natural logs.

    `start`, `advance` and `finish` score a sentence word by word, and `log_probs` scores many n-grams at once.

    Attributes:
        vocabulary: The words and their IDs.
        levels: The n-grams of each order, from unigrams up. The unigrams are the whole vocabulary, and the context
            of every n-gram is itself listed.
    """

    def __init__(self, vocabulary: Vocabulary, levels: Sequence[Level]) -> None:
        self.vocabulary = vocabulary
        self.levels = tuple(levels)

    @property
    def order(self) -> int:
        """The length of the longest n-grams."""
        return len(self.levels)

    @property
    def words(self) -> tuple[str, ...]:
        """The vocabulary without `<s>` and `</s>`."""
        return self.vocabulary.words

    def ngrams(self, order: int) -> np.ndarray:
        """The listed n-grams of one order.

        Args:
            order: From 1 to the model's order.

        Returns:
            int32 [N, order], their word IDs, in the order of the level's keys.
        """
        index = np.arange(len(self.levels[order - 1].keys))
        rows = np.empty((len(index), order), np.int32)
        for column in reversed(range(order)):
            context, word = np.divmod(self.levels[column].keys[index], len(self.vocabulary))
            rows[:, column] = word
            index = context
        return rows

    def find(self, rows: np.ndarray) -> np.ndarray:
        """Look up n-grams of one order.

        Args:
            rows: [N, n] word IDs, where n is at most the model's order.

        Returns:
            [N], the position of each in its level, or -1 if it is not listed.
        """
        index = rows[:, 0].astype(np.int64)
        for column in range(1, rows.shape[1]):
            word = rows[:, column]
            # A context that was not found gives a negative key, which no level has.
            key = np.where(word == NO_WORD, NOT_FOUND, index * len(self.vocabulary) + word)
            index = positions(self.levels[column].keys, key)
        return index

    def log_probs(self, rows: np.ndarray) -> np.ndarray:
        """Score n-grams, backing off where they are not listed.

        Args:
            rows: [N, any n] word IDs. -1 pads a short history on the left, or is a word that the model lacks.

        Returns:
            [N], log P(last word | the words before it). It is -inf where the last word is -1.
        """
        result = np.zeros(len(rows))
        pending = np.arange(len(rows))
        for order in range(min(self.order, rows.shape[1]), 0, -1):
            index = self.find(rows[pending, -order:])
            listed = index != NOT_FOUND
            result[pending[listed]] += self.levels[order - 1].log_prob[index[listed]]
            pending = pending[~listed]
            if order > 1:
                context = self.find(rows[pending, -order:-1])
                has_context = context != NOT_FOUND
                result[pending[has_context]] += self.levels[order - 2].backoff[context[has_context]]
        result[pending] = -np.inf
        return result

    def start(self) -> Hashable:
        """The state at the start of a sentence, for `advance`. Equal states predict all that follows alike."""
        return self._state_after((START_ID,))

    def advance(self, state: Hashable, word: str) -> tuple[float, Hashable]:
        """Score one more word.

        Args:
            state: What `start` or the last `advance` gave.
            word: In any letter case. One that the model lacks is scored as `<unk>`, or else at 1e-7.

        Returns:
            log P(word | state), and the next state: the shortest history that predicts what follows just as well.
        """
        return self.advance_id(state, self.vocabulary.find(word))

    def finish(self, state: Hashable) -> float:
        """Score the end of a sentence.

        Args:
            state: What `start` or the last `advance` gave.

        Returns:
            log P(`</s>` | state).
        """
        log_prob, _ = self.advance_id(state, END_ID)
        return log_prob

    def advance_id(self, state: Hashable, word: int) -> tuple[float, Hashable]:
        """As `advance`, for a word's ID or NO_WORD."""
        assert isinstance(state, tuple)
        if word == NO_WORD:
            word = self.vocabulary.unknown
        if word == NO_WORD or self.levels[0].log_prob[word] == -np.inf:
            return UNKNOWN_WORD_FLOOR, ()
        ngram = (*state, word)
        index = self._position(ngram)
        backoff = 0.0
        while index == NOT_FOUND:
            context = self._position(ngram[:-1])
            if context != NOT_FOUND:
                backoff += self.levels[len(ngram) - 2].backoff[context]
            ngram = ngram[1:]
            index = self._position(ngram)
        log_prob = backoff + self.levels[len(ngram) - 1].log_prob[index]
        return float(log_prob), self._state_after(ngram)

    def acceptor(self) -> Acceptor:
        """Compile the model to G.

        Returns:
            An acceptor with a state for each history that has a listed continuation. Back-off is an epsilon arc,
            so a path may back off even where the n-gram is listed.

        Raises:
            UserError: If no sentence has a probability above zero.
        """
        state_of, states = self._number_states()
        final = np.full(states, -np.inf)
        arcs = []
        for order, level in enumerate(self.levels, 1):
            rows = self.ngrams(order)
            context, word = np.divmod(level.keys, len(self.vocabulary))
            source = state_of[order - 2][context] if order > 1 else np.full_like(context, _EMPTY_HISTORY_STATE)
            is_end = word == END_ID
            final[source[is_end]] = level.log_prob[is_end]
            is_word = word > END_ID
            target, backoff = self._states_after(rows[is_word], state_of)
            weight = level.log_prob[is_word] + backoff
            arcs.append(_AcceptorArcs(source[is_word], target, labels_of(word[is_word]), weight))
            if order < self.order:
                arcs.append(self._backoff_arcs(rows, state_of))
        source, target, label, weight = (np.concatenate(column) for column in zip(*arcs))

        # The state of <s> takes the number that was kept for the start.
        (start,), (start_backoff,) = self._states_after(np.array([[START_ID]]), state_of)
        source[source == start] = START_STATE
        target[target == start] = START_STATE
        final[START_STATE] = final[start]
        # Every path ends once, so a weight that every path has can go on the final states.
        result = trimmed(Acceptor(self.words, source, target, label, weight, final=final + start_backoff))
        if result is None:
            raise UserError("The language model gives no sentence a chance. Check its entries for </s>.")
        return result

    def _number_states(self) -> tuple[list[np.ndarray], int]:
        """G's state for each n-gram of each level but the last, or _NO_STATE; and the number of states."""
        state_of = []
        states = _EMPTY_HISTORY_STATE + 1
        for continued in self._continued:
            state_of.append(np.where(continued, states + np.cumsum(continued) - 1, _NO_STATE))
            states += int(continued.sum())
        return state_of, states

    def _backoff_arcs(self, rows: np.ndarray, state_of: list[np.ndarray]) -> _AcceptorArcs:
        """An epsilon from each state of one level, whose n-grams are `rows`, to the history less its first word."""
        level = rows.shape[1] - 1
        has_state = self._continued[level]
        target, further_backoff = self._states_after(rows[has_state, 1:], state_of)
        return _AcceptorArcs(
            source=state_of[level][has_state],
            target=target,
            label=np.full_like(target, EPSILON),
            weight=self.levels[level].backoff[has_state] + further_backoff,
        )

    def _states_after(self, histories: np.ndarray, state_of: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """G's state for each history's longest suffix that has one, and the back-off paid to get there."""
        state = np.full(len(histories), _EMPTY_HISTORY_STATE, np.int64)
        backoff = np.zeros(len(histories))
        for order in range(min(histories.shape[1], self.order - 1), 0, -1):
            pending = np.flatnonzero(state == _EMPTY_HISTORY_STATE)
            index = self.find(histories[pending, -order:])
            listed = index != NOT_FOUND
            pending, index = pending[listed], index[listed]
            suffix_state = state_of[order - 1][index]
            has_state = suffix_state != _NO_STATE
            state[pending[has_state]] = suffix_state[has_state]
            backoff[pending[~has_state]] += self.levels[order - 1].backoff[index[~has_state]]
        return state, backoff

    @cached_property
    def _continued(self) -> list[np.ndarray]:
        """For each level but the last, which of its n-grams are the context of a longer one."""
        return [
            np.bincount(above.keys // len(self.vocabulary), minlength=len(level.keys)) > 0
            for level, above in zip(self.levels, self.levels[1:])
        ]

    def _position(self, ngram: tuple[int, ...]) -> int:
        """As `find`, for one n-gram."""
        index = ngram[0]
        for level, word in zip(self.levels[1:], ngram[1:]):
            key = index * len(self.vocabulary) + word
            index = int(level.keys.searchsorted(key))
            if index == len(level.keys) or level.keys[index] != key:
                return NOT_FOUND
        return index

    def _state_after(self, history: tuple[int, ...]) -> tuple[int, ...]:
        """The longest suffix of `history` that bears on the next word, by a continuation or a back-off weight."""
        for order in range(min(len(history), self.order - 1), 0, -1):
            suffix = history[-order:]
            index = self._position(suffix)
            if index == NOT_FOUND:
                continue
            if self._continued[order - 1][index] or self.levels[order - 1].backoff[index] != 0:
                return suffix
        return ()
