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

from gmmhmm.acoustic.topology import POSITIONS, SILENCE, is_speech
from gmmhmm.graph.transcript.phone_graph import PhoneArcs, PhoneGraph
from gmmhmm.kernels.ragged import expand, offsets_of


class _Contexts(NamedTuple):
    """The distinct phones that each node can have on one side, in rising order."""

    counts: np.ndarray  # [nodes]
    offsets: np.ndarray  # [nodes + 1]: into `phones`
    phones: np.ndarray
    of_arc: np.ndarray  # [arcs]: which of its node's contexts each arc gives it


def in_context(graph: PhoneGraph, phone_count: int) -> PhoneGraph:
    """The same paths, with each node's `left` and `right` true of every path through it."""
    arcs = graph.arcs
    phones = graph.unit // POSITIONS
    phones = np.where(phones < phone_count, phones, SILENCE)  # the filler and the terminal count as silence
    left = _contexts(phones, phone_count, node=arcs.target, neighbour=arcs.source)
    right = _contexts(phones, phone_count, node=arcs.source, neighbour=arcs.target)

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
        left=left.phones[left.offsets[node] + nth_left],
        right=right.phones[right.offsets[node] + nth_right],
        arcs=PhoneArcs(
            source=first_copy[source] + left_of_source * right.counts[source] + right.of_arc[arc],
            target=first_copy[target] + left.of_arc[arc] * right.counts[target] + right_of_target,
            weight=arcs.weight[arc],
            event=arcs.event[arc],
        ),
    )


def _contexts(phones: np.ndarray, phone_count: int, node: np.ndarray, neighbour: np.ndarray) -> _Contexts:
    """`node` and `neighbour` are the two ends of each arc. A node that is not speech has silence alone."""
    speech = is_speech(phones)
    arc_keys = node * phone_count + np.where(speech[node], phones[neighbour], SILENCE)
    # These are listed besides, since a terminal lacks arcs on one side.
    non_speech_keys = np.flatnonzero(~speech) * phone_count + SILENCE
    keys, key_numbers = np.unique(np.concatenate([arc_keys, non_speech_keys]), return_inverse=True)

    counts = np.bincount(keys // phone_count)
    offsets = offsets_of(counts)
    return _Contexts(
        counts=counts,
        offsets=offsets,
        phones=keys % phone_count,
        of_arc=key_numbers[: len(arc_keys)] - offsets[node],
    )
