"""Word lattices."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gmmhmm.formats.intervals import Segment
from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.search.lattice import sweeps

NO_WORD = -1  # on an arc of silence, or of no duration

_TIE = 1e-3  # nats, by which rounding may part two scores that are equal
_TIME_DECIMALS = 6
_CONFIDENCE_DECIMALS = 4


def weigh(
    acoustic: np.ndarray, language: np.ndarray, is_word: np.ndarray, lm_weight: float, insertion_penalty: float
) -> np.ndarray:
    """Each arc's whole score. The penalty is in nats of the language model, so it too is multiplied by the weight."""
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

    @classmethod
    def joined(cls, parts: Sequence["Lattice"]) -> "Lattice":
        """Lattices of the same words on one clock, each of which starts where the one before ends."""
        starts = offsets_of([len(part.times) - 1 for part in parts])
        return cls(
            words=parts[0].words,
            times=np.concatenate([parts[0].times[:1], *(part.times[1:] for part in parts)]),
            source=np.concatenate([part.source + start for part, start in zip(parts, starts)]),
            target=np.concatenate([part.target + start for part, start in zip(parts, starts)]),
            word=np.concatenate([part.word for part in parts]),
            acoustic=np.concatenate([part.acoustic for part in parts]),
            language=np.concatenate([part.language for part in parts]),
            pronunciation=np.concatenate([part.pronunciation for part in parts]),
        )

    def weights(self, lm_weight: float, insertion_penalty: float) -> np.ndarray:
        """[arcs]: each one's whole score, in which its pronunciation counts as language."""
        language = self.language + self.pronunciation
        return weigh(self.acoustic, language, self.word != NO_WORD, lm_weight, insertion_penalty)

    def entering(self) -> list[range]:
        """The arcs into each node."""
        arc_offsets = np.searchsorted(self.target, np.arange(len(self.times) + 1)).tolist()
        return [range(first, end) for first, end in itertools.pairwise(arc_offsets)]

    def keeping(self, arcs: np.ndarray) -> "Lattice":
        """Only these arcs, which must make whole paths, and their nodes."""
        nodes = np.append(0, np.unique(self.target[arcs]))
        return Lattice(
            words=self.words,
            times=self.times[nodes],
            source=np.searchsorted(nodes, self.source[arcs]),
            target=np.searchsorted(nodes, self.target[arcs]),
            word=self.word[arcs],
            acoustic=self.acoustic[arcs],
            language=self.language[arcs],
            pronunciation=self.pronunciation[arcs],
        )

    def trimmed(self) -> "Lattice":
        """Without the arcs from which the end cannot be reached."""
        no_weights = np.zeros(len(self.source))
        reaches_end = sweeps.backward(self.source, self.target, no_weights, best_only=True) == 0
        return self.keeping(np.flatnonzero(reaches_end[self.target]))

    def pruned(self, lm_weight: float, insertion_penalty: float, beam: float) -> "Lattice":
        """Only the arcs of the paths that are within `beam` of the best."""
        weights = self.weights(lm_weight, insertion_penalty)
        alpha = sweeps.forward(self.source, self.target, weights, best_only=True)
        beta = sweeps.backward(self.source, self.target, weights, best_only=True)
        through = alpha[self.source] + weights + beta[self.target]
        return self.keeping(np.flatnonzero(through >= alpha[-1] - beam - _TIE))

    def text(self, lm_weight: float, insertion_penalty: float) -> str:
        """The words of the best path, with a space between each two."""
        path = self._best_arcs(self.weights(lm_weight, insertion_penalty))
        return " ".join(self.words[word] for word in self.word[path] if word != NO_WORD)

    def best(self, lm_weight: float, insertion_penalty: float) -> list[Segment]:
        """The words of the best path, with their times. A word's confidence is its posterior at its middle."""
        weights = self.weights(lm_weight, insertion_penalty)
        posteriors = sweeps.link_posteriors(self.source, self.target, weights / lm_weight)
        starts, ends = self.times[self.source], self.times[self.target]
        by_word = np.argsort(self.word, kind="stable")
        sorted_words = self.word[by_word]

        def posterior_at(word: int, time: float) -> float:
            arcs = by_word[sorted_words.searchsorted(word) : sorted_words.searchsorted(word, side="right")]
            covering = arcs[(starts[arcs] <= time) & (time < ends[arcs])]
            return min(float(posteriors[covering].sum()), 1.0)

        segments = []
        for arc in self._best_arcs(weights):
            word = self.word[arc]
            if word == NO_WORD:
                continue
            middle = (starts[arc] + ends[arc]) / 2
            segment = Segment(
                label=self.words[word],
                start=round(float(starts[arc]), _TIME_DECIMALS),
                end=round(float(ends[arc]), _TIME_DECIMALS),
                confidence=round(posterior_at(word, middle), _CONFIDENCE_DECIMALS),
            )
            segments.append(segment)
        return segments

    def _best_arcs(self, weights: np.ndarray) -> np.ndarray:
        """Of homophones that tie, the one that sorts first is taken, whichever engine made the lattice."""
        path = sweeps.best_links(self.source, self.target, weights)
        # For each node of the path, the arc by which the path enters it.
        chosen = np.full(len(self.times), -1)
        chosen[self.target[path]] = path
        rivals = chosen[self.target]
        is_parallel = (rivals >= 0) & (self.source == self.source[rivals]) & (self.word != self.word[rivals])
        are_words = (self.word != NO_WORD) & (self.word[rivals] != NO_WORD)
        for arc in np.flatnonzero(is_parallel & are_words & (weights >= weights[rivals] - _TIE)):
            node = self.target[arc]
            if self.words[self.word[arc]] < self.words[self.word[chosen[node]]]:
                chosen[node] = arc
        return chosen[self.target[path]]
