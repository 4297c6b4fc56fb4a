"""The graphs of a batch of transcripts, built directly: words to phones, to phones in context, to states."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from torch import Tensor

from gmmhmm import ops
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.topology import EXIT, POSITIONS, SILENCE, SILENCE_UNIT, UNUSED, Topology, is_speech
from gmmhmm.acoustic.tree import ROOT, Tree
from gmmhmm.graph.pronunciation_table import REPEATED_SILENCE, PronunciationTable
from gmmhmm.kernels.ragged import expand, join, offsets_of
from gmmhmm.kernels.transfer import on_device


@dataclass(frozen=True)
class Tolerance:
    """Lets a filler stand in for speech, pass over words, and end the path early. Costs are in nats."""

    entry_cost: float
    skip_cost: float  # for each jump
    jumps: tuple[int, ...]  # the numbers of words that the filler may pass over in one frame


@dataclass(frozen=True, eq=False)
class TranscriptGraphs:
    """Each graph's first and last states are non-emitting. Nothing here depends on a model's tree or weights."""

    state_offsets: np.ndarray  # [B + 1]
    states: np.ndarray  # [S, 4]: left phone, right phone, position, root
    words: np.ndarray  # [S]: the word's place in its transcript, or -1
    instances: np.ndarray  # [S]: the same for all the states of one phone's HMM
    root_count: int  # a root of this number is the filler; the next marks the non-emitting states
    arc_offsets: np.ndarray  # [S + 1]
    targets: np.ndarray  # [A]
    slots: np.ndarray  # [A]
    lexical: np.ndarray  # [A]: log-probabilities of pronunciations and silences
    events: np.ndarray  # [A]: 2 * variant + (silence follows) on arcs that end a word, else -1
    timing: np.ndarray | None = None  # [A]: log-probabilities that replace the model's transitions
    _pdfs: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def sources(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.states)), np.diff(self.arc_offsets))

    @property
    def nbytes(self) -> int:
        return 36 * len(self.states) + 13 * len(self.targets)

    def pdfs(self, tree: Tree) -> np.ndarray:
        """Each state's pdf: -1 if it is non-emitting, and one past the last for the filler."""
        if tree.digest not in self._pdfs:
            roots = self.states[:, ROOT]
            pdfs = np.where(roots == self.root_count, tree.pdf_count, -1).astype(np.int32)
            ordinary = np.flatnonzero(roots < self.root_count)
            pdfs[ordinary] = tree.descend(self.states[ordinary])
            if len(self._pdfs) > 1:
                del self._pdfs[next(iter(self._pdfs))]
            self._pdfs[tree.digest] = pdfs
        return self._pdfs[tree.digest]

    def transitions(self, model: Model) -> np.ndarray:
        """Each arc's transition, pdf * slots + slot. Arcs that have none get numbers past the model's."""
        pdfs = self.pdfs(model.tree)
        rows = np.where(pdfs < 0, model.tree.pdf_count, pdfs) * model.transitions.shape[1]
        return np.repeat(rows, np.diff(self.arc_offsets)) + self.slots

    def weights(self, model: Model, lexical_scale: float) -> np.ndarray:
        moves = self.look_up(model.log_transitions, model) if self.timing is None else self.timing
        return moves + np.float32(lexical_scale) * self.lexical

    def look_up(self, table: np.ndarray, model: Model) -> np.ndarray:
        """Each arc's entry in `table` [pdfs, slots], or zero if it has no transition."""
        return np.pad(table, ((0, 1), (0, 0))).ravel()[self.transitions(model)]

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
        """
        if model.durations is None:
            return self
        pdfs, table = self.pdfs(model.tree), model.durations[:, :-1].double().numpy()
        table = np.vstack([table, np.eye(1, table.shape[1])])  # for the filler and the non-emitting states
        lasting = np.pad(table[:, ::-1].cumsum(1)[:, ::-1], ((0, 0), (0, 1)))  # at least so many frames
        sizes, degree = (lasting > 0).sum(1)[pdfs], np.diff(self.arc_offsets)
        (state, age), first = expand(sizes), offsets_of(sizes)
        counts = degree[state] + (age + 1 < sizes[state])  # the state's own arcs, then one to the next copy
        copy, nth = expand(counts)
        stays, pdf, age = nth == degree[state[copy]], pdfs[state[copy]], age[copy]
        arc = self.arc_offsets[state[copy]] + nth * ~stays
        with np.errstate(divide="ignore"):
            timing = np.log(np.where(stays, lasting[pdf, age + 1], table[pdf, age]) / lasting[pdf, age])
        timing += np.where(stays, 0, self.look_up(model.log_visit_transitions, model)[arc])
        return TranscriptGraphs(
            first[self.state_offsets],
            self.states[state],
            self.words[state],
            self.instances[state],
            self.root_count,
            offsets_of(counts).astype(np.int32),
            np.where(stays, copy + 1, first[self.targets[arc]]).astype(np.int32),
            self.slots[arc] * ~stays,
            self.lexical[arc] * ~stays,
            np.where(stays, -1, self.events[arc]),
            timing.astype(np.float32),
        )


@dataclass(frozen=True)
class _Phones:
    """A graph whose nodes are phones."""

    unit: np.ndarray
    word: np.ndarray
    left: np.ndarray
    right: np.ndarray
    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    event: np.ndarray


def transcript_graphs(
    transcripts: Sequence[np.ndarray],
    vocabulary: PronunciationTable,
    topology: Topology,
    context: bool,
    tolerance: Tolerance | None = None,
) -> TranscriptGraphs:
    """`transcripts` holds word numbers. Without `context`, every phone sees silence on both sides."""
    phones = _phone_graph(transcripts, vocabulary, len(topology.phones), tolerance)
    return _state_graph(_in_context(phones, len(topology.phones)) if context else phones, topology)


def _phone_graph(
    transcripts: Sequence[np.ndarray], vocabulary: PronunciationTable, phone_count: int, tolerance: Tolerance | None
) -> _Phones:
    """A transcript is a row of places: terminal, pause, word, pause, ..., word, pause, terminal."""
    filler_unit, terminal_unit = phone_count * POSITIONS, (phone_count + 1) * POSITIONS
    terminal, pause = len(vocabulary.words), len(vocabulary.words) + 1
    real = len(vocabulary.log_probability)
    silence, filler = real + 1, real + 2
    # The terminal and the pause join the vocabulary as two more words.
    first_variant = np.append(vocabulary.first_variant, [silence, filler + bool(tolerance)])
    first_unit = np.append(vocabulary.first_unit, vocabulary.first_unit[-1] + np.arange(1, 4))
    units = np.append(vocabulary.units, [terminal_unit, SILENCE_UNIT, filler_unit])
    entering = np.append(vocabulary.log_probability, [0, 0, -tolerance.entry_cost if tolerance else 0])
    pausing = np.append(vocabulary.silence_after, [vocabulary.silence_at_start, REPEATED_SILENCE, 0.5])

    sizes = np.array([2 * len(words) + 3 for words in transcripts])
    utterance, place = expand(sizes)
    is_last = place == sizes[utterance] - 1
    is_word = (place % 2 == 0) & (place > 0) & ~is_last
    entry = np.where(place % 2, pause, terminal)
    entry[is_word] = np.concatenate(transcripts)

    chain_place, nth = expand(np.diff(first_variant)[entry])  # a chain is one variant at one place
    variant = first_variant[entry[chain_place]] + nth
    lengths = np.diff(first_unit)[variant]
    chain, step = expand(lengths)
    first_node = offsets_of(lengths)

    going = np.flatnonzero(~is_last[chain_place])
    # A word or the start leads to the next pause and past it; a pause leads to itself and to the next word.
    next_pause = chain_place[going] + 1 - place[chain_place[going]] % 2
    origin, to = join(np.concatenate([next_pause, next_pause + 1]), chain_place)
    paused, origin = origin < len(going), going[origin % len(going)]
    chance = pausing[variant[origin]]
    weight = np.log(np.where(paused, chance, 1 - chance)) + entering[variant[to]]
    event = np.where(variant[origin] < real, 2 * variant[origin] + paused, -1)

    inner = np.flatnonzero(step > 0)
    groups = [
        (inner - 1, inner, np.zeros(len(inner)), np.full(len(inner), -1)),
        (first_node[origin + 1] - 1, first_node[to], weight, event),
    ]
    if tolerance:
        fillers = np.flatnonzero(variant == filler)
        owner = utterance[chain_place[fillers]]
        extra = [(fillers, np.flatnonzero(is_last[chain_place])[owner], 0.0)]
        for jump in tolerance.jumps:
            onward = np.flatnonzero(owner[jump:] == owner[:-jump])
            extra.append((fillers[onward], fillers[onward + jump], -tolerance.skip_cost))
        groups += [(first_node[a], first_node[b], np.full(len(a), w), np.full(len(a), -1)) for a, b, w in extra]
    word = np.where(is_word, place // 2 - 1, -1)[chain_place[chain]]
    silent = np.full(len(chain), SILENCE)
    return _Phones(units[first_unit[variant[chain]] + step], word, silent, silent, *map(np.concatenate, zip(*groups)))


def _in_context(graph: _Phones, phone_count: int) -> _Phones:
    """Copy each phone of speech once for each pair of neighbours that it can have."""
    phone = graph.unit // POSITIONS
    shown = np.where(phone < phone_count, phone, SILENCE)
    listens = is_speech(shown)

    def neighbours(node: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each node's distinct contexts: how many, where they start, the contexts, and each arc's choice."""
        deaf = np.flatnonzero(~listens)  # listed besides, since a terminal lacks arcs on one side
        keys = np.concatenate([node * phone_count + shown[other] * listens[node], deaf * phone_count])
        distinct, which = np.unique(keys, return_inverse=True)
        counts = np.bincount(distinct // phone_count)
        starts = offsets_of(counts)
        return counts, starts, distinct % phone_count, which[: len(node)] - starts[node]

    lefts, first_left, left, arc_left = neighbours(graph.target, graph.source)
    rights, first_right, right, arc_right = neighbours(graph.source, graph.target)
    node, copy = expand(lefts * rights)
    first_copy = offsets_of(lefts * rights)
    arc, choice = expand(lefts[graph.source] * rights[graph.target])
    source, target = graph.source[arc], graph.target[arc]
    return replace(
        graph,
        unit=graph.unit[node],
        word=graph.word[node],
        left=left[first_left[node] + copy // rights[node]],
        right=right[first_right[node] + copy % rights[node]],
        source=first_copy[source] + choice // rights[target] * rights[source] + arc_right[arc],
        target=first_copy[target] + arc_left[arc] * rights[target] + choice % rights[target],
        weight=graph.weight[arc],
        event=graph.event[arc],
    )


def _state_graph(graph: _Phones, topology: Topology) -> TranscriptGraphs:
    extra = np.full((2, topology.successors.shape[1]), UNUSED)  # the filler's state, and the terminal's
    extra[0, 0], extra[:, 1] = 0, EXIT
    successors = np.vstack([topology.successors, extra])
    phone = graph.unit // POSITIONS
    sizes = np.append(topology.sizes, [1, 1])
    node, nth = expand(sizes[phone])
    first_state = offsets_of(sizes[phone])
    root = offsets_of(sizes)[phone[node]] + nth

    order = np.argsort(graph.source, kind="stable")
    degree = np.bincount(graph.source, minlength=len(phone))
    state, slot = np.nonzero((successors != UNUSED)[root])
    successor = successors[root[state], slot]
    move, choice = expand(np.where(successor == EXIT, degree[node[state]], 1))
    state, slot, successor = state[move], slot[move], successor[move]
    targets = first_state[node[state]] + successor
    exits = np.flatnonzero(successor == EXIT)
    arcs = order[offsets_of(degree)[node[state[exits]]] + choice[exits]]
    lexical, events = np.zeros(len(state), np.float32), np.full(len(state), -1, np.int32)
    targets[exits], lexical[exits], events[exits] = (
        first_state[graph.target[arcs]],
        graph.weight[arcs],
        graph.event[arcs],
    )

    starts = np.flatnonzero(root == len(successors) - 1)[::2]
    return TranscriptGraphs(
        np.append(starts, len(root)),
        np.stack([graph.left[node], graph.right[node], graph.unit[node] % POSITIONS, root], 1).astype(np.int32),
        graph.word[node].astype(np.int32),
        node.astype(np.int32),
        len(topology.successors),
        offsets_of(np.bincount(state, minlength=len(root))).astype(np.int32),
        targets.astype(np.int32),
        slot.astype(np.int8),
        lexical,
        events,
    )
