"""Linear interpolation of several models into one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.lm.ngram.backoff import log, normalized
from gmmhmm.lm.ngram.building import NgramTable, from_tables
from gmmhmm.lm.ngram.classes import LanguageModel, as_ngrams
from gmmhmm.lm.ngram.evaluation import token_scores
from gmmhmm.lm.ngram.model import NgramModel
from gmmhmm.lm.ngram.sentences import Text
from gmmhmm.lm.vocabulary import NO_WORD, Vocabulary
from gmmhmm.text.folding import caseless

_MAX_EM_PASSES = 200
_EM_TOLERANCE = 1e-6


class _MixedModel(NamedTuple):
    """One of the models in a mixture."""

    model: NgramModel
    weight: float
    union_ids: np.ndarray  # the ID in the joint vocabulary of each of the model's tokens


def mix(models: Sequence[LanguageModel], weights: Sequence[float] | None = None) -> NgramModel:
    """Interpolate models into one back-off model.

    An n-gram that any model lists gets exactly the weighted mean of the models' probabilities. The others
    back off, which is as near as ARPA can come.

    Args:
        models: Of any orders and vocabularies. Classes are spelt out in words.
        weights: One for each model, and equal by default. They are scaled to sum to one, and a model of weight 0
            is left out.

    Returns:
        A model over the union of the vocabularies, in which a word is spelt as in the first model that has it.

    Raises:
        UserError: If the weights are not one number of 0 or more for each model, with a positive sum, or a
            class-based model is too large to spell out.
    """
    if weights is None:
        weights = [1.0] * len(models)
    _check_weights(weights, len(models))
    ngram_models = [as_ngrams(model) for model, weight in zip(models, weights) if weight]
    shares = [weight / sum(weights) for weight in weights if weight]
    vocabulary, union_ids = _union([model.vocabulary for model in ngram_models])
    parts = [_MixedModel(model, share, ids) for model, share, ids in zip(ngram_models, shares, union_ids)]

    highest_order = max(model.order for model in ngram_models)
    tables = [_mixed_table(parts, vocabulary, order) for order in range(1, highest_order + 1)]
    return normalized(from_tables(vocabulary, tables))


def fit_weights(models: Sequence[LanguageModel], heldout: Text) -> list[float]:
    """The weights for `mix` that make `heldout` likeliest, by EM. Words that no model allows are left out."""
    scores = [token_scores(model, heldout) for model in models]
    probability = np.array([np.exp(log_prob) * known for log_prob, known in scores])  # [models, tokens]
    probability = probability[:, probability.any(axis=0)]
    if not probability.size:
        raise UserError("No model gives any of the held-out text a chance. Check heldout=, or give weights=.")
    weights = np.full(len(models), 1 / len(models))
    for _ in range(_MAX_EM_PASSES):
        previous = weights
        mixture = previous @ probability
        weights = previous * (probability / mixture).mean(axis=1)
        if np.abs(weights - previous).max() < _EM_TOLERANCE:
            break
    return weights.tolist()


def _check_weights(weights: Sequence[float], models: int) -> None:
    if len(weights) != models or not all(isinstance(weight, int | float) and weight >= 0 for weight in weights):
        raise UserError(f"weights takes {models} numbers of 0 or more, one for each model.")
    if not 0 < sum(weights) < math.inf:
        raise UserError("The weights must have a positive, finite sum, as in weights=[0.7,0.3].")


def _mixed_table(parts: Sequence[_MixedModel], union: Vocabulary, order: int) -> NgramTable:
    """Every n-gram of one order that any model lists, with its mean probability."""
    rows = np.concatenate([part.union_ids[part.model.ngrams(order)] for part in parts if part.model.order >= order])
    probability = np.zeros(len(rows))
    for model, weight, union_ids in parts:
        model_ids = np.full(len(union), NO_WORD, np.int32)
        model_ids[union_ids] = np.arange(len(union_ids))
        model_rows = model_ids[rows]
        # A word that the model lacks is <unk> in a history, but must not be given <unk>'s mass again.
        histories = model_rows[:, :-1]
        histories[histories == NO_WORD] = model.vocabulary.unknown
        probability += weight * np.exp(model.log_probs(model_rows))
    return NgramTable.without_backoff(rows, log(probability))


def _union(vocabularies: Sequence[Vocabulary]) -> tuple[Vocabulary, list[np.ndarray]]:
    """The joint vocabulary and each one's IDs in it. A word takes the spelling it first had."""
    union = Vocabulary([])
    union_ids = []
    for vocabulary in vocabularies:
        spellings = _spellings_in(union, vocabulary)
        union = Vocabulary([*union.tokens, *spellings])
        union_ids.append(np.array([union.ids[spelling] for spelling in spellings], np.int32))
    return union, union_ids


def _spellings_in(union: Vocabulary, vocabulary: Vocabulary) -> list[str]:
    """Each token of `vocabulary` as `union` spells it, or as it is if `union` lacks it.

    Words that `vocabulary` keeps apart stay apart. Of `US` and `us`, only the one in lower case may become `Us`.
    """
    spellings = list(vocabulary.tokens)
    taken = set(spellings)
    for index, token in enumerate(vocabulary.tokens):
        match = union.find(token)
        if match == NO_WORD or union.tokens[match] in taken:
            continue
        main_spelling = vocabulary.find(caseless(token))
        if main_spelling in (index, NO_WORD):
            spellings[index] = union.tokens[match]
            taken.add(spellings[index])
    return spellings
