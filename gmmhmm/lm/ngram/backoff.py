"""Back-off weights that make every context's probabilities sum to one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmmhmm.lm.ngram.model import Level, NgramModel

NEGLIGIBLE = 1e-10  # a mass below this is rounding error


class UnlistedMass(NamedTuple):
    """The probability of the words not listed after each context: [contexts]. The back-off weight is their ratio."""

    left_over: np.ndarray  # what the listed words leave
    in_lower_order: np.ndarray  # what the order below gives the unlisted words


def log(probability: np.ndarray) -> np.ndarray:
    """The natural log, with no warning for the -inf of probability zero."""
    with np.errstate(divide="ignore"):
        return np.log(probability)


def unlisted_mass(below: NgramModel, level: Level, lower_log_prob: np.ndarray) -> UnlistedMass:
    """The unlisted mass of `level`, where `below` is the model of the orders under it.

    `lower_log_prob` has the log-probability of each n-gram of `level` without its first word.
    """
    context = level.keys // len(below.vocabulary)
    contexts = len(below.levels[-1].keys)
    return UnlistedMass(
        left_over=1.0 - np.bincount(context, weights=np.exp(level.log_prob), minlength=contexts),
        in_lower_order=1.0 - np.bincount(context, weights=np.exp(lower_log_prob), minlength=contexts),
    )


def normalized(model: NgramModel) -> NgramModel:
    """Recompute the back-off weights. Where no weight can close the sum, scale the listed words instead."""
    unigrams = model.levels[0]
    log_total = log(np.exp(unigrams.log_prob).sum())
    levels = [replace(unigrams, log_prob=unigrams.log_prob - log_total)]
    for order, level in enumerate(model.levels[1:], 2):
        below = NgramModel(model.vocabulary, levels)
        lower_log_prob = below.log_probs(model.ngrams(order)[:, 1:])
        left_over, in_lower_order = unlisted_mass(below, level, lower_log_prob)

        cannot_back_off = (left_over < NEGLIGIBLE) | (in_lower_order < NEGLIGIBLE)
        weight = np.where(cannot_back_off, 0, left_over / np.maximum(in_lower_order, NEGLIGIBLE))
        levels[-1] = replace(levels[-1], backoff=log(weight))

        is_scaled = cannot_back_off & (left_over < 1)
        log_scale = log(np.where(is_scaled, 1 - left_over, 1))
        context = level.keys // len(model.vocabulary)
        levels.append(replace(level, log_prob=level.log_prob - log_scale[context]))
    levels[-1] = replace(levels[-1], backoff=np.zeros(len(levels[-1].keys)))
    return NgramModel(model.vocabulary, levels)
