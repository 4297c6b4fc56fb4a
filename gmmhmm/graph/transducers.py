"""G, L, C and H.

Every pronunciation in L ends in a disambiguation symbol of its own, which names the variant and says whether
silence follows. So determinising keeps words in step with their phones, and the symbols become the output of
the finished graph. C emits a phone only once it has seen the next, so a word's symbol comes to stand just
before the HMM of its last phone.
"""

from dataclasses import dataclass

import numpy as np

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.neighbours import edge_unit
from gmmhmm.acoustic.topology import EXIT, POSITIONS, SILENCE_UNIT, UNUSED
from gmmhmm.errors import UserError
from gmmhmm.graph.fst import EPSILON, ArcGroup, Fst
from gmmhmm.graph.pronunciation_table import REPEATED_SILENCE, PronunciationTable
from gmmhmm.kernels.ragged import expand, join, offsets_of
from gmmhmm.lm.acceptor import Acceptor

# Labels between L, C and H.
PASS = 1  # stands in for any disambiguation symbol
END = 2  # closes the utterance, so that C emits its last phone
FIRST = 3  # units, HMMs and transitions are numbered from here

_START = 0
_NO_STATE = -1


def grammar_fst(acceptor: Acceptor) -> Fst:
    """G made deterministic, so that L∘G can be determinised whatever the weights and ambiguities.

    An arc that repeats a word of its state goes behind an epsilon, and a state's epsilons become the
    distinct symbols len(words) + 1, + 2 and so on. With one word, the arcs 0→1 and 0→2, both labelled 1,
    become 0→1 labelled 1, 0→3 labelled 2, and 3→2 labelled 1.
    """
    source, target, label = (column.astype(np.int64) for column in (acceptor.source, acceptor.target, acceptor.label))
    label_count = len(acceptor.words) + 1
    is_repeat = label != EPSILON
    first_uses = np.unique(source * label_count + label, return_index=True)[1]
    is_repeat[first_uses] = False

    repeats = np.flatnonzero(is_repeat)
    new_states = len(acceptor.final) + np.arange(len(repeats))
    source = np.concatenate([source, new_states])
    target = np.concatenate([target, target[repeats]])
    label = np.concatenate([label, label[repeats]])
    target[repeats] = new_states
    label[repeats] = EPSILON

    epsilons = np.flatnonzero(label == EPSILON)
    epsilons = epsilons[np.argsort(source[epsilons], kind="stable")]
    _, nth_of_state = expand(np.bincount(source[epsilons]))
    label[epsilons] = label_count + nth_of_state
    return Fst(
        source=source,
        target=target,
        ilabel=label,
        olabel=label,
        weight=np.pad(acceptor.weight, (0, len(new_states))),
        final=np.pad(acceptor.final, (0, len(new_states)), constant_values=-np.inf),
    )


def lexicon_fst(table: PronunciationTable, first_symbol: int, grammar_symbols: int) -> Fst:
    """L: units to words. Symbol first_symbol + 2 * variant + (silence follows) ends a word; G's come after.

    Each variant is a chain that leaves the loop state, with its word and weight on the first arc. Its symbols
    lead back to the loop state, directly or by way of the pause state, which reads silence. If a word's probability
    depends on whether silence came before it, that silence leads to a second loop state, with first arcs of its own.
    """
    start, loop, pause, final, first_chain_state = range(5)
    variant, depth = expand(np.diff(table.first_unit))  # of each unit
    is_first = depth == 0
    after_unit = first_chain_state + np.arange(len(variant))
    after_speech, after_silence = table.log_corrections.T
    chains = ArcGroup(
        source=np.where(is_first, loop, after_unit - 1),
        target=after_unit,
        ilabel=table.units + FIRST,
        olabel=np.where(is_first, table.variant_words[variant] + 1, EPSILON),
        weight=np.where(is_first, table.log_probability[variant] + after_speech[variant], 0.0),
    )
    silence_matters = (after_speech != after_silence).any()
    loop_after_pause = first_chain_state + len(variant) if silence_matters else loop

    # The start of the utterance is treated as one more variant.
    chain_ends = np.append(after_unit[table.first_unit[1:] - 1], start)
    silence = np.append(table.silence_after, table.silence_at_start)
    symbols = first_symbol + 2 * np.arange(len(chain_ends))
    without_silence = ArcGroup(source=chain_ends, target=loop, ilabel=symbols, weight=np.log1p(-silence))
    with_silence = ArcGroup(source=chain_ends, target=pause, ilabel=symbols + 1, weight=np.log(silence))
    silences = ArcGroup(
        source=pause,
        target=[loop_after_pause, pause],
        ilabel=SILENCE_UNIT + FIRST,
        weight=np.log([1 - REPEATED_SILENCE, REPEATED_SILENCE]),
    )

    nth_symbol = np.arange(grammar_symbols)
    grammar_loops = ArcGroup(
        source=loop,
        target=loop,
        ilabel=first_symbol + 2 * len(chain_ends) + nth_symbol,
        olabel=len(table.words) + 1 + nth_symbol,
    )
    ending = ArcGroup(source=loop, target=final, ilabel=END, weight=after_speech[-1])
    groups = [chains, without_silence, with_silence, silences, grammar_loops, ending]
    if silence_matters:
        groups += [
            ArcGroup(
                source=loop_after_pause,
                target=after_unit[is_first],
                ilabel=table.units[is_first] + FIRST,
                olabel=table.variant_words + 1,
                weight=table.log_probability + after_silence[:-1],
            ),
            grammar_loops._replace(source=loop_after_pause, target=loop_after_pause),
            ending._replace(source=loop_after_pause, weight=after_silence[-1]),
        ]
    return Fst.from_groups(groups, final)


@dataclass(frozen=True)
class Context:
    """C, and the HMMs that its input labels stand for. Triphones with the same transition states share an HMM."""

    fst: Fst  # HMMs to units
    hmms: np.ndarray  # [HMMs, most states]: the transition state of each, or -1


def context_fst(table: PronunciationTable, model: Model, max_arcs: int) -> Context:
    """C, for the sequences of units that the table allows.

    A state is (left neighbour, unit not yet emitted), and C runs one unit ahead: from (sil, T), the arc with the
    unit U has the HMM of sil-T+U and leads to (T, U).
    """
    phone_count = len(model.topology.phones)
    end_unit = edge_unit(phone_count)  # stands for END
    unit_count = end_unit + 1

    def context_of(unit: np.ndarray, neighbour: np.ndarray) -> np.ndarray:
        """The neighbour's name, or silence where it makes no difference."""
        matters = model.neighbours.matter_to(unit // POSITIONS) & (unit != end_unit)
        return np.where(matters, model.neighbours.names(neighbour, phone_count), SILENCE_UNIT)

    def label_of(units: np.ndarray) -> np.ndarray:
        return np.where(units == end_unit, END, units + FIRST)

    # A state's key is left neighbour * unit_count + unit.
    opening = np.unique(np.append(table.units[table.first_unit[:-1]], [SILENCE_UNIT, end_unit]))
    before, after = _unit_pairs(table, opening, unit_count)
    key_after_pair = context_of(after, neighbour=before) * unit_count + after
    opening_keys = context_of(opening, neighbour=np.array(end_unit)) * unit_count + opening
    keys = np.union1d(key_after_pair, opening_keys)
    left, pending = np.divmod(keys, unit_count)

    def state_of(key: np.ndarray | int) -> np.ndarray:
        return 1 + np.searchsorted(keys, key)  # after the start

    arc_count = int(np.bincount(before, minlength=unit_count)[pending].sum())
    if arc_count > max_arcs:
        raise UserError(
            f"Context among {phone_count} phones needs {arc_count} arcs, over the limit graph.max_arcs="
            f"{max_arcs}. Raise it if there is memory, or use a model from recipe=mono."
        )

    # A state has an arc for each pair that begins with its pending unit.
    source, pair = join(pending, before)
    right = context_of(pending[source], neighbour=after[pair])
    shape = (unit_count, unit_count, unit_count)
    triphones, triphone_of_arc = np.unique(
        np.ravel_multi_index((left[source], pending[source], right), shape), return_inverse=True
    )
    hmms, hmm_of_triphone = _distinct_rows(_triphone_states(model, *np.unravel_index(triphones, shape)))

    first_units = ArcGroup(source=_START, target=state_of(opening_keys), ilabel=PASS, olabel=label_of(opening))
    later_units = ArcGroup(
        source=1 + source,
        target=state_of(key_after_pair)[pair],
        ilabel=hmm_of_triphone[triphone_of_arc] + FIRST,
        olabel=label_of(after[pair]),
    )
    every_state = np.arange(len(keys) + 1)
    symbol_loops = ArcGroup(source=every_state, target=every_state, ilabel=PASS, olabel=PASS)
    final_state = int(state_of(SILENCE_UNIT * unit_count + end_unit))
    fst = Fst.from_groups([first_units, later_units, symbol_loops], final_state)
    return Context(fst=fst, hmms=hmms)


def _unit_pairs(table: PronunciationTable, opening: np.ndarray, unit_count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first and the second unit of every pair that can be adjacent. `opening` are those that can follow a word."""
    units = table.units
    last_of_variants = table.first_unit[1:] - 1
    within_words = np.delete(units[:-1] * unit_count + units[1:], last_of_variants[:-1])
    closing = np.unique(np.append(units[last_of_variants], SILENCE_UNIT))
    across_words = (closing[:, None] * unit_count + opening).ravel()
    return np.divmod(np.union1d(within_words, across_words), unit_count)


def _triphone_states(model: Model, left: np.ndarray, unit: np.ndarray, right: np.ndarray) -> np.ndarray:
    """[triphones, most states]: the transition state of each, or -1 past the last."""
    phone = unit // POSITIONS
    triphone, nth_state = expand(model.topology.sizes[phone])
    root = model.topology.first_root[phone[triphone]] + nth_state
    phone_count = len(model.topology.phones)
    in_context = model.neighbours.states(left[triphone], right[triphone], unit[triphone], root, phone_count)
    transition_states = np.full((len(unit), nth_state.max() + 1), _NO_STATE)
    transition_states[triphone, nth_state] = model.tree.descend(in_context)
    return transition_states


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As np.unique(axis=0) with the inverse, which is far slower. No value is below -1."""
    value_count = rows.max() + 2
    first_rows = inverse = np.zeros(len(rows), np.int64)
    for column in rows.T:
        _, first_rows, inverse = np.unique(inverse * value_count + column, return_index=True, return_inverse=True)
    return rows[first_rows], inverse


def hmm_fst(hmms: np.ndarray, model: Model) -> Fst:
    """H: transitions to HMMs. An arc is a whole stay in a state, labelled with the way out.

    Self-loops and transition probabilities are left to the search, so the weights here are the LM's alone.
    """
    # One row for each state of each HMM. Row r is state 1 + r of H.
    hmm, nth_state = np.nonzero(hmms != _NO_STATE)
    transition_states = hmms[hmm, nth_state]
    first_state = 1 + offsets_of((hmms != _NO_STATE).sum(axis=1))
    successors = model.topology.successors[model.tree.roots[transition_states]]
    successors[:, 0] = UNUSED  # the self-loops

    row, slot = np.nonzero(successors != UNUSED)
    successor = successors[row, slot]
    target = np.where(successor == EXIT, _START, first_state[hmm[row]] + successor)
    label = transition_states[row] * successors.shape[1] + slot + FIRST
    within_hmms = ArcGroup(source=1 + row, target=target, ilabel=label)

    # The start has a copy of the arcs of every first state, and these name the HMM.
    is_first = nth_state[row] == 0
    entries = ArcGroup(
        source=_START, target=target[is_first], ilabel=label[is_first], olabel=hmm[row[is_first]] + FIRST
    )
    symbol_loop = ArcGroup(source=_START, target=_START, ilabel=PASS, olabel=PASS)
    return Fst.from_groups([within_hmms, entries, symbol_loop], final_state=_START)
