"""Transcripts as graphs of phones, with every pronunciation and an optional pause between words.

A transcript is a row of places: terminal, pause, word, pause, ..., word, pause, terminal. Each place holds a
chain of nodes for each of its variants. For the one word "to", pronounced T U:

    place    0          1      2      3      4
    holds    terminal   pause  "to"   pause  terminal
    nodes    0          1      2  3   4      5
    phones              sil    T  U   sil

    within a chain       2→3
    into a pause         0→1  1→1  3→4  4→4
    past or out of one   0→2  1→2  3→5  4→5

The transcripts of a batch lie end to end, with no arcs between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmmhmm.acoustic.topology import POSITIONS, SILENCE, SILENCE_UNIT
from gmmhmm.graph.pronunciation_table import REPEATED_SILENCE, PronunciationTable
from gmmhmm.kernels.ragged import expand, join, offsets_of

BETWEEN_WORDS = -1  # the word position of a pause or a terminal
NO_EVENT = -1  # on an arc that ends no word

_PAUSE_AFTER_FILLER = 0.5  # the probability of more filler or of silence, and not of the next word


@dataclass(frozen=True)
class Tolerance:
    """Lets a filler stand in for speech, pass over words, and end the path early. Costs are in nats."""

    entry_cost: float
    skip_cost: float  # for each jump
    jumps: tuple[int, ...]  # the numbers of words that the filler may pass over in one frame


class PhoneArcs(NamedTuple):
    """The arcs of a `PhoneGraph`, in no order."""

    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray  # log-probabilities of pronunciations and silences
    event: np.ndarray  # 2 * variant + (silence follows) on arcs that end a word, else NO_EVENT

    @classmethod
    def plain(cls, source: np.ndarray, target: np.ndarray, weight: float) -> "PhoneArcs":
        """Arcs that share a weight and end no word."""
        return cls(source, target, weight=np.full(len(source), weight), event=np.full(len(source), NO_EVENT))

    @classmethod
    def concatenated(cls, groups: Sequence["PhoneArcs"]) -> "PhoneArcs":
        """The arcs of all the groups, in turn."""
        return cls._make(np.concatenate(column) for column in zip(*groups))


@dataclass(frozen=True)
class PhoneGraph:
    """A graph whose nodes are phones. The filler and the terminal count as two phones after the model's own."""

    unit: np.ndarray  # [nodes]
    word: np.ndarray  # [nodes]: the word's position in its transcript, or BETWEEN_WORDS
    left: np.ndarray  # [nodes]: the phone before
    right: np.ndarray  # [nodes]: the phone after
    arcs: PhoneArcs


class _Entries(NamedTuple):
    """A `PronunciationTable` with two more entries after its words: the terminal, then the pause.

    The terminal has one variant. The pause has silence and, under a `Tolerance`, the filler.
    """

    first_variant: np.ndarray  # [entries + 1]
    first_unit: np.ndarray  # [variants + 1]
    units: np.ndarray
    log_probability: np.ndarray  # [variants]
    pause_after: np.ndarray  # [variants]: the probability that a pause follows
    terminal_entry: int
    pause_entry: int
    terminal_variant: int  # all variants before it are those of words
    filler_variant: int


class _Places(NamedTuple):
    """The places of all the transcripts. Each array is [places]."""

    utterance: np.ndarray
    entry: np.ndarray  # what it holds, as an index into `_Entries`
    word: np.ndarray  # the word's position in its transcript, or BETWEEN_WORDS
    is_pause: np.ndarray
    is_last: np.ndarray


class _Chains(NamedTuple):
    """A chain is one variant at one place, with a node for each of its phones."""

    place: np.ndarray  # [chains]
    variant: np.ndarray  # [chains]
    first_node: np.ndarray  # [chains + 1]


def phone_graph(
    transcripts: Sequence[np.ndarray], table: PronunciationTable, phone_count: int, tolerance: Tolerance | None
) -> PhoneGraph:
    """The graph of `transcripts`, which hold numbers of words in `table`. Every node has silence on both sides."""
    entries = _entries(table, phone_count, tolerance)
    places = _places(transcripts, entries)
    chains = _chains(places, entries)
    chain, depth = expand(np.diff(chains.first_node))  # of each node

    inner_nodes = np.flatnonzero(depth > 0)
    arcs = [PhoneArcs.plain(inner_nodes - 1, inner_nodes, weight=0.0), _arcs_between_chains(chains, places, entries)]
    if tolerance:
        arcs += _filler_arcs(chains, places, entries, tolerance)

    no_context = np.full(len(chain), SILENCE)
    return PhoneGraph(
        unit=entries.units[entries.first_unit[chains.variant[chain]] + depth],
        word=places.word[chains.place[chain]],
        left=no_context,
        right=no_context,
        arcs=PhoneArcs.concatenated(arcs),
    )


def _entries(table: PronunciationTable, phone_count: int, tolerance: Tolerance | None) -> _Entries:
    filler_unit = phone_count * POSITIONS
    terminal_unit = (phone_count + 1) * POSITIONS

    # Three variants are added, of one unit each.
    terminal_variant = len(table.log_probability)
    silence_variant = terminal_variant + 1
    filler_variant = terminal_variant + 2
    last_variant = filler_variant if tolerance else silence_variant
    filler_weight = -tolerance.entry_cost if tolerance else 0
    return _Entries(
        first_variant=np.append(table.first_variant, [silence_variant, last_variant + 1]),
        first_unit=np.append(table.first_unit, table.first_unit[-1] + np.array([1, 2, 3])),
        units=np.append(table.units, [terminal_unit, SILENCE_UNIT, filler_unit]),
        log_probability=np.append(table.log_probability, [0, 0, filler_weight]),
        pause_after=np.append(table.silence_after, [table.silence_at_start, REPEATED_SILENCE, _PAUSE_AFTER_FILLER]),
        terminal_entry=len(table.words),
        pause_entry=len(table.words) + 1,
        terminal_variant=terminal_variant,
        filler_variant=filler_variant,
    )


def _places(transcripts: Sequence[np.ndarray], entries: _Entries) -> _Places:
    """A transcript of n words has n + 1 pauses and two terminals, and its word k is at place 2k + 2."""
    sizes = np.array([2 * len(words) + 3 for words in transcripts])
    utterance, position = expand(sizes)
    is_pause = position % 2 == 1
    is_last = position == sizes[utterance] - 1
    is_word = ~is_pause & (position > 0) & ~is_last

    entry = np.where(is_pause, entries.pause_entry, entries.terminal_entry)
    entry[is_word] = np.concatenate(transcripts)
    word = np.where(is_word, position // 2 - 1, BETWEEN_WORDS)
    return _Places(utterance=utterance, entry=entry, word=word, is_pause=is_pause, is_last=is_last)


def _chains(places: _Places, entries: _Entries) -> _Chains:
    place, nth_variant = expand(np.diff(entries.first_variant)[places.entry])
    variant = entries.first_variant[places.entry[place]] + nth_variant
    lengths = np.diff(entries.first_unit)[variant]
    return _Chains(place=place, variant=variant, first_node=offsets_of(lengths))


def _arcs_between_chains(chains: _Chains, places: _Places, entries: _Entries) -> PhoneArcs:
    """From the end of each chain to the start of every chain at the next pause, and at the place after that.

    A pause is its own next pause, so it may repeat.
    """
    leaving = np.flatnonzero(~places.is_last[chains.place])
    place = chains.place[leaving]
    next_pause = np.where(places.is_pause[place], place, place + 1)

    # Each chain that is left appears twice: bound for the pause, then bound for the place after it.
    departure, target = join(np.concatenate([next_pause, next_pause + 1]), chains.place)
    to_pause = departure < len(leaving)
    source = leaving[departure % len(leaving)]

    variant = chains.variant[source]
    pause_probability = entries.pause_after[variant]
    pause_weight = np.log(np.where(to_pause, pause_probability, 1 - pause_probability))
    return PhoneArcs(
        source=chains.first_node[source + 1] - 1,
        target=chains.first_node[target],
        weight=pause_weight + entries.log_probability[chains.variant[target]],
        event=np.where(variant < entries.terminal_variant, 2 * variant + to_pause, NO_EVENT),
    )


def _filler_arcs(chains: _Chains, places: _Places, entries: _Entries, tolerance: Tolerance) -> list[PhoneArcs]:
    """From each filler to the end of its transcript, and to the filler that lies each jump further on."""
    is_filler = chains.variant == entries.filler_variant
    fillers = chains.first_node[:-1][is_filler]
    utterance = places.utterance[chains.place[is_filler]]
    last_nodes = chains.first_node[:-1][places.is_last[chains.place]]  # of each utterance

    groups = [PhoneArcs.plain(fillers, last_nodes[utterance], weight=0.0)]
    for jump in tolerance.jumps:
        can_jump = np.flatnonzero(utterance[jump:] == utterance[:-jump])
        groups.append(PhoneArcs.plain(fillers[can_jump], fillers[can_jump + jump], weight=-tolerance.skip_cost))
    return groups
