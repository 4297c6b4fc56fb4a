"""Taking a batch of transcript graphs apart, and putting graphs of several batches together."""

from collections.abc import Sequence

import numpy as np

from gmmhmm.graph.transcript.graph_batch import TranscriptGraphs
from gmmhmm.kernels.ragged import offsets_of


def one_graph(graphs: TranscriptGraphs, number: int) -> TranscriptGraphs:
    """A batch of that graph alone, with its states and arcs numbered from 0."""
    first, end = graphs.state_offsets[number : number + 2].tolist()
    first_arc, end_arc = graphs.arc_offsets[[first, end]].tolist()
    arcs = slice(first_arc, end_arc)
    return TranscriptGraphs(
        state_offsets=offsets_of([end - first]),
        states=graphs.states[first:end],
        words=graphs.words[first:end],
        first_choice=graphs.first_choice[first:end],
        instances=graphs.instances[first:end],
        root_count=graphs.root_count,
        arc_offsets=graphs.arc_offsets[first : end + 1] - first_arc,
        targets=graphs.targets[arcs] - first,
        slots=graphs.slots[arcs],
        lexical=graphs.lexical[arcs],
        events=graphs.events[arcs],
        timing=None if graphs.timing is None else graphs.timing[arcs],
        _transition_states={tree: found[first:end] for tree, found in graphs._transition_states.items()},
    )


def joined_graphs(parts: Sequence[TranscriptGraphs]) -> TranscriptGraphs:
    """One batch of the graphs of `parts`, which are of one topology and are all timed or all not."""
    first_states = offsets_of([len(part.states) for part in parts]).tolist()
    out_degrees = np.concatenate([np.diff(part.arc_offsets) for part in parts])
    timings = [part.timing for part in parts if part.timing is not None]
    remembered = [part._transition_states for part in parts]
    known_trees = [tree for tree in remembered[0] if all(tree in by_tree for by_tree in remembered)]
    return TranscriptGraphs(
        state_offsets=offsets_of(np.concatenate([np.diff(part.state_offsets) for part in parts])),
        states=np.concatenate([part.states for part in parts]),
        words=np.concatenate([part.words for part in parts]),
        first_choice=np.concatenate([part.first_choice for part in parts]),
        instances=np.concatenate([part.instances for part in parts]),
        root_count=parts[0].root_count,
        arc_offsets=offsets_of(out_degrees).astype(parts[0].arc_offsets.dtype),
        targets=np.concatenate([part.targets + first for part, first in zip(parts, first_states)]),
        slots=np.concatenate([part.slots for part in parts]),
        lexical=np.concatenate([part.lexical for part in parts]),
        events=np.concatenate([part.events for part in parts]),
        timing=np.concatenate(timings) if timings else None,
        _transition_states={tree: np.concatenate([by_tree[tree] for by_tree in remembered]) for tree in known_trees},
    )
