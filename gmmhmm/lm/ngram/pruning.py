"""Smaller models, by dropping n-grams."""

from collections.abc import Sequence

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.lm.ngram.backoff import NEGLIGIBLE, normalized, unlisted_mass
from gmmhmm.lm.ngram.classes import LanguageModel, as_ngrams
from gmmhmm.lm.ngram.model import NgramModel, from_tables
from gmmhmm.lm.vocabulary import END_ID, START_ID


def prune(model: LanguageModel, *, threshold: float | None = None, size: int | None = None) -> NgramModel:
    """Entropy pruning (Stolcke, 1998).

    An n-gram goes if its loss alone would raise the model's perplexity by less than the fraction
    `threshold`; or the least useful go until at most `size` are left. Unigrams always stay.
    """
    if (threshold is None) == (size is None):
        raise UserError("Give either threshold=, such as 1e-7, or size=, the number of n-grams to keep.")
    if threshold is not None and not threshold >= 0:
        raise UserError(f"threshold={threshold} must be 0 or more. Try 1e-7.")
    model = as_ngrams(model)
    unigrams = len(model.vocabulary)
    if size is not None and size < unigrams:
        raise UserError(f"size={size} is less than the model's {unigrams} unigrams, which always stay.")
    worth = [np.full(unigrams, np.inf), *(_loss(model, order) for order in range(2, model.order + 1))]
    _pass_down(model, worth)
    if threshold is not None:
        return _subset(model, [values >= np.log1p(threshold) for values in worth])
    # Among equals the lower order comes first, so an n-gram is never kept without its parts.
    best_first = np.argsort(-np.concatenate(worth), kind="stable")
    keep = np.zeros(len(best_first), bool)
    keep[best_first[:size]] = True
    return _subset(model, np.split(keep, np.cumsum([len(values) for values in worth[:-1]])))


def keep_only(model: NgramModel, keep: Sequence[np.ndarray]) -> NgramModel:
    """The model with the n-grams marked in `keep`, their parts, and every unigram."""
    keep = [np.ones(len(model.vocabulary), bool), *(mask.copy() for mask in keep[1:])]
    _pass_down(model, keep)
    return _subset(model, keep)


def _loss(model: NgramModel, order: int) -> np.ndarray:
    """The relative entropy between the model and the model without each n-gram of one order."""
    below, level = NgramModel(model.vocabulary, model.levels[: order - 1]), model.levels[order - 1]
    context = level.keys // len(model.vocabulary)
    lower = below.log_probs(model.ngrams(order)[:, 1:])
    left, room = (np.maximum(mass[context], NEGLIGIBLE) for mass in unlisted_mass(below, level, lower))
    probability = np.exp(level.log_prob)
    new_backoff = np.log((left + probability) / (room + np.exp(lower)))

    histories = model.ngrams(order - 1)
    # <s> is never predicted, and is as frequent as </s>.
    log_history = model.levels[0].log_prob[np.where(histories[:, 0] == START_ID, END_ID, histories[:, 0])]
    for length in range(2, order):
        log_history = log_history + model.log_probs(histories[:, :length])

    with np.errstate(invalid="ignore"):
        own = np.where(probability > 0, probability * (level.log_prob - lower - new_backoff), 0)
        loss = np.exp(log_history)[context] * (own + left * (np.log(left / room) - new_backoff))
    return np.maximum(np.nan_to_num(loss), 0)


def _pass_down(model: NgramModel, worth: list[np.ndarray]) -> None:
    """Make an n-gram worth as much as any that holds it. ARPA needs its context, and KenLM its suffix."""
    for order in range(model.order, 2, -1):
        rows = model.ngrams(order)
        for part in (model.find(rows[:, :-1]), model.find(rows[:, 1:])):
            np.maximum.at(worth[order - 2], part[part >= 0], worth[order - 1][part >= 0])


def _subset(model: NgramModel, keep: Sequence[np.ndarray]) -> NgramModel:
    tables = [
        (model.ngrams(order)[mask], level.log_prob[mask], level.backoff[mask])
        for order, (level, mask) in enumerate(zip(model.levels, keep), 1)
        if mask.any()
    ]
    return normalized(from_tables(model.vocabulary, tables))
