"""The finished graphs of a batch of transcripts, and their pdfs and weights under a model."""

from dataclasses import dataclass, field

import numpy as np
from torch import Tensor

from gmmhmm import ops
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.tree import ROOT, Tree
from gmmhmm.graph.transcript.phone_graph import NO_EVENT
from gmmhmm.kernels.ragged import expand, offsets_of
from gmmhmm.kernels.transfer import on_device

NON_EMITTING = -1  # in place of a pdf

_REMEMBERED_TREES = 2
_BYTES_PER_STATE = 21  # besides its context, and with its transition state under each remembered tree
_BYTES_PER_ARC = 13


@dataclass(frozen=True, eq=False)
class TranscriptGraphs:
    """B graphs with S states and A arcs in all. Each graph's first and last states are non-emitting.

    States are numbered through the whole batch, and arcs are in order of source. Unless the graphs come from
    `timed`, nothing here depends on a model's tree or weights.
    """

    state_offsets: np.ndarray  # [B + 1]
    states: np.ndarray  # [S, 4 or 6]: in context, with a column for each of the keys of a tree
    words: np.ndarray  # [S]: the token's position in its transcript, or -1. A pause inside a reading has its token's
    # bool [S]: of the first pronunciations of each first reading, without pauses or optional words
    first_choice: np.ndarray
    instances: np.ndarray  # [S]: the same for all the states of one phone's HMM
    root_count: int  # a root of this number is the filler; the next marks the non-emitting states
    arc_offsets: np.ndarray  # [S + 1]
    targets: np.ndarray  # [A]
    slots: np.ndarray  # [A]: which of its source's transitions the arc takes
    lexical: np.ndarray  # [A]: log-probabilities of pronunciations and silences
    events: np.ndarray  # [A]: 2 * variant + (silence follows) on arcs that end a word, else -1
    timing: np.ndarray | None = None  # [A]: log-probabilities that replace the model's transitions
    _transition_states: dict[str, np.ndarray] = field(default_factory=dict)  # by the tree's digest, oldest first

    @property
    def sources(self) -> np.ndarray:
        """[A]: the state that each arc leaves."""
        return np.repeat(np.arange(len(self.states)), np.diff(self.arc_offsets))

    @property
    def nbytes(self) -> int:
        return self.states.nbytes + _BYTES_PER_STATE * len(self.states) + _BYTES_PER_ARC * len(self.targets)

    def transition_states(self, tree: Tree) -> np.ndarray:
        """[S]: each state's. It is -1 if the state is non-emitting, and one past the last for the filler."""
        remembered = self._transition_states
        if tree.digest not in remembered:
            roots = self.states[:, ROOT]
            found = np.where(roots == self.root_count, len(tree.roots), NON_EMITTING).astype(np.int32)
            ordinary = np.flatnonzero(roots < self.root_count)
            found[ordinary] = tree.descend(self.states[ordinary])
            if len(remembered) >= _REMEMBERED_TREES:
                oldest = next(iter(remembered))
                del remembered[oldest]
            remembered[tree.digest] = found
        return remembered[tree.digest]

    def pdfs(self, tree: Tree) -> np.ndarray:
        """[S]: each state's pdf, likewise."""
        transition_states = self.transition_states(tree)
        if tree.shared_pdfs is None:
            return transition_states
        return np.append(tree.pdfs, np.array([tree.pdf_count, NON_EMITTING], np.int32))[transition_states]

    def transitions(self, model: Model) -> np.ndarray:
        """[A]: each arc's transition. Arcs that have none get numbers past the model's."""
        transition_states = self.transition_states(model.tree)
        row_count, slot_count = model.transitions.shape
        first_transitions = np.where(transition_states == NON_EMITTING, row_count, transition_states) * slot_count
        return np.repeat(first_transitions, np.diff(self.arc_offsets)) + self.slots

    def weights(self, model: Model, lexical_scale: float) -> np.ndarray:
        """[A]: each arc's log-probability, that of its transition plus the scaled lexical one."""
        transition_weights = self.look_up(model.log_transitions, model) if self.timing is None else self.timing
        return transition_weights + np.float32(lexical_scale) * self.lexical

    def look_up(self, table: np.ndarray, model: Model) -> np.ndarray:
        """[A]: each arc's entry in `table` [transition states, slots], or zero if it has no transition."""
        with_zero_row = np.pad(table, ((0, 1), (0, 0)))
        return with_zero_row.ravel()[self.transitions(model)]

    def for_ops(self, weights: Tensor, columns: np.ndarray) -> ops.Graphs:
        """These graphs as the public ops take them, on the device of `weights`.

        Args:
            weights: [A], each arc's log-probability.
            columns: [S], the column of the scores that each state reads, or -1 for a non-emitting state.
        """
        start = np.full(len(self.states), -np.inf, np.float32)
        start[self.state_offsets[:-1]] = 0
        final = np.full(len(self.states), -np.inf, np.float32)
        final[self.state_offsets[1:] - 1] = 0
        return ops.Graphs.from_arcs(
            self.sources,
            self.targets,
            weights,
            start=on_device(start, weights.device),
            final=on_device(final, weights.device),
            columns=columns,
            state_offsets=self.state_offsets,
        )

    def timed(self, model: Model) -> "TranscriptGraphs":
        """These graphs under the model's explicit durations, if it has any.

        The distribution is that of `ops.Graphs.with_durations`, in a form that suits the beam search: a state
        has a copy for each frame of a visit so far, so every copy emits and only the first can be entered.
        Each copy has the state's own arcs, which end the visit, and all but the last have one to the next copy.
        For a state whose visits last one, two or three frames:

            age of the copy           0     1     2
            P(lasts age + 1 frames)   0.5   0.3   0.2
            P(lasts at least that)    1.0   0.5   0.2
            P(on to the next copy)    0.5   0.4
            P(the visit ends)         0.5   0.6   1.0
        """
        if model.durations is None:
            return self
        transition_states = self.transition_states(model.tree)
        exactly, at_least = _duration_tables(model.durations)
        out_degree = np.diff(self.arc_offsets)

        # One row for each copy.
        copy_counts = (at_least > 0).sum(axis=1)[transition_states]
        first_copy = offsets_of(copy_counts)
        state, age = expand(copy_counts)
        has_next_copy = age + 1 < copy_counts[state]
        arc_counts = out_degree[state] + has_next_copy

        # One row for each new arc.
        copy, nth_arc = expand(arc_counts)
        source = state[copy]
        stays = nth_arc == out_degree[source]
        old_arc = self.arc_offsets[source] + np.where(stays, 0, nth_arc)
        row = transition_states[source]
        age = age[copy]
        with np.errstate(divide="ignore"):
            timing = np.log(np.where(stays, at_least[row, age + 1], exactly[row, age]) / at_least[row, age])
        timing += np.where(stays, 0, self.look_up(model.log_visit_transitions, model)[old_arc])

        return TranscriptGraphs(
            state_offsets=first_copy[self.state_offsets],
            states=self.states[state],
            words=self.words[state],
            first_choice=self.first_choice[state],
            instances=self.instances[state],
            root_count=self.root_count,
            arc_offsets=offsets_of(arc_counts).astype(np.int32),
            targets=np.where(stays, copy + 1, first_copy[self.targets[old_arc]]).astype(np.int32),
            slots=np.where(stays, 0, self.slots[old_arc]),
            lexical=np.where(stays, 0, self.lexical[old_arc]),
            events=np.where(stays, NO_EVENT, self.events[old_arc]),
            timing=timing.astype(np.float32),
        )


def _duration_tables(durations: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """For each transition state and d, the probabilities that a visit lasts d + 1 frames, and at least so many.

    A last row, for the filler and the non-emitting states, has visits of one frame. The second table ends in a
    column of zeros.
    """
    exactly = durations[:, :-1].double().numpy()
    one_frame = np.eye(1, exactly.shape[1])
    exactly = np.vstack([exactly, one_frame])
    at_least = exactly[:, ::-1].cumsum(axis=1)[:, ::-1]
    return exactly, np.pad(at_least, ((0, 0), (0, 1)))
