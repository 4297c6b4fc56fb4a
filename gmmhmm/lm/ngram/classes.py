"""Class-based n-grams: P(word | history) = P(class | classes of the history) P(word | class)."""

from collections.abc import Hashable, Mapping

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.lm.acceptor import Acceptor, trimmed
from gmmhmm.lm.arrays import draw_between, ranges
from gmmhmm.lm.ngram.model import NgramModel, from_tables
from gmmhmm.lm.vocabulary import END_ID, NO_WORD, Vocabulary

MAX_EXPANDED_NGRAMS = 10_000_000


class ClassModel:
    """`members` maps a word to its class and log P(word | class). Other tokens of `classes` are words."""

    def __init__(self, classes: NgramModel, members: Mapping[str, tuple[str, float]]) -> None:
        self.classes = classes
        self.members = members
        names = {name for name, _ in members.values()}
        self.vocabulary = Vocabulary([*(word for word in classes.words if word not in names), *members])
        entries = [members.get(token, (token, 0.0)) for token in self.vocabulary.tokens]
        self._class_of = np.array([classes.vocabulary.ids[name] for name, _ in entries], np.int32)
        self._log_share = np.array([log_share for _, log_share in entries])
        self._sizes = np.bincount(self._class_of, minlength=len(classes.vocabulary))

    @property
    def order(self) -> int:
        return self.classes.order

    @property
    def words(self) -> tuple[str, ...]:
        return self.vocabulary.words

    def log_probs(self, rows: np.ndarray) -> np.ndarray:
        classes = np.where(rows == NO_WORD, NO_WORD, self._class_of[rows])
        return self.classes.log_probs(classes) + self._log_share[rows[:, -1]]

    def start(self) -> Hashable:
        return self.classes.start()

    def advance(self, state: Hashable, word: str) -> tuple[float, Hashable]:
        index = self.vocabulary.find(word)
        if index == NO_WORD:
            return self.classes.advance_id(state, NO_WORD)
        score, state = self.classes.advance_id(state, int(self._class_of[index]))
        return score + float(self._log_share[index]), state

    def finish(self, state: Hashable) -> float:
        return self.classes.finish(state)

    def acceptor(self) -> Acceptor:
        """The classes' acceptor, with one copy of a class's words for each state that the class leads to."""
        graph = self.classes.acceptor()
        class_ids = np.array([END_ID, *map(self.classes.vocabulary.ids.__getitem__, graph.words)])
        token = class_ids[graph.label]  # </s> is its own class, and its label below is epsilon
        shared = self._sizes[token] > 1
        pairs, entry = np.unique(np.column_stack([token[shared], graph.target[shared]]), axis=0, return_inverse=True)
        entries = len(graph.final) + np.arange(len(pairs))
        target = graph.target.copy()
        target[shared] = entries[entry.ravel()]
        source = np.append(graph.source, entries)
        target = np.append(target, pairs[:, 1])
        weight = np.append(graph.weight, np.zeros(len(pairs)))
        arc, word = self._words_of(np.append(np.where(shared, END_ID, token), pairs[:, 0]))
        final = np.append(graph.final, np.full(len(pairs), -np.inf))
        weight = weight[arc] + self._log_share[word]
        result = trimmed(Acceptor(self.words, source[arc], target[arc], word - END_ID, weight, final))
        assert result is not None
        return result

    def expanded(self) -> NgramModel:
        """The same distribution over words: each class n-gram becomes every choice of its members."""
        class_rows = [self.classes.ngrams(order) for order in range(1, self.order + 1)]
        size = sum(self._sizes[rows].prod(axis=1, dtype=float).sum() for rows in class_rows)
        if size > MAX_EXPANDED_NGRAMS:
            raise UserError(
                f"ARPA has no classes, and this model spelt out in words has {size:,.0f} n-grams, past the "
                f"limit of {MAX_EXPANDED_NGRAMS:,}. Lower order=, or keep the classes with a name such as "
                "out=model.classlm, which decode, lm perplexity and lm sample read."
            )
        tables = []
        for rows, level in zip(class_rows, self.classes.levels):
            origin = np.arange(len(rows))
            for column in range(rows.shape[1]):
                row, word = self._words_of(rows[:, column])
                rows, origin = rows[row], origin[row]
                rows[:, column] = word
            log_prob = level.log_prob[origin] + self._log_share[rows[:, -1]]
            tables.append((rows, log_prob, level.backoff[origin]))
        return from_tables(self.vocabulary, tables)

    def draw_words(self, classes: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """One member of each of `classes`, by its share."""
        by_class = np.argsort(self._class_of, kind="stable")
        cumulative = np.append(0, np.cumsum(np.exp(self._log_share[by_class])))
        stop = np.cumsum(self._sizes)[classes]
        start = stop - self._sizes[classes]
        return by_class[draw_between(cumulative, start, stop, random)]

    def _words_of(self, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every pair of a position in `classes` and a word of the class there."""
        by_class = np.argsort(self._class_of, kind="stable")
        first, sizes = np.cumsum(self._sizes) - self._sizes, self._sizes[classes]
        return np.repeat(np.arange(len(classes)), sizes), by_class[ranges(first[classes], sizes)]


LanguageModel = NgramModel | ClassModel


def as_ngrams(model: LanguageModel) -> NgramModel:
    return model.expanded() if isinstance(model, ClassModel) else model
