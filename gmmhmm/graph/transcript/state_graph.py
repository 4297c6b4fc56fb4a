"""Transcripts as graphs of HMM states.

Each node of the graph of phones becomes the states of its HMM. A transition inside an HMM is one arc, and an
exit is an arc for each that leaves the node. For the word "to", with two states to a phone:

    node     0          1      2      3      4      5
    phone    terminal   sil    T      U      sil    terminal
    states   0          1 2    3 4    5 6    7 8    9

State 5 has the arcs 5→5 and 5→6. Node 3 leads to nodes 4 and 5, so state 6 has 6→6 for its self-loop in slot 0,
and both 6→7 and 6→9 for its exit in slot 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmmhmm.acoustic.neighbours import Neighbours
from gmmhmm.acoustic.topology import EXIT, POSITIONS, UNUSED, Topology
from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.graph.transcript.graph_batch import TranscriptGraphs
from gmmhmm.graph.transcript.phone_context import in_context
from gmmhmm.graph.transcript.phone_graph import NO_EVENT, PhoneArcs, Tolerance, phone_graph
from gmmhmm.kernels.ragged import expand, offsets_of


class _States(NamedTuple):
    node: np.ndarray  # [states]: in the graph of phones
    root: np.ndarray  # [states]
    first_state: np.ndarray  # [nodes + 1]


class _StateArcs(NamedTuple):
    """In order of source, then of slot."""

    source: np.ndarray
    target: np.ndarray
    slot: np.ndarray
    lexical: np.ndarray
    event: np.ndarray


def transcript_graphs(
    transcripts: Sequence[np.ndarray],
    table: PronunciationTable,
    topology: Topology,
    context: Neighbours,
    tolerance: Tolerance | None = None,
) -> TranscriptGraphs:
    """A graph for each transcript, with every reading and pronunciation, and an optional silence between words.

    Args:
        transcripts: Each one's tokens, as their numbers in `table`.
        table: The pronunciations.
        topology: The HMM of each phone.
        context: What to tell apart of each phone's neighbours.
        tolerance: Lets the speech stray from the transcript.
    """
    context = Neighbours(context)
    phone_count = len(topology.phones)
    graph = phone_graph(transcripts, table, phone_count, tolerance)
    if context:
        graph = in_context(graph, phone_count, context)
    states = _states(graph.unit // POSITIONS, topology)
    arcs = _state_arcs(states, graph.arcs, _successors(topology))

    node, root = states.node, states.root
    root_count = len(topology.successors)
    terminals = np.flatnonzero(root == root_count + 1)  # each graph's first state, then its last
    states_in_context = context.states(graph.left[node], graph.right[node], graph.unit[node], root, phone_count)
    return TranscriptGraphs(
        state_offsets=np.append(terminals[::2], len(root)),
        states=states_in_context.astype(np.int32),
        words=graph.word[node].astype(np.int32),
        first_choice=graph.first_choice[node],
        instances=node.astype(np.int32),
        root_count=root_count,
        arc_offsets=offsets_of(np.bincount(arcs.source, minlength=len(root))).astype(np.int32),
        targets=arcs.target.astype(np.int32),
        slots=arcs.slot.astype(np.int8),
        lexical=arcs.lexical,
        events=arcs.event,
    )


def _states(phones: np.ndarray, topology: Topology) -> _States:
    """The states of nodes that hold `phones`. The filler and the terminal have one each."""
    sizes = np.append(topology.sizes, [1, 1])
    node, nth_state = expand(sizes[phones])
    root = offsets_of(sizes)[phones[node]] + nth_state
    return _States(node=node, root=root, first_state=offsets_of(sizes[phones]))


def _successors(topology: Topology) -> np.ndarray:
    """The topology's, with a row for the filler, which loops or exits, and one for the terminal, which exits."""
    filler, terminal = np.full((2, topology.successors.shape[1]), UNUSED)
    filler[:2] = 0, EXIT
    terminal[1] = EXIT
    return np.vstack([topology.successors, filler, terminal])


def _state_arcs(states: _States, phone_arcs: PhoneArcs, successors: np.ndarray) -> _StateArcs:
    out_degree = np.bincount(phone_arcs.source, minlength=len(states.first_state) - 1)  # of each node

    # One row for each transition of each state.
    source, slot = np.nonzero((successors != UNUSED)[states.root])
    successor = successors[states.root[source], slot]

    # An exit's row is repeated for each arc that leaves its node.
    row, nth_arc = expand(np.where(successor == EXIT, out_degree[states.node[source]], 1))
    source, slot, successor = source[row], slot[row], successor[row]
    node = states.node[source]
    target = states.first_state[node] + successor
    lexical = np.zeros(len(source), np.float32)
    event = np.full(len(source), NO_EVENT, np.int32)

    # The exits take their targets, weights and events from those arcs.
    exits = np.flatnonzero(successor == EXIT)
    by_source = np.argsort(phone_arcs.source, kind="stable")
    phone_arc = by_source[offsets_of(out_degree)[node[exits]] + nth_arc[exits]]
    target[exits] = states.first_state[phone_arcs.target[phone_arc]]
    lexical[exits] = phone_arcs.weight[phone_arc]
    event[exits] = phone_arcs.event[phone_arc]
    return _StateArcs(source=source, target=target, slot=slot, lexical=lexical, event=event)
