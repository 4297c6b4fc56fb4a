"""A lattice scored again by another language model.

Each node is split into copies, one for each history of the model that reaches it.
"""

import math
from typing import NamedTuple

import numpy as np

from gmmhmm.kernels.compilation import inline, kernel
from gmmhmm.lm.ngram.lookup import FIRST_UNIGRAM, ROOT, NgramTrie, WordScorer, WordTokens, first_child_from
from gmmhmm.lm.ngram.model import UNKNOWN_WORD_FLOOR
from gmmhmm.lm.vocabulary import END_ID, START_ID
from gmmhmm.search.lattice.word_lattice import NO_WORD, Lattice

MAX_HISTORIES = 200  # kept at one node

_IMPOSSIBLE = -99 * math.log(10)  # ARPA's stand-in for log 0, so that every lattice keeps a path
_FIRST_ROOM = 8  # new arcs for each old one
_GROWTH = 4
_DROPPED = -1  # in place of a copy's number

_COPY = np.dtype([("history", "i4"), ("node", "i4"), ("score", "f8")])  # the score of the best path to it
_ARC = np.dtype([("source", "i4"), ("target", "i4"), ("old_arc", "i8"), ("language", "f8")])


class _OldArcs(NamedTuple):
    offsets: np.ndarray  # [nodes + 1]: of the arcs into each node
    source: np.ndarray
    word: np.ndarray
    weight: np.ndarray  # all but the language model's share


class _Limits(NamedTuple):
    lm_weight: float
    beam: float
    max_histories: int


class _Room(NamedTuple):
    """All that the kernel writes."""

    copies: np.ndarray
    arcs: np.ndarray  # as many as `copies`
    new_numbers: np.ndarray  # of each copy of the node in hand, once some are dropped
    first_copy: np.ndarray  # [old nodes + 1]
    copy_of_history: np.ndarray  # never cleared, so an entry holds only if that copy of this node has the history


def rescored(
    lattice: Lattice, scorer: WordScorer, lm_weight: float, insertion_penalty: float, beam: float = np.inf
) -> Lattice:
    """`lattice` with the language scores of `scorer`, which must be for the lattice's words.

    The weights only decide which copies of a node to drop: those past the limit, or `beam` behind the best one.
    """
    node_count = len(lattice.times)
    old = _OldArcs(
        offsets=np.searchsorted(lattice.target, np.arange(node_count + 1)),
        source=lattice.source.astype(np.int64),
        word=lattice.word.astype(np.int64),
        weight=lattice.weights(lm_weight, insertion_penalty) - lm_weight * lattice.language,
    )
    limits = _Limits(float(lm_weight), float(beam), MAX_HISTORIES)
    size = _FIRST_ROOM * len(old.source)
    while True:
        room = _Room(
            copies=np.empty(size, _COPY),
            arcs=np.empty(size, _ARC),
            new_numbers=np.empty(size, np.int32),
            first_copy=np.empty(node_count + 1, np.int64),
            copy_of_history=np.zeros(len(scorer.trie.token), np.int32),  # of which few pages are ever touched
        )
        arc_count = _expand(old, scorer.trie, scorer.words, limits, room)
        if arc_count >= 0:
            break
        size *= _GROWTH

    arcs = room.arcs[:arc_count]
    arcs = arcs[np.argsort(arcs["target"], kind="stable")]
    return Lattice(
        words=lattice.words,
        times=lattice.times[room.copies["node"][: room.first_copy[-1]]],
        source=arcs["source"],
        target=arcs["target"],
        word=lattice.word[arcs["old_arc"]],
        acoustic=lattice.acoustic[arcs["old_arc"]],
        language=arcs["language"],
        pronunciation=lattice.pronunciation[arcs["old_arc"]],
    ).trimmed()


@inline
def _history_after(trie: NgramTrie, ngram: int) -> int:
    """The longest suffix that bears on the next word, by a continuation or a back-off weight."""
    while trie.first_child[ngram] == trie.first_child[ngram + 1] and trie.backoff[ngram] == 0:
        ngram = trie.suffix[ngram]
    return ngram


@inline
def _advance(trie: NgramTrie, history: int, token: int) -> tuple[float, int]:
    """log P(token | history), and the history after it."""
    if token == NO_WORD:
        return UNKNOWN_WORD_FLOOR, ROOT
    backoff = 0.0
    ngram = FIRST_UNIGRAM + token
    while history != ROOT:
        child = first_child_from(trie, history, token)
        if child < trie.first_child[history + 1] and trie.token[child] == token:
            ngram = child
            break
        backoff += trie.backoff[history]
        history = trie.suffix[history]
    return max(backoff + trie.log_prob[ngram], _IMPOSSIBLE), _history_after(trie, ngram)


@inline
def _choose_copies(limits: _Limits, room: _Room, first: int, end: int) -> None:
    """Mark in `new_numbers` which of the copies [first, end) are dropped."""
    copies, new_numbers = room.copies, room.new_numbers
    best_score = -np.inf
    for copy in range(first, end):
        best_score = max(best_score, copies[copy].score)
    in_beam = 0
    for copy in range(first, end):
        is_in_beam = copies[copy].score >= best_score - limits.beam
        new_numbers[copy] = copy if is_in_beam else _DROPPED
        in_beam += is_in_beam
    if in_beam <= limits.max_histories:
        return
    for copy in range(first, end):
        new_numbers[copy] = _DROPPED
    for _ in range(limits.max_histories):
        best = _DROPPED
        for copy in range(first, end):
            if new_numbers[copy] == _DROPPED and (best == _DROPPED or copies[copy].score > copies[best].score):
                best = copy
        new_numbers[best] = best


@inline
def _close_gaps(room: _Room, first_copy: int, copy_end: int, first_arc: int, arc_end: int) -> tuple[int, int]:
    """Remove one node's dropped copies, and the arcs into them. Returns the copies and the arcs then in use."""
    copies, arcs, new_numbers = room.copies, room.arcs, room.new_numbers
    copy_count = first_copy
    for copy in range(first_copy, copy_end):
        if new_numbers[copy] != _DROPPED:
            copies[copy_count] = copies[copy]
            new_numbers[copy] = copy_count
            copy_count += 1
    arc_count = first_arc
    for arc in range(first_arc, arc_end):
        target = new_numbers[arcs[arc].target]
        if target != _DROPPED:
            arcs[arc_count] = arcs[arc]
            arcs[arc_count].target = target
            arc_count += 1
    return copy_count, arc_count


@kernel
def _expand(old: _OldArcs, trie: NgramTrie, words: WordTokens, limits: _Limits, room: _Room) -> int:
    """Fill `room`. Returns the number of arcs, or -1 if it is too small."""
    copies, first_copy = room.copies, room.first_copy
    last_node = len(first_copy) - 2
    copies[0].history = _history_after(trie, FIRST_UNIGRAM + START_ID)
    copies[0].node = 0
    copies[0].score = 0.0
    first_copy[0] = 0
    first_copy[1] = copy_count = 1
    arc_count = 0
    for node in range(1, last_node + 1):
        first_arc = arc_count
        for old_arc in range(old.offsets[node], old.offsets[node + 1]):
            word, source = old.word[old_arc], old.source[old_arc]
            for origin in range(first_copy[source], first_copy[source + 1]):
                if arc_count + 1 == len(copies):
                    return -1
                language, history = 0.0, int(copies[origin].history)
                if word != NO_WORD:
                    language, history = _advance(trie, history, words.tokens[word])
                    language += words.log_shares[word]
                if node == last_node:  # all sentences end in one copy
                    language += _advance(trie, history, END_ID)[0]
                    history = ROOT
                score = copies[origin].score + old.weight[old_arc] + limits.lm_weight * language

                copy = room.copy_of_history[history]
                if not (first_copy[node] <= copy < copy_count and copies[copy].history == history):
                    copy = room.copy_of_history[history] = copy_count
                    copies[copy].history, copies[copy].node, copies[copy].score = history, node, score
                    copy_count += 1
                copies[copy].score = max(copies[copy].score, score)
                arc = room.arcs[arc_count]
                arc.source, arc.target, arc.old_arc, arc.language = origin, copy, old_arc, language
                arc_count += 1
        _choose_copies(limits, room, first_copy[node], copy_count)
        copy_count, arc_count = _close_gaps(room, first_copy[node], copy_count, first_arc, arc_count)
        first_copy[node + 1] = copy_count
    return arc_count
