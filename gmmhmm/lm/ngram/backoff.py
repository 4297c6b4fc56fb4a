"""Back-off weights that make every context's probabilities sum to one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmmhmm.lm.bisection import NOT_FOUND, positions
from gmmhmm.lm.ngram.model import Level, NgramModel
from gmmhmm.lm.vocabulary import END_ID, START_ID

NEGLIGIBLE = 1e-10  # a mass below this is rounding error
_FILE_ROUNDING = 1e-3  # how far above one a sum can come from the few digits of an ARPA file
# One minus a sum has few sound digits below this, and a back-off weight above the next would magnify its error.
_IMPRECISE_MASS = 1e-6
_LARGE_WEIGHT = 100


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


def with_room_to_back_off(model: NgramModel) -> NgramModel:
    """Scale to one each context whose listed words take all the probability, though it gives out more than that.

    Such a model is not normalised, and `normalized` would take its unlisted words away. If `<s> </s>` has
    probability 1 and `<s>` backs off with weight 1, each comes to have a half. Other contexts stay as they are.
    """
    levels = [model.levels[0]]
    for order, level in enumerate(model.levels[1:], 2):
        contexts = levels[-1]
        context = level.keys // len(model.vocabulary)
        listed = np.bincount(context, weights=np.exp(level.log_prob), minlength=len(contexts.keys))
        weight = np.exp(contexts.backoff)
        is_overfull = listed > 1 + _FILE_ROUNDING
        is_full = listed > 1 - NEGLIGIBLE
        if (is_overfull | (is_full & (weight > 0))).any():
            below = normalized(NgramModel(model.vocabulary, levels))
            unlisted = unlisted_mass(below, level, below.log_probs(model.ngrams(order)[:, 1:]))
            backed_off = np.where(unlisted.in_lower_order < NEGLIGIBLE, 0, weight * unlisted.in_lower_order)
            needs_room = is_overfull | (is_full & (backed_off > NEGLIGIBLE))
            log_total = log(np.where(needs_room, listed + backed_off, 1))
            levels[-1] = replace(contexts, backoff=contexts.backoff - log_total)
            level = replace(level, log_prob=level.log_prob - log_total[context])
        levels.append(level)
    return NgramModel(model.vocabulary, levels)


def normalized(model: NgramModel) -> NgramModel:
    """Recompute the back-off weights. Where no weight can close the sum, scale the listed words too."""
    unigrams = model.levels[0]
    log_total = log(np.exp(unigrams.log_prob).sum())
    levels = [replace(unigrams, log_prob=unigrams.log_prob - log_total)]
    for order, level in enumerate(model.levels[1:], 2):
        below = NgramModel(model.vocabulary, levels)
        lower_log_prob = below.log_probs(model.ngrams(order)[:, 1:])
        left_over, in_lower_order = unlisted_mass(below, level, lower_log_prob)
        is_imprecise = (in_lower_order >= NEGLIGIBLE) & (in_lower_order < _IMPRECISE_MASS)
        doubtful = np.flatnonzero(is_imprecise & (left_over > _LARGE_WEIGHT * in_lower_order))
        if len(doubtful):
            in_lower_order[doubtful] = _sum_unlisted(below, level, doubtful)

        context = level.keys // len(model.vocabulary)

        # No normalised models lead to these contexts. They back off with weight one, and are then scaled to sum to one.
        needs_room = left_over < -_FILE_ROUNDING
        if order == 2 and left_over[START_ID] < NEGLIGIBLE and not _lists_a_first_word(model):
            needs_room[START_ID] = True
        needs_room &= in_lower_order >= NEGLIGIBLE
        total = np.where(needs_room, 1 - left_over + in_lower_order, 1)
        left_over = np.where(needs_room, in_lower_order / total, left_over)

        cannot_back_off = (left_over < NEGLIGIBLE) | (in_lower_order < NEGLIGIBLE)
        weight = np.where(cannot_back_off, 0, left_over / np.maximum(in_lower_order, NEGLIGIBLE))
        levels[-1] = replace(levels[-1], backoff=log(weight))

        is_scaled = cannot_back_off & (left_over < 1)
        log_scale = log(np.where(is_scaled, 1 - left_over, total))
        levels.append(replace(level, log_prob=level.log_prob - log_scale[context]))
    levels[-1] = replace(levels[-1], backoff=np.zeros(len(levels[-1].keys)))
    return NgramModel(model.vocabulary, levels)


def _sum_unlisted(below: NgramModel, level: Level, contexts: np.ndarray) -> list[float]:
    """`UnlistedMass.in_lower_order` of a few contexts, word by word. It is exactly 0 if they list every word."""
    size = len(below.vocabulary)
    masses = []
    for context, history in zip(contexts, below.ngrams(below.order)[contexts]):
        unlisted = np.flatnonzero(positions(level.keys, context * size + np.arange(size)) == NOT_FOUND)
        rows = np.column_stack([np.tile(history[1:], (len(unlisted), 1)), unlisted])
        masses.append(np.exp(below.log_probs(rows)).sum())
    return masses


def _lists_a_first_word(model: NgramModel) -> bool:
    """Whether a bigram lets a sentence begin with a word."""
    bigrams = model.levels[1]
    context, word = np.divmod(bigrams.keys, len(model.vocabulary))
    return bool(((context == START_ID) & (word > END_ID) & (bigrams.log_prob > -np.inf)).any())
