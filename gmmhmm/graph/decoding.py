"""The decoding graph: H∘C∘L∘G, laid out for the search, and cached."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gmmhmm import cache
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.topology import POSITIONS
from gmmhmm.errors import UserError
from gmmhmm.graph.engines.choice import choose_engine
from gmmhmm.graph.engines.interface import Engine
from gmmhmm.graph.fst import Fst
from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.graph.transducers import FIRST, PASS, context_fst, grammar_fst, hmm_fst, lexicon_fst
from gmmhmm.kernels.ragged import expand, offsets_of
from gmmhmm.lm.acceptor import Acceptor

VERSION = 1  # part of every cache key; raise it when the layout or the recipe changes

TARGET, WEIGHT, KIND, SYMBOL = range(4)
NO_SYMBOL = -1

_COPIED_ARCS = 8  # a state with no more arcs than this is copied for each way of entering it
_ARCS_PER_WORD_ARC = 15  # a rough size of the finished graph, from English trigrams


@dataclass(frozen=True, eq=False)
class DecodingGraph:
    """State 0 is the start. A state is non-emitting, or stands for a stay in an HMM state and the way out.

    An arc's KIND is its target's transition, or -1 - level for a non-emitting target, where arcs between such
    states always raise the level. Its WEIGHT, the bits of a float32, is that of the lexicon and the LM.
    """

    arc_offsets: np.ndarray  # int32 [states + 1]
    arcs: np.ndarray  # int32 [arcs, 4]: TARGET, WEIGHT, KIND, SYMBOL
    final: np.ndarray  # float32 [states]
    symbol_words: np.ndarray  # [symbols]: the word that each ends
    symbol_weights: np.ndarray  # [symbols]: the log-probability of that pronunciation and of what follows it
    words: tuple[str, ...]
    notes: dict  # for the report

    def entry(self) -> cache.Entry:
        arrays = {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        return arrays, {"words": self.words, "notes": self.notes}

    @classmethod
    def from_entry(cls, entry: cache.Entry) -> "DecodingGraph":
        arrays, notes = entry
        return cls(**arrays, words=tuple(notes["words"]), notes=notes["notes"])


def graph_path(folder: Path, model: Model, settings: GraphSettings, *language: object) -> Path:
    """Where the graph is cached. `language` must identify the lexicon and the grammar."""
    structure = (model.tree.digest, model.topology.successors, model.topology.phones)
    engine = choose_engine(settings.engine).name
    return folder / "graphs" / cache.digest(VERSION, engine, *structure, model.silence_probability, *language)


def compile_graph(model: Model, acceptor: Acceptor, settings: GraphSettings) -> DecodingGraph:
    """Every word of `acceptor` must be in the model's lexicon, in some written form."""
    if len(acceptor.label) * _ARCS_PER_WORD_ARC > settings.max_arcs:
        raise UserError(
            f"The language model has {len(acceptor.label)} arcs, and its graph would pass the limit graph.max_arcs="
            f"{settings.max_arcs}. Shrink it with `gmmhmm lm prune`, or raise the limit if there is memory."
        )
    engine = choose_engine(settings.engine)
    words = tuple(model.lexicon.lookup(word) or word for word in acceptor.words)
    vocabulary = PronunciationTable.of(words, model.lexicon, model.topology, model.silence_probability)
    composed = _compose(engine, model, vocabulary, acceptor, settings.max_arcs)
    variant_words = expand(np.diff(vocabulary.first_variant))[0]
    silence = vocabulary.silence_after[:, None]
    weights = vocabulary.log_probability[:, None] + np.log(np.hstack([1 - silence, silence]))
    arc_offsets, arcs, final = _lay_out(composed, 2 * len(variant_words))
    notes = {"engine": engine.name, "states": len(final), "arcs": len(arcs), "words": len(words)}
    return DecodingGraph(arc_offsets, arcs, final, variant_words.repeat(2), weights.ravel(), words, notes)


def _compose(engine: Engine, model: Model, vocabulary: PronunciationTable, acceptor: Acceptor, max_arcs: int) -> Fst:
    """Inputs are transitions + FIRST, or PASS. An arc with PASS has its symbol + 1 as output, or 0."""

    def split(fst: Fst, first_symbol: int) -> Fst:
        is_symbol = fst.ilabel >= first_symbol
        symbols = np.where(is_symbol, fst.ilabel - first_symbol + 1, 0)
        return replace(fst, ilabel=np.where(is_symbol, PASS, fst.ilabel), olabel=symbols)

    def merged(fst: Fst, first_symbol: int) -> Fst:
        labels = np.where(fst.olabel > 0, fst.olabel - 1 + first_symbol, fst.ilabel)
        return replace(fst, ilabel=labels, olabel=labels)

    grammar = grammar_fst(acceptor)
    first_symbol = FIRST + len(model.topology.phones) * POSITIONS
    grammar_symbols = max(int(grammar.ilabel.max(initial=0)) - len(acceptor.words), 0)
    context = context_fst(vocabulary, model, max_arcs)
    fst = engine.compose(lexicon_fst(vocabulary, first_symbol, grammar_symbols), grammar)
    fst = split(engine.determinize(fst), first_symbol)
    first_symbol = FIRST + len(context.hmms)
    fst = merged(engine.compose(context.fst, fst), first_symbol)
    fst = split(engine.determinize(fst), first_symbol)
    fst = engine.compose(hmm_fst(context.hmms, model), fst)
    if not engine.merges_cycles:  # which HMMs may have; those that begin with the same pdfs then stay apart
        return fst
    first_symbol = FIRST + model.transitions.numel()
    fst = merged(fst, first_symbol)
    return split(engine.determinize(fst), first_symbol)


def _lay_out(fst: Fst, word_symbols: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Move the labels from arcs to states: one state for each way of entering an old one."""
    way = np.where(fst.ilabel == PASS, 0, fst.ilabel - FIRST + 1)  # transition + 1, or 0 for none
    base, count = int(way.max()) + 1, len(fst.final)
    keys = np.append(fst.target.astype(np.int64) * base + way, 0)
    degree = np.bincount(fst.source, minlength=count)
    ways_in = np.bincount(np.unique(keys) // base, minlength=count)
    is_hub = (ways_in > 1) & (degree > _COPIED_ARCS)  # its arcs stand once, behind an epsilon
    keys, target = np.unique(np.append(keys, np.flatnonzero(is_hub) * base), return_inverse=True)
    old, entered_by = np.divmod(keys, base)
    via_hub = is_hub[old] & (entered_by > 0)

    sizes = np.where(via_hub, 1, degree[old])
    state, nth = expand(sizes)
    arc = np.argsort(fst.source, kind="stable")[offsets_of(degree)[old[state]] + nth]
    arcs = np.empty((len(arc), 4), np.int32)
    arcs[:, TARGET], arcs.view(np.float32)[:, WEIGHT] = target[arc], fst.weight[arc]
    arcs[:, SYMBOL] = np.where(fst.olabel <= word_symbols, fst.olabel - 1, NO_SYMBOL)[arc]
    to_hub = via_hub[state]
    arcs[to_hub, TARGET] = np.searchsorted(keys, old[state[to_hub]] * base)
    arcs[to_hub, WEIGHT], arcs[to_hub, SYMBOL] = 0, NO_SYMBOL

    silent = (entered_by[state] == 0) & (entered_by[arcs[:, TARGET]] == 0)
    levels = _levels(state[silent], arcs[silent, TARGET], len(keys))
    arcs[:, KIND] = np.where(entered_by > 0, entered_by - 1, -1 - levels)[arcs[:, TARGET]]
    return (offsets_of(sizes).astype(np.int32), arcs, np.where(via_hub, -np.inf, fst.final[old]).astype(np.float32))


def _levels(source: np.ndarray, target: np.ndarray, count: int) -> np.ndarray:
    """The length of the longest path to each state, in a graph with no cycle."""
    levels, depth = np.zeros(count, np.int32), 0
    while len(source):
        depth += 1
        levels[target] = depth
        deeper = levels[source] == depth
        source, target = source[deeper], target[deeper]
    return levels
