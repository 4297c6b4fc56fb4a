"""Word lattices."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from gmmhmm.formats.intervals import Segment
from gmmhmm.search.lattice import sweeps

NO_WORD = -1  # on an arc of silence, or of no duration


def weigh(
    acoustic: np.ndarray, language: np.ndarray, is_word: np.ndarray, lm_weight: float, insertion_penalty: float
) -> np.ndarray:
    return acoustic + lm_weight * (language - insertion_penalty * is_word)


@dataclass(frozen=True, eq=False)
class Lattice:
    """Node 0 is the start and the last node is the end. Arcs are sorted by target, and lead to later nodes.

    Scores are natural logarithms. Look-ahead moves `language` between neighbouring arcs; its sum along a path
    is that path's score in the language model.
    """

    words: tuple[str, ...]
    times: np.ndarray  # [nodes], in seconds
    source: np.ndarray  # [arcs]
    target: np.ndarray
    word: np.ndarray  # an index into `words`, or NO_WORD
    acoustic: np.ndarray
    language: np.ndarray
    pronunciation: np.ndarray  # of the variant, and of the choice of silence or none

    def weights(self, lm_weight: float, insertion_penalty: float) -> np.ndarray:
        language = self.language + self.pronunciation
        return weigh(self.acoustic, language, self.word != NO_WORD, lm_weight, insertion_penalty)

    def entering(self) -> list[range]:
        """The arcs into each node."""
        edges = np.searchsorted(self.target, np.arange(len(self.times) + 1)).tolist()
        return list(itertools.starmap(range, itertools.pairwise(edges)))

    def keeping(self, arcs: np.ndarray) -> "Lattice":
        """Only these arcs, which must make whole paths, and their nodes."""
        nodes = np.append(0, np.unique(self.target[arcs]))
        source, target = (np.searchsorted(nodes, ends[arcs]) for ends in (self.source, self.target))
        columns = {name: getattr(self, name)[arcs] for name in ("word", "acoustic", "language", "pronunciation")}
        return replace(self, times=self.times[nodes], source=source, target=target, **columns)

    def trimmed(self) -> "Lattice":
        """Without the arcs from which the end cannot be reached."""
        ahead = sweeps.backward(self.source, self.target, np.zeros(len(self.source)), True)
        return self.keeping(np.flatnonzero(ahead[self.target] == 0))

    def text(self, lm_weight: float, insertion_penalty: float) -> str:
        path = sweeps.best_links(self.source, self.target, self.weights(lm_weight, insertion_penalty))
        return " ".join(self.words[word] for word in self.word[path] if word != NO_WORD)

    def best(self, lm_weight: float, insertion_penalty: float) -> list[Segment]:
        """The words of the best path. A word's confidence is its posterior at its middle."""
        weights = self.weights(lm_weight, insertion_penalty)
        posteriors = sweeps.link_posteriors(self.source, self.target, weights / lm_weight)
        starts, ends = self.times[self.source], self.times[self.target]
        order = np.argsort(self.word, kind="stable")
        in_order = self.word[order]
        segments = []
        for arc in sweeps.best_links(self.source, self.target, weights):
            if (word := self.word[arc]) != NO_WORD:
                same = order[in_order.searchsorted(word) : in_order.searchsorted(word, "right")]
                middle = (starts[arc] + ends[arc]) / 2
                agreeing = posteriors[same[(starts[same] <= middle) & (middle < ends[same])]].sum()
                times = round(float(starts[arc]), 6), round(float(ends[arc]), 6)
                segments.append(Segment(self.words[word], *times, round(min(float(agreeing), 1.0), 4)))
        return segments
