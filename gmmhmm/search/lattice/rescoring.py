"""A lattice scored again by another language model."""

import functools
import math
from collections.abc import Hashable

import numpy as np

from gmmhmm.lm.ngram.classes import LanguageModel
from gmmhmm.search.lattice.word_lattice import NO_WORD, Lattice

MAX_HISTORIES = 200  # kept at one node

_IMPOSSIBLE = -99 * math.log(10)  # ARPA's stand-in for log 0, so that every lattice keeps a path


def rescored(lattice: Lattice, model: LanguageModel, lm_weight: float, insertion_penalty: float) -> Lattice:
    """Each node is split by the histories that reach it. The weights only decide which to keep past the limit."""

    @functools.cache
    def advance(history: Hashable, word: int, closing: bool) -> tuple[float, Hashable]:
        score, history = (0.0, history) if word == NO_WORD else model.advance(history, lattice.words[word])
        score = max(score, _IMPOSSIBLE)
        return (score + max(model.finish(history), _IMPOSSIBLE), None) if closing else (score, history)

    others = (lattice.weights(lm_weight, insertion_penalty) - lm_weight * lattice.language).tolist()
    source, word, last = lattice.source.tolist(), lattice.word.tolist(), len(lattice.times) - 1
    copies = [[(model.start(), 0, 0.0)]]  # of each node: history, new number and best score
    originals = [0]
    links: list[tuple[int, int, int, float]] = []
    for node, arcs in enumerate(lattice.entering()[1:], 1):
        arrivals: dict[Hashable, list[tuple[float, int, int, float]]] = {}
        for arc in arcs:
            for history, number, total in copies[source[arc]]:
                score, longer = advance(history, word[arc], node == last)
                arrivals.setdefault(longer, []).append((total + others[arc] + lm_weight * score, number, arc, score))
        best = {history: max(ways)[0] for history, ways in arrivals.items()}
        copies.append([])
        for history in sorted(best, key=best.__getitem__, reverse=True)[:MAX_HISTORIES]:
            copies[node].append((history, len(originals), best[history]))
            links += [(number, len(originals), arc, score) for _, number, arc, score in arrivals[history]]
            originals.append(node)
    sources, targets, kept, language = map(np.array, zip(*links))
    columns = lattice.word[kept], lattice.acoustic[kept], language, lattice.pronunciation[kept]
    return Lattice(lattice.words, lattice.times[originals], sources, targets, *columns).trimmed()
