"""The sentences of a word lattice: the N best, and the one nearest to a reference."""

import heapq
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gmmhmm.search.lattice import sweeps
from gmmhmm.search.lattice.word_lattice import NO_WORD, Lattice


@dataclass(frozen=True)
class Hypothesis:
    text: str
    score: float  # in nats: the acoustic score plus the weighted language score of its best path


def nbest(lattice: Lattice, count: int, lm_weight: float, insertion_penalty: float) -> list[Hypothesis]:
    """Up to `count` distinct sentences, best first.

    A* search from the end, with the forward scores as an exact estimate. Of the paths that reach a node with the
    same words only the first goes on. Among equals the newest is taken, so that homophones cannot flood the queue.
    """
    weights = lattice.weights(lm_weight, insertion_penalty)
    alpha = sweeps.forward(lattice.source, lattice.target, weights, True)
    losses = (alpha[lattice.target] - (alpha[lattice.source] + weights)).tolist()
    source, word = lattice.source.tolist(), lattice.word.tolist()
    entering = lattice.entering()
    endings: list[tuple[str, int]] = [("", 0)]  # a word, and the number of the ending that follows it
    numbers: dict[tuple[str, int], int] = {}
    queue, seen, age = [(0.0, 0, len(alpha) - 1, 0)], set(), itertools.count(-1, -1)
    found: list[Hypothesis] = []
    while queue and len(found) < count:
        loss, _, node, ending = heapq.heappop(queue)
        if (node, ending) in seen:
            continue
        seen.add((node, ending))
        for arc in entering[node]:
            longer = ending
            if word[arc] != NO_WORD:
                key = lattice.words[word[arc]], ending
                if (longer := numbers.setdefault(key, len(endings))) == len(endings):
                    endings.append(key)
            heapq.heappush(queue, (loss + losses[arc], next(age), source[arc], longer))
        if node == 0:
            labels = []
            while ending:
                label, ending = endings[ending]
                labels.append(label)
            found.append(Hypothesis(" ".join(labels), float(alpha[-1] - loss)))
    return found


def oracle_errors(lattice: Lattice, reference: Sequence[str], spell: Callable[[str], Sequence[str]]) -> int:
    """The least edit distance between `reference` and a path. `spell` gives the tokens that a word counts as."""
    said, places = np.array(reference, object), np.arange(len(reference) + 1)
    source, word = lattice.source.tolist(), lattice.word.tolist()
    tokens = {number: spell(lattice.words[number]) if number != NO_WORD else () for number in set(word)}
    readers = np.bincount(lattice.source).tolist()
    rows = {0: places}  # for each node still needed: its distance from each prefix of the reference
    for node, arcs in enumerate(lattice.entering()[1:], 1):
        by_word: dict[int, list[np.ndarray]] = {}
        for arc in arcs:
            readers[source[arc]] -= 1
            by_word.setdefault(word[arc], []).append(
                rows[source[arc]] if readers[source[arc]] else rows.pop(source[arc])
            )
        arrivals = []
        for number, before in by_word.items():
            row = np.minimum.reduce(before)
            for token in tokens[number]:
                after = row + 1
                after[1:] = np.minimum(after[1:], row[:-1] + (said != token))
                row = np.minimum.accumulate(after - places) + places
            arrivals.append(row)
        rows[node] = np.minimum.reduce(arrivals)
    return int(rows[len(lattice.times) - 1][-1])
