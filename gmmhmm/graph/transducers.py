"""G, L, C and H.

Every pronunciation in L ends in a disambiguation symbol of its own, which names the variant and says whether
silence follows. So determinising keeps words in step with their phones, and the symbols become the output of
the finished graph. C emits a phone only once it has seen the next, so a word's symbol comes to stand just
before the HMM of its last phone.
"""

from dataclasses import dataclass

import numpy as np

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.topology import EXIT, POSITIONS, SILENCE, SILENCE_UNIT, UNUSED, is_speech
from gmmhmm.errors import UserError
from gmmhmm.graph.fst import Fst
from gmmhmm.graph.pronunciation_table import REPEATED_SILENCE, PronunciationTable
from gmmhmm.kernels.ragged import expand, join, offsets_of
from gmmhmm.lm.acceptor import Acceptor

# Labels between L, C and H. Units, HMMs and transitions are numbered from FIRST.
PASS, END, FIRST = 1, 2, 3  # PASS stands in for any disambiguation symbol, and END flushes C


def grammar_fst(acceptor: Acceptor) -> Fst:
    """G made deterministic, so that L∘G can be determinised whatever the weights and ambiguities.

    An arc that repeats a word of its state goes behind an epsilon, and a state's epsilons become the
    distinct symbols len(words) + 1, + 2 and so on.
    """
    source, target, label = (x.astype(np.int64) for x in (acceptor.source, acceptor.target, acceptor.label))
    repeats = label > 0
    repeats[np.unique(source * (len(acceptor.words) + 1) + label, return_index=True)[1]] = False
    between = len(acceptor.final) + np.arange(repeats.sum())
    source = np.concatenate([source, between])
    target, label = np.concatenate([target, target[repeats]]), np.concatenate([label, label[repeats]])
    target[: len(repeats)][repeats], label[: len(repeats)][repeats] = between, 0
    epsilons = np.flatnonzero(label == 0)
    epsilons = epsilons[np.argsort(source[epsilons], kind="stable")]
    label[epsilons] = len(acceptor.words) + 1 + expand(np.bincount(source[epsilons]))[1]
    weight = np.pad(acceptor.weight, (0, len(between)))
    return Fst(source, target, label, label, weight, np.pad(acceptor.final, (0, len(between)), constant_values=-np.inf))


def lexicon_fst(vocabulary: PronunciationTable, first_symbol: int, grammar_symbols: int) -> Fst:
    """Units to words. Symbol first_symbol + 2 * variant + (silence follows) ends a word; G's come after."""
    start, loop, pause, final, first_state = range(5)
    lengths = np.diff(vocabulary.first_unit)
    variant, step = expand(lengths)
    word = expand(np.diff(vocabulary.first_variant))[0][variant]
    after = first_state + np.arange(len(variant))
    opens = step == 0
    # The start of the utterance is treated as one more variant.
    ends = np.append(after[vocabulary.first_unit[1:] - 1], start)
    silence = np.append(vocabulary.silence_after, vocabulary.silence_at_start)
    symbols = first_symbol + 2 * np.arange(len(ends))
    passing = np.arange(grammar_symbols)
    chains = (vocabulary.units + FIRST, (word + 1) * opens, vocabulary.log_probability[variant] * opens)
    groups = [
        (np.where(opens, loop, after - 1), after, *chains),
        (ends, loop, symbols, 0, np.log1p(-silence)),
        (ends, pause, symbols + 1, 0, np.log(silence)),
        (pause, [loop, pause], SILENCE_UNIT + FIRST, 0, np.log([1 - REPEATED_SILENCE, REPEATED_SILENCE])),
        (loop, loop, symbols[-1] + 2 + passing, len(vocabulary.words) + 1 + passing, 0.0),
        (loop, final, END, 0, 0.0),
    ]
    return Fst.from_groups(groups, final)


@dataclass(frozen=True)
class Context:
    fst: Fst  # HMMs to units
    hmms: np.ndarray  # [HMMs, most states]: the pdf of each state, or -1


def context_fst(vocabulary: PronunciationTable, model: Model, max_arcs: int) -> Context:
    """C, for the sequences of units that the vocabulary allows. A state is (left phone, unit not yet emitted)."""
    topology, units = model.topology, vocabulary.units
    end_unit = len(topology.phones) * POSITIONS
    base = end_unit + 1
    opening = np.unique(np.append(units[vocabulary.first_unit[:-1]], [SILENCE_UNIT, end_unit]))
    closing = np.unique(np.append(units[vocabulary.first_unit[1:] - 1], SILENCE_UNIT))
    within = np.delete(units[:-1] * base + units[1:], vocabulary.first_unit[1:-1] - 1)
    before, after = np.divmod(np.union1d(within, (closing[:, None] * base + opening).ravel()), base)

    def heard(neighbour: np.ndarray, unit: np.ndarray) -> np.ndarray:
        matters = model.tree.uses_context & is_speech(unit // POSITIONS) & (np.maximum(unit, neighbour) < end_unit)
        return np.where(matters, neighbour // POSITIONS, SILENCE)

    reached = heard(before, after) * base + after
    states = np.union1d(reached, opening)
    left, unit = np.divmod(states, base)
    size = int(np.bincount(before, minlength=base)[unit].sum())
    if size > max_arcs:
        raise UserError(
            f"Context among {len(topology.phones)} phones needs {size} arcs, over the limit graph.max_arcs="
            f"{max_arcs}. Raise it if there is memory, or use a model from recipe=mono."
        )
    state, pair = join(unit, before)
    shape = (len(topology.phones), base, len(topology.phones))
    keys = np.ravel_multi_index((left[state], unit[state], heard(after[pair], unit[state])), shape)
    keys, triphone = np.unique(keys, return_inverse=True)
    hmms, hmm = _distinct_rows(_pdfs(model, *np.unravel_index(keys, shape)))

    def label(units: np.ndarray) -> np.ndarray:
        return np.where(units == end_unit, END, units + FIRST)

    everywhere = np.arange(len(states) + 1)
    groups = [
        (0, 1 + np.searchsorted(states, opening), PASS, label(opening), 0.0),
        (1 + state, 1 + np.searchsorted(states, reached)[pair], hmm[triphone] + FIRST, label(after[pair]), 0.0),
        (everywhere, everywhere, PASS, PASS, 0.0),
    ]
    return Context(Fst.from_groups(groups, 1 + int(np.searchsorted(states, end_unit))), hmms)


def _pdfs(model: Model, left: np.ndarray, unit: np.ndarray, right: np.ndarray) -> np.ndarray:
    phone = unit // POSITIONS
    row, nth = expand(model.topology.sizes[phone])
    states = np.stack([left[row], right[row], unit[row] % POSITIONS, model.topology.first_root[phone[row]] + nth], 1)
    pdfs = np.full((len(unit), nth.max() + 1), -1)
    pdfs[row, nth] = model.tree.descend(states)
    return pdfs


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As np.unique(axis=0) with the inverse, which is far slower."""
    first = number = np.zeros(len(rows), np.int64)
    for column in rows.T:
        _, first, number = np.unique(number * (rows.max() + 2) + column, return_index=True, return_inverse=True)
    return rows[first], number


def hmm_fst(hmms: np.ndarray, model: Model) -> Fst:
    """Transitions to HMMs. An arc is a whole stay in a state, labelled with the way out.

    Self-loops and transition probabilities are left to the search, so the weights here are the LM's alone.
    """
    hmm, nth = np.nonzero(hmms >= 0)
    first_state = 1 + offsets_of((hmms >= 0).sum(1))
    successors = model.topology.successors[model.tree.roots[hmms[hmm, nth]]]
    successors[:, 0] = UNUSED
    node, slot = np.nonzero(successors != UNUSED)
    target = np.where(successors[node, slot] == EXIT, 0, first_state[hmm[node]] + successors[node, slot])
    label = hmms[hmm, nth][node] * successors.shape[1] + slot + FIRST
    enters = nth[node] == 0
    groups = [
        (1 + node, target, label, 0, 0.0),
        (0, target[enters], label[enters], hmm[node[enters]] + FIRST, 0.0),
        (0, 0, PASS, PASS, 0.0),
    ]
    return Fst.from_groups(groups, 0)
