"""Class-based n-grams: P(word | history) = P(class | classes of the history) P(word | class)."""

from collections.abc import Hashable, Mapping

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.kernels.ragged import join, offsets_of
from gmmhmm.lm.acceptor import Acceptor, trimmed
from gmmhmm.lm.bisection import cumulative_weights, draw_between
from gmmhmm.lm.ngram.building import NgramTable, from_tables
from gmmhmm.lm.ngram.model import Level, NgramModel
from gmmhmm.lm.vocabulary import END_ID, NO_WORD, Vocabulary, labels_of

MAX_EXPANDED_NGRAMS = 10_000_000

# A word's class and log P(word | class). Pickles hold it as a plain tuple.
Membership = tuple[str, float]


class ClassModel:
    """An n-gram model of classes, whose words share their contexts. It scores as an `NgramModel` does.

    Attributes:
        classes: The model of the classes. A token of it that has no members is a word, in a class of its own.
        members: For each other word, the name of its class and log P(word | class).
        vocabulary: The words of both kinds, and their IDs.
    """

    def __init__(self, classes: NgramModel, members: Mapping[str, Membership]) -> None:
        self.classes = classes
        self.members = members
        names = {name for name, _ in members.values()}
        unclassed = [word for word in classes.words if word not in names]
        self.vocabulary = Vocabulary([*unclassed, *members])
        memberships = [members.get(token, (token, 0.0)) for token in self.vocabulary.tokens]
        self._class_of = np.array([classes.vocabulary.ids[name] for name, _ in memberships], np.int32)
        self._log_share = np.array([log_share for _, log_share in memberships])
        self._sizes = np.bincount(self._class_of, minlength=len(classes.vocabulary))

    @property
    def order(self) -> int:
        """The length of the longest n-grams of classes."""
        return self.classes.order

    @property
    def words(self) -> tuple[str, ...]:
        """The vocabulary without `<s>` and `</s>`."""
        return self.vocabulary.words

    def log_probs(self, rows: np.ndarray) -> np.ndarray:
        """Score n-grams of words.

        Args:
            rows: [N, any n] word IDs. -1 pads a short history on the left, or is a word that the model lacks.

        Returns:
            [N], log P(last word | the words before it). It is -inf where the last word is -1.
        """
        classes = np.where(rows == NO_WORD, NO_WORD, self._class_of[rows])
        return self.classes.log_probs(classes) + self._log_share[rows[:, -1]]

    def memberships(self, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each word's ID, its class's ID in `classes`, and log P(word | class)."""
        return self._class_of[words], self._log_share[words]

    def start(self) -> Hashable:
        """The state at the start of a sentence, for `advance`. Equal states predict all that follows alike."""
        return self.classes.start()

    def advance(self, state: Hashable, word: str) -> tuple[float, Hashable]:
        """Score one more word.

        Args:
            state: What `start` or the last `advance` gave.
            word: In any letter case. One that the model lacks is scored as `<unk>`, or else at 1e-7.

        Returns:
            log P(word | state), and the next state.
        """
        index = self.vocabulary.find(word)
        if index == NO_WORD:
            return self.classes.advance_id(state, NO_WORD)
        class_log_prob, state = self.classes.advance_id(state, int(self._class_of[index]))
        return class_log_prob + float(self._log_share[index]), state

    def finish(self, state: Hashable) -> float:
        """Score the end of a sentence.

        Args:
            state: What `start` or the last `advance` gave.

        Returns:
            log P(`</s>` | state).
        """
        return self.classes.finish(state)

    def acceptor(self) -> Acceptor:
        """Compile the model to G.

        Returns:
            The classes' acceptor, with one copy of a class's words for each state that the class leads to.

        Raises:
            UserError: If no sentence has a probability above zero.
        """
        graph = self.classes.acceptor()
        # </s> stands for epsilon here: it is alone in its class, and `labels_of` makes it epsilon again.
        class_of_label = np.array([END_ID] + [self.classes.vocabulary.ids[name] for name in graph.words])
        arc_class = class_of_label[graph.label]

        # An arc with a class of several words becomes an epsilon to an entry state, and the class goes on from
        # there. Arcs with the same class and target share the entry.
        rerouted = self._sizes[arc_class] > 1
        pairs = np.column_stack([arc_class[rerouted], graph.target[rerouted]])
        entries, entry_of_arc = np.unique(pairs, axis=0, return_inverse=True)
        entry_class, entry_target = entries.T
        entry_state = len(graph.final) + np.arange(len(entries))
        target = graph.target.copy()
        target[rerouted] = entry_state[entry_of_arc.ravel()]
        arc_class[rerouted] = END_ID

        source = np.append(graph.source, entry_state)
        target = np.append(target, entry_target)
        arc_class = np.append(arc_class, entry_class)
        weight = np.append(graph.weight, np.zeros(len(entries)))

        arc, word = self._words_of(arc_class)
        draft = Acceptor(
            words=self.words,
            source=source[arc],
            target=target[arc],
            label=labels_of(word),
            weight=weight[arc] + self._log_share[word],
            final=np.append(graph.final, np.full(len(entries), -np.inf)),
        )
        result = trimmed(draft)
        assert result is not None
        return result

    def expanded(self) -> NgramModel:
        """Spell the classes out: each class n-gram becomes every choice of its members.

        Returns:
            The same distribution, as a model of words.

        Raises:
            UserError: If that would have more than 10 million n-grams.
        """
        class_rows = [self.classes.ngrams(order) for order in range(1, self.order + 1)]
        size = sum(self._sizes[rows].prod(axis=1, dtype=float).sum() for rows in class_rows)
        if size > MAX_EXPANDED_NGRAMS:
            raise UserError(
                f"ARPA has no classes, and this model spelt out in words has {size:,.0f} n-grams, past the "
                f"limit of {MAX_EXPANDED_NGRAMS:,}. Lower order=, or keep the classes with a name such as "
                "out=model.classlm, which decode, lm perplexity and lm sample read."
            )
        tables = [self._word_table(rows, level) for rows, level in zip(class_rows, self.classes.levels)]
        return from_tables(self.vocabulary, tables)

    def draw_words(self, classes: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The ID of one member of each of `classes` [N], drawn by its share."""
        by_class = np.argsort(self._class_of, kind="stable")
        cumulative = cumulative_weights(np.exp(self._log_share[by_class]))
        first_member = offsets_of(self._sizes)
        return by_class[draw_between(cumulative, first_member[classes], first_member[classes + 1], random)]

    def _word_table(self, rows: np.ndarray, level: Level) -> NgramTable:
        """The word n-grams of one level, whose class n-grams are `rows`. They are spelt out a column at a time."""
        class_ngram = np.arange(len(rows))
        for column in range(rows.shape[1]):
            row, word = self._words_of(rows[:, column])
            class_ngram = class_ngram[row]
            rows = rows[row]
            rows[:, column] = word
        log_prob = level.log_prob[class_ngram] + self._log_share[rows[:, -1]]
        return NgramTable(rows, log_prob, level.backoff[class_ngram])

    def _words_of(self, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every pair of a position in `classes` and a word of the class there.

        If class 2 has the words 3 and 4, and class 3 the word 2, then [2, 3] gives [0, 0, 1] and [3, 4, 2].
        """
        return join(classes, self._class_of)


LanguageModel = NgramModel | ClassModel


def as_ngrams(model: LanguageModel) -> NgramModel:
    """The model as n-grams of words, with any classes spelt out."""
    return model.expanded() if isinstance(model, ClassModel) else model
