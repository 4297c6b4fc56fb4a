"""Drawing sentences at random."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.lm.acceptor import EPSILON, START_STATE, Acceptor
from gmmhmm.lm.bisection import NOT_FOUND, cumulative_weights, draw_between, positions
from gmmhmm.lm.ngram.classes import ClassModel, LanguageModel
from gmmhmm.lm.ngram.model import NgramModel
from gmmhmm.lm.vocabulary import END_ID, NO_WORD, START_ID, labels_of

_MAX_STEPS = 10_000
_MAX_DRAWS = 10_000
_PUSH_TOLERANCE = 1e-6


class _Step(NamedTuple):
    """One draw for each unfinished sentence."""

    label: np.ndarray  # as in an `Acceptor`
    next_state: np.ndarray
    continues: np.ndarray


class _Continuations(NamedTuple):
    """The words that one order lists after each of N histories. Every field is [N]."""

    first_key: np.ndarray  # the key that word 0 would have
    start: np.ndarray  # their extent in the level
    stop: np.ndarray
    share: np.ndarray  # their part of the mass of this order and those below it


def sample(model: LanguageModel, count: int = 1, *, seed: int | None = None) -> list[list[str]]:
    """Draw sentences, each with its exact probability in the model.

    Args:
        model: An n-gram or class-based model.
        count: How many sentences to draw.
        seed: The same seed and count give the same sentences. With None they differ each time.

    Returns:
        The words of each sentence, without `<s>` and `</s>`.

    Raises:
        UserError: If `count` is below 1 or `seed` is negative, or the model does not let a sentence end.
    """
    random = _generator(count, seed)
    ngrams = model.classes if isinstance(model, ClassModel) else model
    cumulative = [cumulative_weights(np.exp(level.log_prob)) for level in ngrams.levels]

    def step(history: np.ndarray) -> _Step:
        token = _draw_next(ngrams, cumulative, history, random)
        word = model.draw_words(token, random) if isinstance(model, ClassModel) else token
        next_history = np.column_stack([history, token])[:, 1:]
        return _Step(label=labels_of(word), next_state=next_history, continues=token != END_ID)

    history = np.full((count, max(ngrams.order - 1, 1)), NO_WORD)
    history[:, -1] = START_ID
    return _walk(history, step, model.words)


def sample_paths(graph: Acceptor, count: int, seed: int | None) -> list[list[str]]:
    """Draw the words of `count` paths, each in proportion to its weight."""
    random = _generator(count, seed)
    states = len(graph.final)
    # Stopping is one more arc, to a state past the last.
    end_state = states
    finals = np.flatnonzero(graph.final > -np.inf)
    source = np.append(graph.source, finals)
    by_source = np.argsort(source, kind="stable")
    source = source[by_source]
    target = np.append(graph.target, np.full(len(finals), end_state))[by_source]
    label = np.append(graph.label, np.full_like(finals, EPSILON))[by_source]
    log_weight = np.append(graph.weight, graph.final[finals]).astype(float)
    weight = np.exp(log_weight)[by_source]

    cumulative = cumulative_weights(_pushed_weights(source, target, weight, states))
    first_arc = np.searchsorted(source, np.arange(states + 1))

    def step(state: np.ndarray) -> _Step:
        arc = draw_between(cumulative, first_arc[state], first_arc[state + 1], random)
        return _Step(label=label[arc], next_state=target[arc], continues=target[arc] != end_state)

    return _walk(np.full(count, START_STATE, np.int64), step, graph.words)


def _generator(count: int, seed: int | None) -> np.random.Generator:
    if count < 1:
        raise UserError(f"count={count} asks for no sentences. Give 1 or more.")
    if seed is not None and seed < 0:
        raise UserError(f"seed={seed} must be 0 or more.")
    return np.random.default_rng(seed)


def _pushed_weights(source: np.ndarray, target: np.ndarray, weight: np.ndarray, states: int) -> np.ndarray:
    """Weight pushing: each arc's probability among those that leave its state. Paths end in state `states`."""
    backward = np.append(np.zeros(states), 1)  # the weight of all paths from each state on
    for _ in range(_MAX_STEPS):  # pass n adds the paths of n arcs, so this covers all that can be drawn
        previous = backward
        backward = np.append(np.bincount(source, weights=weight * previous[target], minlength=states), 1)
        if np.allclose(backward, previous, rtol=_PUSH_TOLERANCE, atol=0):
            break
    pushed = np.maximum(weight * backward[target], np.finfo(float).tiny)
    return pushed / np.bincount(source, weights=pushed)[source]


def _walk(state: np.ndarray, step: Callable[[np.ndarray], _Step], words: Sequence[str]) -> list[list[str]]:
    """Advance all sentences together, each from its row of `state`, until all have ended."""
    sentences: list[list[str]] = [[] for _ in state]
    active = np.arange(len(state))
    for _ in range(_MAX_STEPS):
        drawn = step(state)
        is_word = drawn.label > EPSILON
        for sentence, label in zip(active[is_word].tolist(), drawn.label[is_word].tolist()):
            sentences[sentence].append(words[label - 1])
        active = active[drawn.continues]
        state = drawn.next_state[drawn.continues]
        if not len(active):
            return sentences
    raise UserError(f"A sentence had not ended at the limit of {_MAX_STEPS:,} steps. Make endings likelier.")


def _draw_next(
    model: NgramModel, cumulative: list[np.ndarray], history: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """A word [N] to follow each history [N, n], by rejection sampling.

    Choose an order by its mass and a word of it, and draw again if a higher order lists that word.
    """
    continuations = _continuations(model, cumulative, history)
    words = np.full(len(history), NO_WORD)
    for _ in range(_MAX_DRAWS):
        pending = np.flatnonzero(words == NO_WORD)
        if not len(pending):
            return words
        # Going up, each order either replaces the word drawn so far or rejects it if it lists it.
        drawn = np.full(len(pending), NO_WORD)
        for level, sums, listed in zip(model.levels, cumulative, continuations):
            rejected = positions(level.keys, listed.first_key[pending] + drawn) != NOT_FOUND
            drawn[rejected] = NO_WORD
            replaced = random.random(len(pending)) < listed.share[pending]
            rows = pending[replaced]
            ngram = draw_between(sums, listed.start[rows], listed.stop[rows], random)
            drawn[replaced] = level.keys[ngram] % len(model.vocabulary)
        words[pending] = drawn
    raise UserError("The model has a history that no word can follow. Check its back-off weights.")


def _continuations(model: NgramModel, cumulative: list[np.ndarray], history: np.ndarray) -> list[_Continuations]:
    """What each order, from unigrams up, lists after each history [N, n]."""
    size = len(model.vocabulary)
    continuations = []
    mass = np.zeros(len(history))  # of the orders so far, after back-off
    for order, (level, sums) in enumerate(zip(model.levels, cumulative), 1):
        if order == 1:
            context = np.zeros(len(history), np.int64)
        else:
            context = model.find(history[:, -(order - 1) :])
            found = context != NOT_FOUND
            mass[found] *= np.exp(model.levels[order - 2].backoff[context[found]])
        first_key = context * size
        start, stop = np.searchsorted(level.keys, [first_key, first_key + size])
        listed_mass = sums[stop] - sums[start]
        mass += listed_mass
        share = np.divide(listed_mass, mass, out=np.zeros(len(mass)), where=mass > 0)
        continuations.append(_Continuations(first_key, start, stop, share))
    return continuations
