"""The sentences of a word lattice: the N best, and the one nearest to a reference."""

import heapq
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gmmhmm.search.lattice import sweeps
from gmmhmm.search.lattice.word_lattice import NO_WORD, Lattice

_EMPTY_SUFFIX = 0


@dataclass(frozen=True)
class Hypothesis:
    """One sentence of an N-best list.

    Attributes:
        text: The words, with a space between each two.
        score: In nats, the acoustic score plus the weighted language score of the sentence's best path.
    """

    text: str
    score: float


class _Suffixes:
    """Numbers for the ends of sentences, so that two can be compared at once. Each is a word and a shorter suffix."""

    def __init__(self) -> None:
        self._parts = [("", _EMPTY_SUFFIX)]
        self._numbers: dict[tuple[str, int], int] = {}

    def prepend(self, word: str, suffix: int) -> int:
        parts = (word, suffix)
        if parts not in self._numbers:
            self._numbers[parts] = len(self._parts)
            self._parts.append(parts)
        return self._numbers[parts]

    def text(self, suffix: int) -> str:
        words = []
        while suffix != _EMPTY_SUFFIX:
            word, suffix = self._parts[suffix]
            words.append(word)
        return " ".join(words)


def nbest(lattice: Lattice, count: int, lm_weight: float, insertion_penalty: float) -> list[Hypothesis]:
    """Up to `count` distinct sentences, best first.

    A* search from the end, with the forward scores as an exact estimate. Of the paths that reach a node with the
    same words only the first goes on. Among equals the newest is taken, so that homophones cannot flood the queue.
    """
    weights = lattice.weights(lm_weight, insertion_penalty)
    alpha = sweeps.forward(lattice.source, lattice.target, weights, best_only=True)
    arc_losses = (alpha[lattice.target] - (alpha[lattice.source] + weights)).tolist()  # against the best way in
    sources = lattice.source.tolist()
    words = lattice.word.tolist()
    entering = lattice.entering()

    suffixes = _Suffixes()
    newest_first = itertools.count(0, -1)
    queue = [(0.0, next(newest_first), len(alpha) - 1, _EMPTY_SUFFIX)]
    expanded = set()
    best_text = lattice.text(lm_weight, insertion_penalty)  # which settles ties as a transcription does
    found = [Hypothesis(text=best_text, score=float(alpha[-1]))]
    while queue and len(found) < count:
        loss, _, node, suffix = heapq.heappop(queue)
        if (node, suffix) in expanded:
            continue
        expanded.add((node, suffix))
        for arc in entering[node]:
            longer = suffix if words[arc] == NO_WORD else suffixes.prepend(lattice.words[words[arc]], suffix)
            heapq.heappush(queue, (loss + arc_losses[arc], next(newest_first), sources[arc], longer))
        if node == 0 and suffixes.text(suffix) != best_text:
            found.append(Hypothesis(text=suffixes.text(suffix), score=float(alpha[-1] - loss)))
    return found[:count]


def oracle_errors(lattice: Lattice, reference: Sequence[str], spell: Callable[[str], Sequence[str]]) -> int:
    """The least edit distance between `reference` and a path. `spell` gives the tokens that a word counts as.

    Each node has a row of Levenshtein's table: the least distance of a path to it from each prefix of the reference.
    """
    reference_tokens = np.array(reference, object)
    prefix_lengths = np.arange(len(reference) + 1)

    def next_row(row: np.ndarray, token: str) -> np.ndarray:
        """Against the reference "a b", the token "a" turns [0, 1, 2] into [1, 0, 1]."""
        costs = row + 1  # an insertion
        costs[1:] = np.minimum(costs[1:], row[:-1] + (reference_tokens != token))  # a match or a substitution
        return np.minimum.accumulate(costs - prefix_lengths) + prefix_lengths  # then any deletions

    sources = lattice.source.tolist()
    words = lattice.word.tolist()
    tokens = {word: () if word == NO_WORD else spell(lattice.words[word]) for word in set(words)}
    unread_arcs = np.bincount(lattice.source).tolist()  # out of each node, whose row is dropped after the last
    rows = {0: prefix_lengths}
    for node, arcs in enumerate(lattice.entering()[1:], start=1):
        rows_by_word: dict[int, list[np.ndarray]] = {}
        for arc in arcs:
            source = sources[arc]
            rows_by_word.setdefault(words[arc], []).append(rows[source])
            unread_arcs[source] -= 1
            if not unread_arcs[source]:
                del rows[source]
        arrivals = []
        for word, source_rows in rows_by_word.items():
            row = np.minimum.reduce(source_rows)
            for token in tokens[word]:
                row = next_row(row, token)
            arrivals.append(row)
        rows[node] = np.minimum.reduce(arrivals)
    return int(rows[len(lattice.times) - 1][-1])
