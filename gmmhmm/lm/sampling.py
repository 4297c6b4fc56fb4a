"""Drawing sentences at random."""

from collections.abc import Callable, Sequence

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.lm.acceptor import Acceptor
from gmmhmm.lm.arrays import draw_between, positions
from gmmhmm.lm.ngram.classes import ClassModel, LanguageModel
from gmmhmm.lm.ngram.model import NgramModel
from gmmhmm.lm.vocabulary import END_ID, NO_WORD, START_ID

_MAX_STEPS = 10_000
_MAX_DRAWS = 10_000
_MAX_PUSH_PASSES = 1000


def sample(model: LanguageModel, count: int = 1, *, seed: int | None = None) -> list[list[str]]:
    """Draw `count` sentences, each with its exact probability in the model."""
    random = _generator(count, seed)
    ngrams = model.classes if isinstance(model, ClassModel) else model
    cumulative = [np.append(0, np.cumsum(np.exp(level.log_prob))) for level in ngrams.levels]

    def step(history: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        word = _next_words(ngrams, cumulative, history, random)
        said = model.draw_words(word, random) if isinstance(model, ClassModel) else word
        return said - END_ID, np.column_stack([history, word])[:, 1:], word != END_ID

    history = np.full((count, max(ngrams.order - 1, 1)), NO_WORD)
    history[:, -1] = START_ID
    return _walk(history, step, model.words)


def sample_paths(graph: Acceptor, count: int, seed: int | None) -> list[list[str]]:
    """Draw the words of `count` paths, each in proportion to its weight."""
    random = _generator(count, seed)
    states = len(graph.final)
    # Stopping is one more arc, to a state past the last.
    finals = np.flatnonzero(graph.final > -np.inf)
    by_source = np.argsort(np.append(graph.source, finals), kind="stable")
    source = np.append(graph.source, finals)[by_source]
    target = np.append(graph.target, np.full(len(finals), states))[by_source]
    label = np.append(graph.label, np.zeros_like(finals))[by_source]
    weight = np.exp(np.append(graph.weight, graph.final[finals]).astype(float))[by_source]

    ahead = np.append(np.zeros(states), 1)  # the weight of all paths from each state on
    for _ in range(_MAX_PUSH_PASSES):
        ahead, before = np.append(np.bincount(source, weight * ahead[target], states), 1), ahead
        if np.allclose(ahead, before, rtol=1e-6, atol=0):
            break
    chance = np.maximum(weight * ahead[target], np.finfo(float).tiny)
    cumulative = np.append(0, np.cumsum(chance / np.bincount(source, chance)[source]))
    bounds = np.searchsorted(source, np.arange(states + 1))

    def step(state: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        arc = draw_between(cumulative, bounds[state], bounds[state + 1], random)
        return label[arc], target[arc], target[arc] != states

    return _walk(np.zeros(count, np.int64), step, graph.words)


def _generator(count: int, seed: int | None) -> np.random.Generator:
    if count < 1:
        raise UserError(f"count={count} asks for no sentences. Give 1 or more.")
    if seed is not None and seed < 0:
        raise UserError(f"seed={seed} must be 0 or more.")
    return np.random.default_rng(seed)


def _walk(
    state: np.ndarray, step: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]], words: Sequence[str]
) -> list[list[str]]:
    """Advance all sentences together. `step` gives each one's label, next state and whether it goes on."""
    sentences: list[list[str]] = [[] for _ in state]
    active = np.arange(len(state))
    for _ in range(_MAX_STEPS):
        label, state, going = step(state)
        for sentence, word in zip(active[label > 0].tolist(), label[label > 0].tolist()):
            sentences[sentence].append(words[word - 1])
        active, state = active[going], state[going]
        if not len(active):
            return sentences
    raise UserError(f"A sentence had not ended at the limit of {_MAX_STEPS:,} steps. Make endings likelier.")


def _next_words(
    model: NgramModel, cumulative: list[np.ndarray], history: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Choose an order by its mass and a word of it, and draw again if a higher order lists that word."""
    size = len(model.vocabulary)
    first_keys, spans, stays = [], [], []
    mass = np.zeros(len(history))
    for order, level in enumerate(model.levels, 1):
        context = model.find(history[:, 1 - order :]) if order > 1 else np.zeros(len(history), np.int64)
        start, stop = np.searchsorted(level.keys, [context * size, (context + 1) * size])
        own = cumulative[order - 1][stop] - cumulative[order - 1][start]
        if order > 1:
            mass[context >= 0] *= np.exp(model.levels[order - 2].backoff[context[context >= 0]])
        mass += own
        first_keys.append(context * size)
        spans.append((start, stop))
        stays.append(np.divide(own, mass, out=np.zeros(len(mass)), where=mass > 0))

    words = np.full(len(history), NO_WORD)
    for _ in range(_MAX_DRAWS):
        pending = np.flatnonzero(words == NO_WORD)
        if not len(pending):
            return words
        # Going up, each order either replaces the word drawn so far or vetoes it if it lists it.
        drawn = np.full(len(pending), NO_WORD)
        for level, sums, first_key, (start, stop), stay in zip(model.levels, cumulative, first_keys, spans, stays):
            drawn[positions(level.keys, first_key[pending] + drawn) >= 0] = NO_WORD
            here = random.random(len(pending)) < stay[pending]
            drawn[here] = level.keys[draw_between(sums, start[pending[here]], stop[pending[here]], random)] % size
        words[pending] = drawn
    raise UserError("The model has a history that no word can follow. Check its back-off weights.")
