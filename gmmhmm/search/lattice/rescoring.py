"""A lattice scored again by another language model."""

import functools
import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from gmmhmm.lm.ngram.classes import LanguageModel
from gmmhmm.search.lattice.word_lattice import NO_WORD, Lattice

MAX_HISTORIES = 200  # kept at one node

_IMPOSSIBLE = -99 * math.log(10)  # ARPA's stand-in for log 0, so that every lattice keeps a path


class _Copy(NamedTuple):
    """A node of the old lattice with one history, which is a node of the new."""

    history: Hashable
    node: int  # in the new lattice
    best_score: float  # of a path to it


def rescored(lattice: Lattice, model: LanguageModel, lm_weight: float, insertion_penalty: float) -> Lattice:
    """`lattice` with the language scores of `model`.

    Each node is split by the histories that reach it. The weights only decide which to keep past the limit.
    """

    @functools.cache
    def advance(history: Hashable, word: int, ends_sentence: bool) -> tuple[float, Hashable]:
        """An arc's language score, and the history after it. All sentences end in the history None."""
        score = 0.0
        if word != NO_WORD:
            score, history = model.advance(history, lattice.words[word])
            score = max(score, _IMPOSSIBLE)
        if ends_sentence:
            return score + max(model.finish(history), _IMPOSSIBLE), None
        return score, history

    weights_without_lm = (lattice.weights(lm_weight, insertion_penalty) - lm_weight * lattice.language).tolist()
    sources = lattice.source.tolist()
    words = lattice.word.tolist()
    last_node = len(lattice.times) - 1

    copies = [[_Copy(history=model.start(), node=0, best_score=0.0)]]  # of each old node
    old_nodes = [0]  # of each new one
    new_arcs: list[tuple[int, int, int, float]] = []
    for node, arcs in enumerate(lattice.entering()[1:], start=1):
        # Plain tuples, since there is one for every arc and history.
        arrivals: dict[Hashable, list[tuple[float, int, int, float]]] = {}
        for arc in arcs:
            for history, new_source, score_so_far in copies[sources[arc]]:
                language, next_history = advance(history, words[arc], node == last_node)
                score = score_so_far + weights_without_lm[arc] + lm_weight * language
                arrivals.setdefault(next_history, []).append((score, new_source, arc, language))

        best_scores = {history: max(ways)[0] for history, ways in arrivals.items()}
        best_first = sorted(best_scores, key=best_scores.__getitem__, reverse=True)
        copies.append([])
        for history in best_first[:MAX_HISTORIES]:
            new_node = len(old_nodes)
            old_nodes.append(node)
            copies[node].append(_Copy(history, new_node, best_scores[history]))
            new_arcs += [(new_source, new_node, arc, language) for _, new_source, arc, language in arrivals[history]]

    new_sources, new_targets, old_arcs, language_scores = (np.array(column) for column in zip(*new_arcs))
    return Lattice(
        words=lattice.words,
        times=lattice.times[old_nodes],
        source=new_sources,
        target=new_targets,
        word=lattice.word[old_arcs],
        acoustic=lattice.acoustic[old_arcs],
        language=language_scores,
        pronunciation=lattice.pronunciation[old_arcs],
    ).trimmed()
