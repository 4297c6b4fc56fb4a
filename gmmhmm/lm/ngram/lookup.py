"""A language model in flat arrays, in which a kernel can score one word after another with exact back-off."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from gmmhmm.kernels.compilation import inline
from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.lm.bisection import NOT_FOUND
from gmmhmm.lm.ngram.classes import ClassModel, LanguageModel
from gmmhmm.lm.ngram.model import NgramModel
from gmmhmm.lm.vocabulary import NO_WORD

ROOT = 0  # the empty history
FIRST_UNIGRAM = 1


class NgramTrie(NamedTuple):
    """A node for the empty history, and then one for each n-gram in the order of an `NgramModel`'s levels.

    A node's children are its continuations, in the order of their tokens.
    """

    first_child: np.ndarray  # int32 [nodes + 1]; a node's children end where the next node's begin
    suffix: np.ndarray  # int32 [nodes], the longest shorter n-gram that is listed and ends alike
    token: np.ndarray  # int32 [nodes], the n-gram's last
    log_prob: np.ndarray  # float32 [nodes], of that token after the others
    backoff: np.ndarray  # float32 [nodes], paid for going on from the suffix instead

    @classmethod
    def of(cls, model: LanguageModel) -> "NgramTrie":
        """A class-based model's tokens are its classes."""
        ngrams = model.classes if isinstance(model, ClassModel) else model
        levels = ngrams.levels
        size = len(ngrams.vocabulary)
        children = [np.array([size])]
        children += [np.bincount(above.keys // size, minlength=len(level.keys)) for level, above in pairwise(levels)]
        childless = np.zeros(len(levels[-1].keys), np.int32)
        backoffs = [level.backoff for level in levels[:-1]]
        backoffs.append(np.zeros_like(childless))  # whatever a file says: the longest n-grams are no contexts

        def after_root(columns: list[np.ndarray], dtype: type[np.number]) -> np.ndarray:
            return np.concatenate([np.zeros(1, dtype), *(column.astype(dtype) for column in columns)])

        return cls(
            first_child=(FIRST_UNIGRAM + offsets_of(np.concatenate([*children, childless]))).astype(np.int32),
            suffix=after_root([_suffixes(ngrams, order) for order in range(1, ngrams.order + 1)], np.int32),
            token=after_root([level.keys % size for level in levels], np.int32),
            log_prob=after_root([level.log_prob for level in levels], np.float32),
            backoff=after_root(backoffs, np.float32),
        )


class _Children(Protocol):
    """A trie whose nodes are numbered as an `NgramTrie`'s."""

    @property
    def first_child(self) -> np.ndarray: ...

    @property
    def token(self) -> np.ndarray: ...


@inline
def first_child_from(trie: _Children, node: int, token: int) -> int:
    """The first of a node's children whose token is `token` or later, or the end of its children."""
    low = trie.first_child[node]
    high = trie.first_child[node + 1]
    while low < high:
        middle = (low + high) // 2
        if trie.token[middle] < token:
            low = middle + 1
        else:
            high = middle
    return low


class WordTokens(NamedTuple):
    """How a model scores some words."""

    tokens: np.ndarray  # int32 [words], or NO_WORD for one that the model has no probability for
    log_shares: np.ndarray  # float32 [words], of each in its class

    @classmethod
    def of(cls, model: LanguageModel, words: Sequence[str]) -> "WordTokens":
        """A word may be in any letter case. One that the model lacks is `<unk>`, if it has that."""
        ids = np.array([model.vocabulary.find(word) for word in words], np.int64)
        is_listed = ids != NO_WORD
        if isinstance(model, ClassModel):
            ngrams = model.classes
            tokens, log_shares = model.memberships(ids)
        else:
            ngrams = model
            tokens, log_shares = ids, np.zeros(len(ids))
        tokens = np.where(is_listed, tokens, ngrams.vocabulary.unknown)
        is_possible = (tokens != NO_WORD) & (ngrams.levels[0].log_prob[tokens] > -np.inf)
        return cls(
            tokens=np.where(is_possible, tokens, NO_WORD).astype(np.int32),
            log_shares=np.where(is_listed, log_shares, 0).astype(np.float32),
        )


class WordScorer(NamedTuple):
    """A model, and its tokens for the words of a graph or a lattice."""

    trie: NgramTrie
    words: WordTokens

    @classmethod
    def of(cls, model: LanguageModel, words: Sequence[str]) -> "WordScorer":
        return cls(NgramTrie.of(model), WordTokens.of(model, words))

    def arrays(self) -> dict[str, np.ndarray]:
        """By name, as a cache stores them."""
        return self.trie._asdict() | self.words._asdict()

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "WordScorer":
        """The inverse of `arrays`. Those with other names are ignored."""
        trie = NgramTrie(*(arrays[name] for name in NgramTrie._fields))
        return cls(trie, WordTokens(*(arrays[name] for name in WordTokens._fields)))


def _suffixes(model: NgramModel, order: int) -> np.ndarray:
    """`NgramTrie.suffix` of one level."""
    first_nodes = FIRST_UNIGRAM + offsets_of([len(level.keys) for level in model.levels])
    rows = model.ngrams(order)
    suffixes = np.full(len(rows), ROOT)
    pending = np.arange(len(rows))
    for length in range(order - 1, 0, -1):
        index = model.find(rows[pending, -length:])
        is_listed = index != NOT_FOUND
        suffixes[pending[is_listed]] = first_nodes[length - 1] + index[is_listed]
        pending = pending[~is_listed]
    return suffixes
