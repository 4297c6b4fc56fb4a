"""Back-off weights that make every context's probabilities sum to one."""

from dataclasses import replace

import numpy as np

from gmmhmm.lm.ngram.model import Level, NgramModel

NEGLIGIBLE = 1e-10


def log(probability: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(probability)


def unlisted_mass(below: NgramModel, level: Level, lower: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each context, what `level` leaves to its unlisted words, and what the order below gives them.

    `lower` is the log-probability of each n-gram of `level` without its first word.
    """
    context, contexts = level.keys // len(below.vocabulary), len(below.levels[-1].keys)
    left = 1.0 - np.bincount(context, np.exp(level.log_prob), contexts)
    room = 1.0 - np.bincount(context, np.exp(lower), contexts)
    return left, room


def normalized(model: NgramModel) -> NgramModel:
    """Recompute the back-off weights. Where no weight can close the sum, scale the listed words instead."""
    first = model.levels[0]
    levels = [replace(first, log_prob=first.log_prob - log(np.exp(first.log_prob).sum()))]
    for order, level in enumerate(model.levels[1:], 2):
        below = NgramModel(model.vocabulary, levels)
        left, room = unlisted_mass(below, level, below.log_probs(model.ngrams(order)[:, 1:]))
        closed = (left < NEGLIGIBLE) | (room < NEGLIGIBLE)
        backoff = log(np.where(closed, 0, left / np.maximum(room, NEGLIGIBLE)))
        scale = log(np.where(closed & (left < 1), 1 - left, 1))
        levels[-1] = replace(levels[-1], backoff=backoff)
        levels.append(replace(level, log_prob=level.log_prob - scale[level.keys // len(model.vocabulary)]))
    levels[-1] = replace(levels[-1], backoff=np.zeros(len(levels[-1].keys)))
    return NgramModel(model.vocabulary, levels)
