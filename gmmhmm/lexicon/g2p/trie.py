"""An n-gram model in the compact form that is stored, and in the form that is searched."""

from typing import NamedTuple

import numpy as np

from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.lm.ngram.counting import NgramCounts
from gmmhmm.lm.ngram.lookup import FIRST_UNIGRAM, ROOT
from gmmhmm.lm.ngram.model import MAX_ORDER, NgramModel

STEPS_PER_NAT = 5  # a cost is a negative log-probability, rounded to these steps


class PackedTrie(NamedTuple):
    """A node for the empty history, and then one for each n-gram in the order of an `NgramModel`'s levels.

    A node's children are its continuations, and its suffix is the n-gram without its first token. The suffix of
    `a b c` is one of the children of `b`, and its rank among those tells the token. Most ranks are 0, so they
    compress far better than tokens. A unigram's rank is its token. For the text `<s> a </s>`:

        node      0     1    2     3  4      5       6
        n-gram    root  <s>  </s>  a  <s> a  a </s>  <s> a </s>
        children  3     1    0     1  1      0       0
        rank      0     0    1     2  2      1       0
    """

    children: np.ndarray  # unsigned [nodes], how many
    rank: np.ndarray  # unsigned [nodes]
    cost: np.ndarray  # uint8 [nodes], of the last token after the others
    backoff: np.ndarray  # int8 [nodes], the cost of going on from the suffix instead


class Trie(NamedTuple):
    """A `PackedTrie` with the links that a search follows. A node's children are in the order of their tokens."""

    first_child: np.ndarray  # int32 [nodes + 1]; a node's children end where the next node's begin
    suffix: np.ndarray  # int32 [nodes]
    token: np.ndarray  # int32 [nodes], the n-gram's last
    cost: np.ndarray
    backoff: np.ndarray


def pack_trie(model: NgramModel, counts: list[NgramCounts]) -> PackedTrie:
    """`model` is smoothed from `counts`, and not pruned."""
    children = [np.bincount(level.context, minlength=level.contexts) for level in counts]
    children.append(np.zeros(len(counts[-1].keys), np.int64))
    ranks = [np.zeros(1, np.int64), counts[0].keys]
    for below, level, siblings in zip(counts, counts[1:], children):
        ranks.append(level.suffix - offsets_of(siblings)[below.context[level.suffix]])
    index_type = np.uint16 if len(model.vocabulary) <= np.iinfo(np.uint16).max else np.uint32
    return PackedTrie(
        children=np.concatenate(children).astype(index_type),
        rank=np.concatenate(ranks).astype(index_type),
        cost=_costs([level.log_prob for level in model.levels], np.uint8),
        backoff=_costs([level.backoff for level in model.levels], np.int8),
    )


def link_trie(packed: PackedTrie, tokens: int) -> Trie:
    """Find the links. Raises ValueError unless this is a trie over `tokens` tokens, which a search cannot leave."""
    _check_forms(packed, tokens)
    nodes = len(packed.rank)
    first_child = np.full(nodes + 1, FIRST_UNIGRAM, np.int32)
    first_child[1:] += np.cumsum(packed.children, dtype=np.int32)
    suffix = np.full(nodes, ROOT, np.int32)
    token = np.zeros(nodes, np.int32)
    level = slice(FIRST_UNIGRAM, FIRST_UNIGRAM + tokens)  # the nodes of one order
    token[level] = np.arange(tokens)
    for _ in range(MAX_ORDER):
        if level.stop == nodes:
            return Trie(first_child, suffix, token, packed.cost, packed.backoff)
        parent = np.repeat(np.arange(level.start, level.stop), packed.children[level])
        level = slice(level.stop, level.stop + len(parent))
        rank = packed.rank[level]
        parents_suffix = suffix[parent]
        is_out_of_order = (rank[1:] <= rank[:-1]) & (parent[1:] == parent[:-1])
        if is_out_of_order.any() or (rank >= packed.children[parents_suffix]).any():
            raise ValueError("its n-grams are out of order, or lack their suffixes")
        suffix[level] = first_child[parents_suffix] + rank
        token[level] = token[suffix[level]]
    raise ValueError("its n-grams do not form a tree")


def _check_forms(packed: PackedTrie, tokens: int) -> None:
    has_costs = packed.cost.dtype == np.uint8 and packed.backoff.dtype == np.int8
    has_indices = all(array.dtype in (np.uint16, np.uint32) for array in (packed.children, packed.rank))
    if not (has_costs and has_indices) or any(array.shape != (packed.rank.size,) for array in packed):
        raise ValueError("its arrays have the wrong types or shapes")
    if packed.children.sum(dtype=np.int64) != len(packed.rank) - 1:
        raise ValueError("its n-grams do not form a tree")
    if packed.children[ROOT] != tokens:
        raise ValueError("its n-grams do not match its graphones")


def _costs(log_weights: list[np.ndarray], dtype: type[np.integer]) -> np.ndarray:
    """The costs of all levels, after one for the root."""
    steps = np.round(np.concatenate([np.zeros(1), *log_weights]) * -STEPS_PER_NAT)
    return np.clip(steps, np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)
