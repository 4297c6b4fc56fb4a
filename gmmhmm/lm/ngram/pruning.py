"""Smaller models, by dropping n-grams."""

from collections.abc import Sequence

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.lm.bisection import NOT_FOUND
from gmmhmm.lm.ngram.backoff import NEGLIGIBLE, normalized, unlisted_mass, with_room_to_back_off
from gmmhmm.lm.ngram.building import NgramTable, from_tables
from gmmhmm.lm.ngram.classes import LanguageModel, as_ngrams
from gmmhmm.lm.ngram.model import NgramModel
from gmmhmm.lm.vocabulary import END_ID, START_ID


def prune(model: LanguageModel, *, threshold: float | None = None, size: int | None = None) -> NgramModel:
    """Entropy pruning (Stolcke, 1998). Unigrams always stay, and so do the shorter parts of what stays.

    Args:
        model: An n-gram model, or a class-based one, which is spelt out in words first.
        threshold: Drop each n-gram whose loss alone would raise perplexity by less than this fraction.
        size: Or drop the least useful n-grams until at most this many are left, over all orders.

    Returns:
        A new model, with its back-off weights recomputed.

    Raises:
        UserError: Unless exactly one of `threshold` and `size` is given, or if `threshold` is negative or `size`
            is less than the number of unigrams.
    """
    if (threshold is None) == (size is None):
        raise UserError("Give either threshold=, such as 1e-7, or size=, the number of n-grams to keep.")
    if threshold is not None and not threshold >= 0:  # which NaN fails too
        raise UserError(f"threshold={threshold} must be 0 or more. Try 1e-7.")
    model = with_room_to_back_off(as_ngrams(model))
    unigrams = len(model.vocabulary)
    if size is not None and size < unigrams:
        raise UserError(f"size={size} is less than the model's {unigrams} unigrams, which always stay.")

    losses = [np.full(unigrams, np.inf)]
    losses += [_relative_entropy(model, order) for order in range(2, model.order + 1)]
    _propagate_to_parts(model, losses)
    if threshold is not None:
        return _subset(model, keep=[loss >= np.log1p(threshold) for loss in losses])
    return _subset(model, keep=_largest(losses, size))


def keep_only(model: NgramModel, keep: Sequence[np.ndarray]) -> NgramModel:
    """The model with the n-grams marked in `keep`, a mask for each level; their parts; and every unigram."""
    masks = [np.ones(len(model.vocabulary), bool)]
    masks += [mask.copy() for mask in keep[1:]]
    _propagate_to_parts(model, masks)
    return _subset(model, masks)


def _relative_entropy(model: NgramModel, order: int) -> np.ndarray:
    """The relative entropy between the model and the model without each n-gram of one order."""
    level = model.levels[order - 1]
    below = NgramModel(model.vocabulary, model.levels[: order - 1])
    context = level.keys // len(model.vocabulary)
    lower_log_prob = below.log_probs(model.ngrams(order)[:, 1:])
    unlisted = unlisted_mass(below, level, lower_log_prob)
    left_over = np.maximum(unlisted.left_over[context], NEGLIGIBLE)
    in_lower_order = np.maximum(unlisted.in_lower_order[context], NEGLIGIBLE)
    probability = np.exp(level.log_prob)
    new_backoff = np.log((left_over + probability) / (in_lower_order + np.exp(lower_log_prob)))
    history_log_prob = _joint_log_probs(model, order - 1)

    # The n-gram's own word comes to back off, and the words that already did get a new weight.
    with np.errstate(invalid="ignore"):
        backoff = np.log(left_over / in_lower_order)
        pruned_term = np.where(probability > 0, probability * (level.log_prob - lower_log_prob - new_backoff), 0)
        unlisted_term = left_over * (backoff - new_backoff)
        loss = np.exp(history_log_prob)[context] * (pruned_term + unlisted_term)
    return np.maximum(np.nan_to_num(loss), 0)


def _joint_log_probs(model: NgramModel, order: int) -> np.ndarray:
    """The log-probability of each n-gram of one order as a whole, by the chain rule."""
    rows = model.ngrams(order)
    # <s> is never predicted, and is as frequent as </s>.
    first_word = np.where(rows[:, 0] == START_ID, END_ID, rows[:, 0])
    log_prob = model.levels[0].log_prob[first_word]
    for length in range(2, order + 1):
        log_prob = log_prob + model.log_probs(rows[:, :length])
    return log_prob


def _propagate_to_parts(model: NgramModel, values: list[np.ndarray]) -> None:
    """Raise each n-gram's value to that of any that holds it. ARPA needs its context, and KenLM its suffix."""
    for order in range(model.order, 2, -1):
        rows = model.ngrams(order)
        context = model.find(rows[:, :-1])
        suffix = model.find(rows[:, 1:])
        for part in (context, suffix):
            listed = part != NOT_FOUND
            np.maximum.at(values[order - 2], part[listed], values[order - 1][listed])


def _largest(losses: list[np.ndarray], count: int | None) -> list[np.ndarray]:
    """A mask for each level, which together mark the `count` largest losses."""
    # Among equals the lower order comes first, so an n-gram is never kept without its parts.
    largest_first = np.argsort(-np.concatenate(losses), kind="stable")
    keep = np.zeros(len(largest_first), bool)
    keep[largest_first[:count]] = True
    level_ends = np.cumsum([len(loss) for loss in losses])
    return np.split(keep, level_ends[:-1])


def _subset(model: NgramModel, keep: Sequence[np.ndarray]) -> NgramModel:
    tables = [
        NgramTable(model.ngrams(order), level.log_prob, level.backoff).select(mask)
        for order, (level, mask) in enumerate(zip(model.levels, keep), 1)
        if mask.any()
    ]
    return normalized(from_tables(model.vocabulary, tables))
