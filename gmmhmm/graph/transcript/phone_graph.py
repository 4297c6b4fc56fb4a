"""Transcripts as graphs of phones, with every pronunciation and an optional pause between words.

Each of a transcript's places holds a chain of nodes for each of its variants. For the one word "to", pronounced T U:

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

from gmmhmm.acoustic.topology import POSITIONS, SILENCE_UNIT
from gmmhmm.graph.pronunciation_table import REPEATED_SILENCE, PronunciationTable
from gmmhmm.graph.transcript.places import NOWHERE, Places, Skips, lay_out
from gmmhmm.kernels.ragged import expand, join, offsets_of

NO_EVENT = -1  # on an arc that ends no word

_PAUSE_AFTER_FILLER = 0.5  # the probability of more filler or of silence, and not of the next word


@dataclass(frozen=True)
class Tolerance:
    """Lets a filler stand in for speech, pass over words, and end the path early. Costs are in nats."""

    entry_cost: float
    skip_cost: float  # for each jump
    jumps: tuple[int, ...]  # the numbers of tokens that the filler may pass over in one frame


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
    word: np.ndarray  # [nodes]: the token's position in its transcript, or BETWEEN_WORDS
    first_choice: np.ndarray  # bool [nodes]: as in `TranscriptGraphs`
    left: np.ndarray  # [nodes]: the neighbour before, as `Neighbours.names` has it
    right: np.ndarray  # [nodes]: that after
    arcs: PhoneArcs


class _Entries(NamedTuple):
    """A `PronunciationTable` with three more entries after its words: terminal, pause, and pause inside a reading.

    So what a place `holds` indexes them, from the end if it is negative. Under a `Tolerance`, the pause has the filler
    as a second variant.
    """

    first_variant: np.ndarray  # [entries + 1]
    first_unit: np.ndarray  # [variants + 1]
    units: np.ndarray
    log_probability: np.ndarray  # [variants]
    pause_after: np.ndarray  # [variants]: the probability that a pause follows
    log_corrections: np.ndarray  # [variants, 2]: on entering one after speech, and after a pause
    terminal_variant: int  # all variants before it are those of words
    filler_variant: int


class _Chains(NamedTuple):
    """A chain is one variant at one place, with a node for each of its phones."""

    place: np.ndarray  # [chains]
    variant: np.ndarray  # [chains]
    is_first: np.ndarray  # bool [chains]: of its place
    first_node: np.ndarray  # [chains + 1]


def phone_graph(
    transcripts: Sequence[np.ndarray], table: PronunciationTable, phone_count: int, tolerance: Tolerance | None
) -> PhoneGraph:
    """The graph of `transcripts`, which hold numbers of words in `table`. Every node has silence on both sides."""
    entries = _entries(table, phone_count, tolerance)
    places, skips = lay_out(transcripts, table)
    chains = _chains(places, entries)
    chain, depth = expand(np.diff(chains.first_node))  # of each node

    inner_nodes = np.flatnonzero(depth > 0)
    arcs = [
        PhoneArcs.plain(inner_nodes - 1, inner_nodes, weight=0.0),
        _arcs_between_chains(chains, places, skips, entries),
    ]
    if tolerance:
        arcs += _filler_arcs(chains, places, entries, tolerance)

    no_context = np.full(len(chain), SILENCE_UNIT)
    return PhoneGraph(
        unit=entries.units[entries.first_unit[chains.variant][chain] + depth],
        word=places.word[chains.place][chain],
        first_choice=(places.first_choice[chains.place] & chains.is_first)[chain],
        left=no_context,
        right=no_context,
        arcs=PhoneArcs.concatenated(arcs),
    )


def _entries(table: PronunciationTable, phone_count: int, tolerance: Tolerance | None) -> _Entries:
    filler_unit = phone_count * POSITIONS
    terminal_unit = (phone_count + 1) * POSITIONS

    # Each added variant is one unit, given here with its log-probability and the probability of a pause after it.
    terminal = [(terminal_unit, 0.0, table.silence_at_start)]
    silence = [(SILENCE_UNIT, 0.0, REPEATED_SILENCE)]
    filler = [(filler_unit, -tolerance.entry_cost, _PAUSE_AFTER_FILLER)] if tolerance else []
    added = [terminal, silence + filler, silence]
    units, log_probability, pause_after = zip(*(variant for entry in added for variant in entry))

    terminal_variant = len(table.log_probability)
    return _Entries(
        first_variant=np.append(table.first_variant, terminal_variant + np.cumsum([len(entry) for entry in added])),
        first_unit=np.append(table.first_unit, table.first_unit[-1] + 1 + np.arange(len(units))),
        units=np.append(table.units, units),
        log_probability=np.append(table.log_probability, log_probability),
        pause_after=np.append(table.silence_after, pause_after),
        log_corrections=np.pad(table.log_corrections, ((0, len(units) - len(terminal)), (0, 0))),
        terminal_variant=terminal_variant,
        filler_variant=terminal_variant + len(terminal + silence),
    )


def _chains(places: Places, entries: _Entries) -> _Chains:
    place, nth_variant = expand(np.diff(entries.first_variant)[places.holds])
    variant = entries.first_variant[:-1][places.holds[place]] + nth_variant
    lengths = np.diff(entries.first_unit)[variant]
    return _Chains(place=place, variant=variant, is_first=nth_variant == 0, first_node=offsets_of(lengths))


def _arcs_between_chains(chains: _Chains, places: Places, skips: Skips, entries: _Entries) -> PhoneArcs:
    """From the end of each chain to every chain of the pause that it leads to, and of what is entered there.

    A pause leads to itself, so it may repeat.
    """
    leads_to = places.leads_to[chains.place]
    leaving = np.flatnonzero(leads_to != NOWHERE)
    junctions, entered = _ways_on(chains, places, skips)

    # The arcs into pauses come first, then those past them or out of them.
    pause_source, pause_target = _arcs_into_pauses(chains, leaving, leads_to, skips)
    departure, way = join(leads_to[leaving], junctions)
    source = np.concatenate([pause_source, leaving[departure]])
    target = np.concatenate([pause_target, entered[way]])
    to_pause = np.arange(len(source)) < len(pause_source)

    if len(skips.to_words):  # even if every token is skipped, a path must read a frame
        is_terminal = chains.variant == entries.terminal_variant
        kept = ~(is_terminal[source] & is_terminal[target])
        source, target, to_pause = source[kept], target[kept], to_pause[kept]

    variant = chains.variant[source]
    pause_probability = entries.pause_after[variant]
    pause_weight = np.log(np.where(to_pause, pause_probability, 1 - pause_probability))
    entry_weights = entries.log_probability[chains.variant] + places.log_weight[chains.place]
    after_pause = (variant > entries.terminal_variant).astype(np.int64)
    correction = entries.log_corrections[chains.variant[target], after_pause]
    return PhoneArcs(
        source=chains.first_node[source + 1] - 1,
        target=chains.first_node[target],
        weight=pause_weight + entry_weights[target] + correction,
        event=np.where(variant < entries.terminal_variant, 2 * variant + to_pause, NO_EVENT),
    )


def _ways_on(chains: _Chains, places: Places, skips: Skips) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of a junction and a chain that can be entered there, directly or by a skip."""
    entered_at = places.entered_at[chains.place]
    entered = np.flatnonzero(entered_at != NOWHERE)
    junctions = entered_at[entered]
    if not len(skips.to_words):
        return junctions, entered
    skip, way = join(skips.to_words[:, 1], junctions)
    return np.concatenate([junctions, skips.to_words[skip, 0]]), np.concatenate([entered, entered[way]])


def _arcs_into_pauses(
    chains: _Chains, leaving: np.ndarray, leads_to: np.ndarray, skips: Skips
) -> tuple[np.ndarray, np.ndarray]:
    """The source and target chain of each. `leads_to` is by chain."""
    pauses = leads_to[leaving]
    if len(skips.to_pauses):
        skip, pausing = join(skips.to_pauses[:, 0], chains.place)
        leaving = np.concatenate([leaving, pausing])
        pauses = np.concatenate([pauses, skips.to_pauses[skip, 1]])
    departure, target = join(pauses, chains.place)
    return leaving[departure], target


def _filler_arcs(chains: _Chains, places: Places, entries: _Entries, tolerance: Tolerance) -> list[PhoneArcs]:
    """From each filler to the end of its transcript, and to the filler that lies each jump further on."""
    is_filler = chains.variant == entries.filler_variant
    fillers = chains.first_node[:-1][is_filler]
    utterance = places.utterance[chains.place[is_filler]]
    last_nodes = chains.first_node[:-1][places.leads_to[chains.place] == NOWHERE]  # of each utterance

    groups = [PhoneArcs.plain(fillers, last_nodes[utterance], weight=0.0)]
    for jump in tolerance.jumps:
        can_jump = np.flatnonzero(utterance[jump:] == utterance[:-jump])
        groups.append(PhoneArcs.plain(fillers[can_jump], fillers[can_jump + jump], weight=-tolerance.skip_cost))
    return groups
