"""A large n-gram model, and the part of it that is worth compiling into a graph."""

import math
from typing import NamedTuple

from gmmhmm.lm.ngram.model import NgramModel
from gmmhmm.lm.ngram.pruning import prune

# A graph's n-grams besides unigrams. With fewer, the lattices lack words that the whole model would choose.
_LEAST_SEARCHED_NGRAMS = 50_000
_SEARCHED_PER_ROOT = 90  # times the square root of the model's


class PrunedModel(NamedTuple):
    whole: NgramModel  # which rescores the lattices
    searched: NgramModel

    @classmethod
    def of(cls, model: NgramModel, ngrams: int) -> "PrunedModel | None":
        """`ngrams` is as in `GraphSettings`. None if the model is small enough as it is."""
        listed = _count_above_unigrams(model)
        ngrams = ngrams or max(_LEAST_SEARCHED_NGRAMS, round(_SEARCHED_PER_ROOT * math.sqrt(listed)))
        if listed <= ngrams:
            return None
        return cls(whole=model, searched=prune(model, size=len(model.vocabulary) + ngrams))

    def notes(self) -> dict[str, int]:
        """For the report."""
        return {"ngrams": _count_above_unigrams(self.searched), "rescored_ngrams": _count_above_unigrams(self.whole)}


def _count_above_unigrams(model: NgramModel) -> int:
    return sum(len(level.keys) for level in model.levels[1:])
