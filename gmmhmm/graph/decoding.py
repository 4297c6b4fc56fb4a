"""The decoding graph: H∘C∘L∘G, laid out for the search, and cached."""

from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gmmhmm import cache
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.topology import POSITIONS
from gmmhmm.errors import UserError
from gmmhmm.graph.engines.choice import choose_engine
from gmmhmm.graph.engines.interface import Engine
from gmmhmm.graph.fst import EPSILON, Fst
from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.graph.transducers import FIRST, PASS, context_fst, grammar_fst, hmm_fst, lexicon_fst
from gmmhmm.kernels.ragged import expand, offsets_of
from gmmhmm.lm.acceptor import Acceptor
from gmmhmm.lm.ngram.lookup import WordScorer

VERSION = 5  # part of every cache key; raise it when the layout or the recipe changes

TARGET, WEIGHT, KIND, SYMBOL = range(4)  # the columns of an arc
NO_SYMBOL = -1
NO_TRANSITION = -1  # of a non-emitting state

_COPIED_ARCS = 8  # a state with no more arcs than this is copied for each way of entering it
_ARCS_PER_WORD_ARC = 15  # a rough size of the finished graph, from English trigrams
_BY_EPSILON = 0  # a way of entering a state; any other is a transition + 1


@dataclass(frozen=True, eq=False)
class DecodingGraph:
    """State 0 is the start. A state is non-emitting, or stands for a stay in an HMM state and the way out.

    An arc's KIND is its target's transition, or -1 - level for a non-emitting target, where arcs between such
    states always raise the level. Its WEIGHT, the bits of a float32, is that of the lexicon and the LM. Its
    SYMBOL is 2 * variant + (silence follows) if it ends a word, and otherwise NO_SYMBOL.
    """

    arc_offsets: np.ndarray  # int32 [states + 1]
    arcs: np.ndarray  # int32 [arcs, 4]: TARGET, WEIGHT, KIND, SYMBOL
    final: np.ndarray  # float32 [states]
    symbol_words: np.ndarray  # [symbols]: the word that each ends
    symbol_weights: np.ndarray  # [symbols]: the log-probability of that pronunciation and of what follows it
    start_weights: np.ndarray  # [2]: the log-probabilities of starting without silence, and with it
    log_corrections: np.ndarray  # as in the `PronunciationTable`
    words: tuple[str, ...]
    notes: dict[str, Any]  # for the report
    whole_model: WordScorer | None = None  # to rescore lattices with, if the graph holds a pruned language model
    is_grammar: bool = False  # if so, a sentence cannot begin anew at any pause

    def entry(self) -> cache.Entry:
        """The graph as the cache stores it."""
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        if self.whole_model:
            arrays |= self.whole_model.arrays()
        kind = {"is_pruned": bool(self.whole_model), "is_grammar": self.is_grammar}
        return arrays, {"words": self.words, "notes": self.notes, **kind}

    @classmethod
    def from_entry(cls, entry: cache.Entry) -> "DecodingGraph":
        """The inverse of `entry`."""
        arrays, header = entry
        return cls(
            **{field.name: arrays[field.name] for field in fields(cls) if field.name in arrays},
            words=tuple(header["words"]),
            notes=header["notes"],
            whole_model=WordScorer.from_arrays(arrays) if header["is_pruned"] else None,
            is_grammar=header["is_grammar"],
        )


class _Layout(NamedTuple):
    """The fields of a `DecodingGraph` that the search walks."""

    arc_offsets: np.ndarray
    arcs: np.ndarray
    final: np.ndarray


def graph_path(folder: Path, model: Model, settings: GraphSettings, *language: object) -> Path:
    """Where the graph is cached. `language` must identify the lexicon and the grammar."""
    key = cache.digest(
        VERSION,
        choose_engine(settings.engine).name,
        model.tree.digest,
        model.topology.successors,
        model.topology.phones,
        model.silence_probability,
        astuple(model.edge_silence),
        settings.ngrams,
        *language,
    )
    return folder / "graphs" / key


def compile_graph(model: Model, acceptor: Acceptor, settings: GraphSettings) -> DecodingGraph:
    """The decoding graph of `acceptor`, every word of which must be in the model's lexicon in some written form.

    Raises:
        UserError: The graph would pass `settings.max_arcs`, or its engine does not import.
    """
    if len(acceptor.label) * _ARCS_PER_WORD_ARC > settings.max_arcs:
        raise UserError(
            f"The language model has {len(acceptor.label)} arcs, and its graph would pass the limit graph.max_arcs="
            f"{settings.max_arcs}. Lower graph.ngrams, or raise the limit if there is memory."
        )
    engine = choose_engine(settings.engine)
    words = tuple(model.lexicon.lookup(word) or word for word in acceptor.words)
    table = PronunciationTable.for_model(words, model)
    composed = _compose(engine, model, table, acceptor, settings.max_arcs)

    # Each variant has two symbols: without silence after it, then with.
    symbol_words = table.variant_words.repeat(2)
    silence = table.silence_after[:, None]
    symbol_weights = table.log_probability[:, None] + np.log(np.hstack([1 - silence, silence]))
    layout = _lay_out(composed, word_symbols=len(symbol_words))
    return DecodingGraph(
        arc_offsets=layout.arc_offsets,
        arcs=layout.arcs,
        final=layout.final,
        symbol_words=symbol_words,
        symbol_weights=symbol_weights.ravel(),
        start_weights=np.log([1 - table.silence_at_start, table.silence_at_start]),
        log_corrections=table.log_corrections,
        words=words,
        notes={"engine": engine.name, "states": len(layout.final), "arcs": len(layout.arcs), "words": len(words)},
    )


def _compose(engine: Engine, model: Model, table: PronunciationTable, acceptor: Acceptor, max_arcs: int) -> Fst:
    """H∘C∘L∘G. Inputs are transitions + FIRST, or PASS. An arc with PASS has its symbol + 1 as output, or 0.

    The symbols are inputs while the graph is determinised, and outputs while it is composed, so that C and H need
    a loop for PASS alone. One name holds each graph in turn, so that the one before is freed.
    """
    grammar = grammar_fst(acceptor)
    grammar_symbols = max(int(grammar.ilabel.max(initial=0)) - len(acceptor.words), 0)
    context = context_fst(table, model, max_arcs)

    after_units = FIRST + len(model.topology.phones) * POSITIONS
    fst = engine.compose(lexicon_fst(table, after_units, grammar_symbols), grammar)
    fst = _symbols_to_output(engine.determinize(fst), first_symbol=after_units)

    after_hmms = FIRST + len(context.hmms)
    fst = _symbols_to_input(engine.compose(context.fst, fst), first_symbol=after_hmms)
    fst = _symbols_to_output(engine.determinize(fst), first_symbol=after_hmms)

    fst = engine.compose(hmm_fst(context.hmms, model), fst)
    if not engine.merges_cycles:  # which HMMs may have; those that begin with the same pdfs then stay apart
        return fst
    after_transitions = FIRST + model.transitions.numel()
    fst = _symbols_to_input(fst, first_symbol=after_transitions)
    return _symbols_to_output(engine.determinize(fst), first_symbol=after_transitions)


def _symbols_to_output(fst: Fst, first_symbol: int) -> Fst:
    """The input first_symbol + s becomes PASS with the output s + 1. Other arcs have no output."""
    is_symbol = fst.ilabel >= first_symbol
    outputs = np.where(is_symbol, fst.ilabel - first_symbol + 1, EPSILON)
    return replace(fst, ilabel=np.where(is_symbol, PASS, fst.ilabel), olabel=outputs)


def _symbols_to_input(fst: Fst, first_symbol: int) -> Fst:
    """An acceptor, in which an arc that had the output s + 1 has the label first_symbol + s."""
    labels = np.where(fst.olabel != EPSILON, fst.olabel - 1 + first_symbol, fst.ilabel)
    return replace(fst, ilabel=labels, olabel=labels)


def _lay_out(fst: Fst, word_symbols: int) -> _Layout:
    """Move the labels from arcs to states: one state for each way of entering an old one.

    A state that is entered by transitions 4 and 7 becomes two, each with a copy of its arcs. If it has many arcs
    it is a hub: they stand once, on a third, non-emitting state, to which the two have an epsilon.
    """
    # A new state's key is old state * way_count + way of entering it. The start's is 0.
    way = np.where(fst.ilabel == PASS, _BY_EPSILON, fst.ilabel - FIRST + 1)
    way_count = int(way.max()) + 1
    keys = np.append(fst.target.astype(np.int64) * way_count + way, 0)
    out_degree = np.bincount(fst.source, minlength=len(fst.final))
    ways_in = np.bincount(np.unique(keys) // way_count, minlength=len(fst.final))
    is_hub = (ways_in > 1) & (out_degree > _COPIED_ARCS)
    keys, new_target = np.unique(np.append(keys, np.flatnonzero(is_hub) * way_count), return_inverse=True)
    old_state, entered_by = np.divmod(keys, way_count)
    emits = entered_by != _BY_EPSILON
    leads_to_hub = is_hub[old_state] & emits

    arc_counts = np.where(leads_to_hub, 1, out_degree[old_state])
    source, nth_arc = expand(arc_counts)
    old_arc = np.argsort(fst.source, kind="stable")[offsets_of(out_degree)[old_state[source]] + nth_arc]
    arcs = np.empty((len(old_arc), 4), np.int32)
    arcs[:, TARGET] = new_target[old_arc]
    arcs.view(np.float32)[:, WEIGHT] = fst.weight[old_arc]
    # Only the symbols of words are kept: those of the start and of G are numbered after them.
    arcs[:, SYMBOL] = np.where(fst.olabel <= word_symbols, fst.olabel - 1, NO_SYMBOL)[old_arc]

    to_hub = leads_to_hub[source]
    arcs[to_hub, TARGET] = np.searchsorted(keys, old_state[source[to_hub]] * way_count)
    arcs[to_hub, WEIGHT] = 0
    arcs[to_hub, SYMBOL] = NO_SYMBOL

    between_non_emitting = ~emits[source] & ~emits[arcs[:, TARGET]]
    levels = _levels(source[between_non_emitting], arcs[between_non_emitting, TARGET], state_count=len(keys))
    arcs[:, KIND] = np.where(emits, entered_by - 1, -1 - levels)[arcs[:, TARGET]]
    return _Layout(
        arc_offsets=offsets_of(arc_counts).astype(np.int32),
        arcs=arcs,
        final=np.where(leads_to_hub, -np.inf, fst.final[old_state]).astype(np.float32),
    )


def _levels(source: np.ndarray, target: np.ndarray, state_count: int) -> np.ndarray:
    """The length of the longest path to each state, in a graph with no cycle."""
    levels = np.zeros(state_count, np.int32)
    depth = 0
    while len(source):
        depth += 1
        levels[target] = depth
        goes_deeper = levels[source] == depth
        source, target = source[goes_deeper], target[goes_deeper]
    return levels
