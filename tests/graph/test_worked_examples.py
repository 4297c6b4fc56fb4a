"""The examples in the docstrings of `graph.transcript`."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from gmmhmm.acoustic.neighbours import Neighbours
from gmmhmm.acoustic.topology import POSITIONS
from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.graph.transcript import transcript_graphs
from gmmhmm.graph.transcript.phone_context import in_context
from gmmhmm.graph.transcript.phone_graph import phone_graph
from tests.search.small import LEXICON, small_model

MODEL = small_model(triphones=False, states=2, silence_states=2)
PHONES = MODEL.topology.phones
TABLE = PronunciationTable.of(["to", "ooh"], LEXICON, MODEL.topology, silence=0.5)


def phones_of(*words):
    return phone_graph([TABLE.numbers(words)], TABLE, len(PHONES), tolerance=None)


def states_of(*words):
    return transcript_graphs([TABLE.numbers(words)], TABLE, MODEL.topology, context=False)


def test_a_word_lies_between_pauses_that_may_repeat_or_be_passed():
    graph = phones_of("to")
    assert [PHONES[unit // POSITIONS] for unit in graph.unit[1:-1]] == ["sil", "T", "U", "sil"]
    arcs = list(zip(graph.arcs.source.tolist(), graph.arcs.target.tolist()))
    assert arcs == [(2, 3), (0, 1), (1, 1), (3, 4), (4, 4), (0, 2), (1, 2), (3, 5), (4, 5)]


def test_a_phone_is_copied_for_each_pair_of_neighbours():
    graph = in_context(phones_of("to", "ooh", "to"), len(PHONES), Neighbours.PHONES)

    def triphone(node):
        left, centre, right = (PHONES[units[node] // POSITIONS] for units in (graph.left, graph.unit, graph.right))
        return f"{left}-{centre}+{right}"

    copies = np.flatnonzero(graph.word == 1)
    assert [triphone(node) for node in copies] == ["sil-U+sil", "sil-U+T", "U-U+sil", "U-U+T"]
    to_next_word = (graph.word[graph.arcs.source] == 1) & (graph.word[graph.arcs.target] == 2)
    assert graph.arcs.source[to_next_word].tolist() == copies[[1, 3]].tolist()
    assert [triphone(node) for node in graph.arcs.target[to_next_word]] == ["U-T+U", "U-T+U"]


def test_an_exit_is_an_arc_for_each_that_leaves_the_phone():
    graphs = states_of("to")
    assert graphs.instances.tolist() == [0, 1, 1, 2, 2, 3, 3, 4, 4, 5]
    assert graphs.targets[graphs.sources == 5].tolist() == [5, 6]
    assert graphs.targets[graphs.sources == 6].tolist() == [6, 7, 9]
    assert graphs.slots[graphs.sources == 6].tolist() == [0, 1, 1]


def test_durations_become_a_chain_of_copies():
    durations = torch.tensor([0.5, 0.3, 0.2, 0.0]).repeat(MODEL.tree.pdf_count, 1)  # no visit follows another
    graphs = states_of("to").timed(replace(MODEL, durations=durations))

    def probability(source, target):
        return np.exp(graphs.timing[(graphs.sources == source) & (graphs.targets == target)]).sum()

    # States 1, 2 and 3 are the copies of the first emitting state, and 4 is the first copy of the next.
    assert [probability(1, 2), probability(2, 3)] == pytest.approx([0.5, 0.4])
    assert [probability(copy, 4) for copy in (1, 2, 3)] == pytest.approx([0.5, 0.6, 1.0])
