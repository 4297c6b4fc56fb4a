"""Linear interpolation of several models into one."""

import math
from collections.abc import Sequence

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.lm.ngram.backoff import log, normalized
from gmmhmm.lm.ngram.classes import LanguageModel, as_ngrams
from gmmhmm.lm.ngram.evaluation import token_scores
from gmmhmm.lm.ngram.model import NgramModel, from_tables
from gmmhmm.lm.ngram.sentences import Text
from gmmhmm.lm.vocabulary import NO_WORD, Vocabulary, folded

_EM_PASSES = 200


def mix(models: Sequence[LanguageModel], weights: Sequence[float] | None = None) -> NgramModel:
    """One back-off model over the union of the vocabularies.

    An n-gram that any model lists gets exactly the weighted mean of the models' probabilities. The others
    back off, which is as near as ARPA can come. `weights` are scaled to sum to one, and equal by default.
    """
    weights = [1.0] * len(models) if weights is None else weights
    if len(weights) != len(models) or not all(isinstance(w, int | float) and w >= 0 for w in weights):
        raise UserError(f"weights takes {len(models)} numbers of 0 or more, one for each model.")
    if not 0 < sum(weights) < math.inf:
        raise UserError("The weights must have a positive, finite sum, as in weights=[0.7,0.3].")
    parts = [as_ngrams(model) for model, weight in zip(models, weights) if weight]
    shares = [weight / sum(weights) for weight in weights if weight]
    vocabulary, to_union = _union([part.vocabulary for part in parts])

    tables = []
    for order in range(1, max(part.order for part in parts) + 1):
        listed = [ids[part.ngrams(order)] for part, ids in zip(parts, to_union) if part.order >= order]
        rows = np.concatenate(listed)
        probability = np.zeros(len(rows))
        for part, ids, share in zip(parts, to_union, shares):
            from_union = np.full(len(vocabulary), NO_WORD, np.int32)
            from_union[ids] = np.arange(len(ids))
            own = from_union[rows]
            # A word that the model lacks is <unk> in a history, but must not be given <unk>'s mass again.
            own[:, :-1][own[:, :-1] == NO_WORD] = part.vocabulary.unknown
            probability += share * np.exp(part.log_probs(own))
        tables.append((rows, log(probability), np.zeros(len(rows))))
    return normalized(from_tables(vocabulary, tables))


def fit_weights(models: Sequence[LanguageModel], heldout: Text) -> list[float]:
    """The weights that make `heldout` likeliest, by EM."""
    scored = [token_scores(model, heldout) for model in models]
    probability = np.array([np.exp(scores) * known for scores, known in scored])
    probability = probability[:, probability.any(axis=0)]
    if not probability.size:
        raise UserError("No model gives any of the held-out text a chance. Check heldout=, or give weights=.")
    weights = np.full(len(models), 1 / len(models))
    for _ in range(_EM_PASSES):
        weights, before = weights * (probability / (weights @ probability)).mean(axis=1), weights
        if np.abs(weights - before).max() < 1e-6:
            break
    return weights.tolist()


def _union(vocabularies: Sequence[Vocabulary]) -> tuple[Vocabulary, list[np.ndarray]]:
    """The joint vocabulary and each one's IDs in it. A word takes the letter case it first had."""
    union, spellings = Vocabulary([]), []
    for own in vocabularies:
        spelling = list(own.tokens)
        for index, token in enumerate(own.tokens):
            match = union.find(token)
            # Words that one model keeps apart stay apart.
            if match != NO_WORD and union.tokens[match] not in own.ids and own.find(folded(token)) == index:
                spelling[index] = union.tokens[match]
        union = Vocabulary([*union.tokens, *spelling])
        spellings.append(spelling)
    return union, [np.array([union.ids[token] for token in spelling], np.int32) for spelling in spellings]
