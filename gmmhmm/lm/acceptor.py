"""G, the weighted word acceptor that every language model and grammar compiles to."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.kernels.ragged import expand, offsets_of
from gmmhmm.lm.vocabulary import END, START

EPSILON = 0
START_STATE = 0
_MISSING_WORDS_SHOWN = 5


@dataclass(frozen=True, eq=False)
class Acceptor:
    """Arcs as parallel arrays. State 0 is the start, label 0 is epsilon and label i + 1 is `words[i]`.

    Every state lies on a path from the start to a final state, every word is on some arc, and no cycle
    is made of epsilons alone. It need not be deterministic.

    Attributes:
        words: The word of each label from 1 on.
        source: int32 [arcs], the state that each arc leaves.
        target: int32 [arcs], the state that it enters.
        label: int32 [arcs].
        weight: float32 [arcs], natural-log probabilities.
        final: float32 [states], the log-probability of ending there, and -inf where a state is not final.
    """

    words: tuple[str, ...]
    source: np.ndarray
    target: np.ndarray
    label: np.ndarray
    weight: np.ndarray
    final: np.ndarray

    def restricted(self, keep: Callable[[str], bool]) -> tuple["Acceptor", list[str]]:
        """Allow only the sentences whose words all pass `keep`.

        Args:
            keep: The test of a word, such as whether a lexicon has it.

        Returns:
            The acceptor of those sentences, with their weights as they were, and the words that failed.

        Raises:
            UserError: If no sentence is left.
        """
        passed = [keep(word) for word in self.words]
        dropped = [word for word, is_kept in zip(self.words, passed) if not is_kept]
        if not dropped:
            return self, []
        label_is_kept = np.array([True, *passed], dtype=bool)  # epsilon comes first
        weight = np.where(label_is_kept[self.label], self.weight, -np.inf)
        result = trimmed(replace(self, weight=weight))
        if result is None:
            raise UserError(
                f"No sentence is left without the {len(dropped)} missing words, such as "
                f"{', '.join(dropped[:_MISSING_WORDS_SHOWN])}. Add them to the lexicon."
            )
        return result, dropped


def word_loop(words: Iterable[str]) -> Acceptor:
    """Any sequence of `words`, each as likely as the next."""
    distinct = tuple(word for word in dict.fromkeys(words) if word.lower() not in (START, END))
    size = len(distinct)
    return Acceptor(
        words=distinct,
        source=np.zeros(size, np.int32),
        target=np.zeros(size, np.int32),
        label=np.arange(1, size + 1, dtype=np.int32),
        weight=np.full(size, -math.log(max(size, 1)), np.float32),
        final=np.zeros(1, np.float32),
    )


def trimmed(draft: Acceptor) -> Acceptor | None:
    """Drop the arcs, states and words that are on no possible path; None if there is no such path.

    The arrays of `draft` may have any precision. The result's arcs are sorted by source.
    """
    states = len(draft.final)
    arcs = np.flatnonzero(draft.weight > -np.inf)
    source, target = draft.source[arcs], draft.target[arcs]
    final_states = np.flatnonzero(draft.final > -np.inf)
    accessible = _reachable(np.array([START_STATE]), source, target, states)
    coaccessible = _reachable(final_states, source=target, target=source, states=states)
    state_is_kept = accessible & coaccessible
    if not state_is_kept[START_STATE]:
        return None

    arcs = arcs[state_is_kept[source] & state_is_kept[target]]
    arcs = arcs[np.argsort(draft.source[arcs], kind="stable")]
    label_is_kept = np.bincount(draft.label[arcs], minlength=len(draft.words) + 1) > 0
    label_is_kept[EPSILON] = True
    new_state = _renumbering(state_is_kept)
    new_label = _renumbering(label_is_kept)
    return Acceptor(
        words=tuple(word for word, is_kept in zip(draft.words, label_is_kept[1:]) if is_kept),
        source=new_state[draft.source[arcs]],
        target=new_state[draft.target[arcs]],
        label=new_label[draft.label[arcs]],
        weight=draft.weight[arcs].astype(np.float32),
        final=draft.final[state_is_kept].astype(np.float32),
    )


def _renumbering(is_kept: np.ndarray) -> np.ndarray:
    """The new number of each item that is kept: [True, False, True] gives [0, _, 1]."""
    return (np.cumsum(is_kept) - 1).astype(np.int32)


def _reachable(frontier: np.ndarray, source: np.ndarray, target: np.ndarray, states: int) -> np.ndarray:
    """Which states [states] can be reached from those in `frontier`, by breadth-first search."""
    successors = target[np.argsort(source)]
    degree = np.bincount(source, minlength=states)
    first_arc = offsets_of(degree)
    seen = np.zeros(states, bool)
    while len(frontier):
        seen[frontier] = True
        origin, place = expand(degree[frontier])
        found = successors[first_arc[frontier][origin] + place]
        frontier = np.unique(found[~seen[found]])
    return seen
