"""An n-gram model of graphones in the compact form that is stored and searched."""

from typing import NamedTuple

import numpy as np

from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.lm.bisection import NOT_FOUND, positions
from gmmhmm.lm.ngram.model import MAX_ORDER, NgramModel

ROOT = 0
STEPS_PER_NAT = 10  # a cost is a negative log-probability, rounded to these steps


class PackedTrie(NamedTuple):
    """A node for the empty history, and then one for each n-gram in the order of an `NgramModel`'s levels.

    A node's children are its continuations. With the tokens `<s> </s> a` and the bigrams `<s> a` and `a </s>`:

        node      0     1    2     3  4      5
        n-gram    root  <s>  </s>  a  <s> a  a </s>
        token     0     0    1     2  2      1
        children  3     1    0     1  0      0
    """

    token: np.ndarray  # unsigned [nodes], the n-gram's last
    children: np.ndarray  # unsigned [nodes], how many
    cost: np.ndarray  # uint8 [nodes], of the last token after the others
    backoff: np.ndarray  # int8 [nodes], the cost of going on from the suffix instead


class Trie(NamedTuple):
    """A `PackedTrie` with the links that a search follows."""

    token: np.ndarray  # int32 [nodes]
    cost: np.ndarray
    backoff: np.ndarray
    first_child: np.ndarray  # int32 [nodes + 1]; a node's children end where the next node's begin
    suffix: np.ndarray  # int32 [nodes], the node of the n-gram without its first token


def pack_trie(model: NgramModel) -> PackedTrie:
    """`model` must list the suffix of each of its n-grams, as estimated and pruned models do."""
    size = len(model.vocabulary)
    tokens = [np.zeros(1, np.int64)]
    children = [np.array([size])]
    for order, level in enumerate(model.levels, 1):
        contexts = model.levels[order].keys // size if order < model.order else np.zeros(0, np.int64)
        tokens.append(level.keys % size)
        children.append(np.bincount(contexts, minlength=len(level.keys)))
    index_type = np.uint16 if size <= np.iinfo(np.uint16).max else np.uint32
    return PackedTrie(
        token=np.concatenate(tokens).astype(index_type),
        children=np.concatenate(children).astype(index_type),
        cost=_costs([level.log_prob for level in model.levels], np.uint8),
        backoff=_costs([level.backoff for level in model.levels], np.int8),
    )


def link_trie(packed: PackedTrie, tokens: int) -> Trie:
    """Find the links. Raises ValueError unless this is a trie over `tokens` tokens, which a search cannot leave."""
    _check_forms(packed, tokens)
    token = packed.token.astype(np.int32)
    first_child = (offsets_of(packed.children) + 1).astype(np.int32)
    suffix = np.full(len(token), ROOT, np.int32)

    start, stop = 1, 1 + tokens  # the nodes of one order
    keys = token[start:stop].astype(np.int64)  # of each of them: its parent * tokens + its token
    for _ in range(MAX_ORDER):
        if stop == len(token):
            return Trie(token, packed.cost, packed.backoff, first_child, suffix)
        parent = np.repeat(np.arange(start, stop), packed.children[start:stop])
        level = slice(stop, stop + len(parent))
        # The suffix of `a b c` is the child `c` of the suffix of `a b`.
        position = positions(keys, suffix[parent].astype(np.int64) * tokens + token[level])
        keys = parent * tokens + token[level]
        if (position == NOT_FOUND).any() or (np.diff(keys) <= 0).any():
            raise ValueError("its n-grams are out of order, or lack their suffixes")
        suffix[level] = start + position
        start, stop = level.start, level.stop
    raise ValueError("its n-grams do not form a tree")


def _check_forms(packed: PackedTrie, tokens: int) -> None:
    has_types = packed.cost.dtype == np.uint8 and packed.backoff.dtype == np.int8
    has_types &= packed.token.dtype == packed.children.dtype and packed.token.dtype in (np.uint16, np.uint32)
    if not has_types or any(array.shape != (packed.token.size,) for array in packed):
        raise ValueError("its arrays have the wrong types or shapes")
    has_unigrams = np.array_equal(packed.token[1 : 1 + tokens], np.arange(tokens)) and packed.children[ROOT] == tokens
    if not has_unigrams or packed.token.max() >= tokens:
        raise ValueError("its n-grams do not match its graphones")
    if packed.children.sum(dtype=np.int64) != len(packed.token) - 1:
        raise ValueError("its n-grams do not form a tree")


def _costs(log_weights: list[np.ndarray], dtype: type[np.integer]) -> np.ndarray:
    """The costs of all levels, after one for the root."""
    steps = np.round(np.concatenate([[0], *log_weights]) * -STEPS_PER_NAT)
    return np.clip(steps, np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)
