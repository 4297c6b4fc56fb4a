"""A graph of phones made into one of triphones.

A phone of speech is copied once for each pair of neighbours that it can have. In "to ooh to", pronounced
T U, U, T U with optional pauses, the U of "ooh" has two phones on its left and two on its right:

    copy = left * 2 + right    0          1        2        3
    triphone                   sil-U+sil  sil-U+T  U-U+sil  U-U+T

An arc settles its source's right context and its target's left one, and is copied for every choice of the two
that remain. So the arc from that U to the next T leaves copies 1 and 3, and both of its copies enter U-T+U.
"""

from typing import NamedTuple

import numpy as np

from gmmhmm.acoustic.neighbours import Neighbours, edge_unit
from gmmhmm.acoustic.topology import POSITIONS, SILENCE_UNIT
from gmmhmm.graph.transcript.phone_graph import PhoneArcs, PhoneGraph
from gmmhmm.kernels.ragged import expand, offsets_of


class _Contexts(NamedTuple):
    """The distinct neighbours that each node can have on one side, in rising order."""

    counts: np.ndarray  # [nodes]
    offsets: np.ndarray  # [nodes + 1]: into `names`
    names: np.ndarray
    of_arc: np.ndarray  # [arcs]: which of its node's contexts each arc gives it


def in_context(graph: PhoneGraph, phone_count: int, neighbours: Neighbours) -> PhoneGraph:
    """The same paths, with each node's `left` and `right` true of every path through it."""
    arcs = graph.arcs
    phones = graph.unit // POSITIONS
    is_filler = phones == phone_count
    is_terminal = phones > phone_count
    units = np.select([is_filler, is_terminal], [SILENCE_UNIT, edge_unit(phone_count)], graph.unit)
    names = neighbours.names(units, phone_count)
    has_context = neighbours.matter_to(phones) & ~is_filler & ~is_terminal
    left = _contexts(names, has_context, node=arcs.target, neighbour=arcs.source)
    right = _contexts(names, has_context, node=arcs.source, neighbour=arcs.target)

    copy_counts = left.counts * right.counts
    first_copy = offsets_of(copy_counts)
    node, copy = expand(copy_counts)
    nth_left, nth_right = np.divmod(copy, right.counts[node])

    arc, arc_copy = expand(left.counts[arcs.source] * right.counts[arcs.target])
    source = arcs.source[arc]
    target = arcs.target[arc]
    left_of_source, right_of_target = np.divmod(arc_copy, right.counts[target])
    return PhoneGraph(
        unit=graph.unit[node],
        word=graph.word[node],
        first_choice=graph.first_choice[node],
        left=left.names[left.offsets[node] + nth_left],
        right=right.names[right.offsets[node] + nth_right],
        arcs=PhoneArcs(
            source=first_copy[source] + left_of_source * right.counts[source] + right.of_arc[arc],
            target=first_copy[target] + left.of_arc[arc] * right.counts[target] + right_of_target,
            weight=arcs.weight[arc],
            event=arcs.event[arc],
        ),
    )


def _contexts(names: np.ndarray, has_context: np.ndarray, node: np.ndarray, neighbour: np.ndarray) -> _Contexts:
    """`node` and `neighbour` are the two ends of each arc. A node that has no context has silence alone."""
    name_count = int(names.max()) + 1
    arc_keys = node * name_count + np.where(has_context[node], names[neighbour], SILENCE_UNIT)
    # These are listed besides, since a terminal lacks arcs on one side.
    plain_keys = np.flatnonzero(~has_context) * name_count + SILENCE_UNIT
    keys, key_numbers = np.unique(np.concatenate([arc_keys, plain_keys]), return_inverse=True)

    counts = np.bincount(keys // name_count)
    offsets = offsets_of(counts)
    return _Contexts(
        counts=counts,
        offsets=offsets,
        names=keys % name_count,
        of_arc=key_numbers[: len(arc_keys)] - offsets[node],
    )
