"""Tiny random models, and a search for their best paths that knows nothing of composition or beam search."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
import torch

from gmmhmm.acoustic.model import EdgeSilence, Model
from gmmhmm.acoustic.settings import TopologySettings
from gmmhmm.acoustic.topology import UNUSED, is_speech, make_topology
from gmmhmm.acoustic.tree import LEAF, LEFT, LEFT_UNIT, POSITION, RIGHT, RIGHT_UNIT, Tree
from gmmhmm.features.front_end import FrontEnd
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.graph.transcript import transcript_graphs
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronunciations import Pronunciation
from gmmhmm.search.decoder.decoder import Decoder
from gmmhmm.search.settings import SearchSettings

GRAPH_ENGINES = ["openfst", pytest.param("k2", marks=pytest.mark.k2)]
SEARCH_ENGINES = ["native", pytest.param("k2", marks=pytest.mark.k2)]
WIDE = SearchSettings(lm_weight=1.7, insertion_penalty=0.4, beam=1000.0, max_active=10**6, lattice_beam=8.0)

# `to` and `two` sound alike, and begin `tool`.
LEXICON = Lexicon(
    {
        "to": (Pronunciation(("T", "U")),),
        "two": (Pronunciation(("T", "U"), 1.0, 0.3),),
        "tool": (Pronunciation(("T", "U", "L")), Pronunciation(("T", "L"), 0.4)),
        "ooh": (Pronunciation(("U",), 1.0, 0.7),),
    }
)
# `to ooh` is listed, but is likelier by back-off.
ARPA = """\\data\\
ngram 1=6
ngram 2=5
ngram 3=2
\\1-grams:
-99 <s> -0.2
-0.7 </s>
-0.6 to -0.3
-0.8 two -0.1
-0.7 tool -0.25
-0.9 ooh
\\2-grams:
-0.3 <s> two -0.15
-0.2 to tool -0.2
-1.9 to ooh
-0.4 two to
-0.2 tool </s>
\\3-grams:
-0.1 <s> two to
-0.1 to tool </s>
\\end\\
"""


def small_model(triphones=True, states=2, shape="linear", silence_states=2):
    random = np.random.default_rng(1)
    topology, _ = make_topology(("L", "T", "U"), TopologySettings(states, shape, silence_states=silence_states))
    tree = Tree.monophone(topology)
    if triphones:
        nodes, roots = tree.nodes.tolist(), tree.roots.tolist()
        for root in np.flatnonzero(is_speech(topology.root_phones)).tolist():
            node = root
            for key in random.permutation([LEFT, RIGHT, POSITION]):
                nodes += [[LEAF, len(roots), 0, 0], [LEAF, root, 0, 0]]
                yes, no = len(nodes) - 2, len(nodes) - 1
                nodes[node] = [key, random.integers(3), yes, no]
                node = no
                roots.append(root)
        questions = np.array([[1, 0, 0, 1, 0], [0, 1, 1, 0, 0], [0, 0, 0, 1, 1]], bool)
        tree = Tree(np.array(nodes), questions, np.array(roots))
    allowed = topology.successors[tree.roots] != UNUSED
    moves = random.uniform(0.2, 1, allowed.shape) * allowed
    transitions = torch.from_numpy(moves / moves.sum(1, keepdims=True))
    occupancy = torch.ones(tree.pdf_count)
    return Model(
        FrontEnd.with_deltas(FeatureSettings(sample_rate=16000)), topology, tree, transitions, None, occupancy, LEXICON
    )


def small_imported_model(asks_beside_silence):
    """With all that only imported models have."""
    plain = small_model(triphones=False, states=3, shape="bakis")
    random = np.random.default_rng(2)
    nodes, roots = plain.tree.nodes.tolist(), plain.tree.roots.tolist()
    for root in np.flatnonzero(is_speech(plain.topology.root_phones) | asks_beside_silence).tolist():
        node = root
        for key in random.permutation([LEFT_UNIT, RIGHT_UNIT, POSITION]):
            nodes += [[LEAF, len(roots), 0, 0], [LEAF, root, 0, 0]]
            nodes[node] = [key, random.integers(8), len(nodes) - 2, len(nodes) - 1]
            node = len(nodes) - 1
            roots.append(root)
    pdfs = random.permutation(len(roots)) % 25
    tree = Tree(np.array(nodes), random.random((8, 21)) < 0.4, np.array(roots), shared_pdfs=pdfs)
    allowed = plain.topology.successors[tree.roots] != UNUSED
    moves = random.uniform(0.2, 1, allowed.shape) * allowed
    corrections = {"to": (2.5, 0.6), "two": (0.3, 1.2), "tool": (1.0, 0.5), "ooh": (1.0, 1.0)}
    entries = {
        word: tuple(
            Pronunciation(v.phones, v.probability, v.silence_after or 0.4, *corrections[word]) for v in variants
        )
        for word, variants in LEXICON.entries.items()
    }
    return replace(
        plain,
        tree=tree,
        transitions=torch.from_numpy(moves / moves.sum(1, keepdims=True)),
        lexicon=Lexicon(entries),
        edge_silence=EdgeSilence(at_start=0.8, end_after_silence=0.9, end_after_speech=0.3),
        branch_weight=2.0,
    )


def random_scores(model, frames, seed):
    scores = np.random.default_rng(seed).normal(-60, 4, (frames, model.tree.pdf_count))
    return torch.from_numpy(scores.astype(np.float32))


def search(graph, model, utterances, engine, settings=WIDE):
    offsets = np.cumsum([0, *map(len, utterances)])
    return Decoder(graph, model).search_scores(torch.cat(utterances), offsets, replace(settings, engine=engine))


def sentences(acceptor, most_words):
    """The best weight of every sentence, by walking every path."""
    found = defaultdict(lambda: -np.inf)
    pending = [(0, (), 0.0)]
    while pending:
        state, words, weight = pending.pop()
        if acceptor.final[state] > -np.inf:
            found[words] = max(found[words], weight + float(acceptor.final[state]))
        for arc in np.flatnonzero(acceptor.source == state):
            longer = (*words, acceptor.words[acceptor.label[arc] - 1]) if acceptor.label[arc] else words
            if len(longer) <= most_words:
                pending.append((acceptor.target[arc], longer, weight + float(acceptor.weight[arc])))
    return dict(found)


class Ranking(NamedTuple):
    scores: dict  # of each possible sentence, best first
    pdfs: np.ndarray  # of each frame on the best path
    word_positions: np.ndarray  # likewise


class ExhaustiveSearch:
    """Aligns every sentence to the scores through its own transcript graph."""

    def __init__(self, model, acceptor, most_words):
        self.model = model
        self.language = sentences(acceptor, most_words)
        table = PronunciationTable.for_model(list(model.lexicon.entries), model)
        numbers = [table.numbers(words) for words in self.language]
        self.graphs = transcript_graphs(numbers, table, model.topology, context=model.neighbours)

    def __call__(self, scores, settings=WIDE):
        graphs = self.graphs
        pdfs = graphs.pdfs(self.model.tree)
        sources, targets = graphs.sources, graphs.targets
        weights = graphs.weights(self.model, settings.lm_weight).astype(np.float64)
        alphas = [np.full(len(pdfs), -np.inf)]
        alphas[0][graphs.state_offsets[:-1]] = 0
        for row in [*scores.double().numpy(), None]:
            alpha = np.full(len(pdfs), -np.inf)
            np.maximum.at(alpha, targets, alphas[-1][sources] + weights)
            alphas.append(alpha if row is None else alpha + np.where(pdfs >= 0, row[pdfs], -np.inf))
        ends = graphs.state_offsets[1:] - 1
        language = np.array([w - settings.insertion_penalty * len(words) for words, w in self.language.items()])
        totals = alphas[-1][ends] + settings.lm_weight * language
        path = [ends[totals.argmax()]]
        for alpha in alphas[-2:0:-1]:
            arcs = np.flatnonzero(targets == path[-1])
            path.append(sources[arcs[(alpha[sources[arcs]] + weights[arcs]).argmax()]])
        texts = [" ".join(words) for words in self.language]
        ranked = {texts[i]: totals[i] for i in np.argsort(-totals) if totals[i] > -np.inf}
        states = path[:0:-1]
        return Ranking(scores=ranked, pdfs=pdfs[states], word_positions=graphs.words[states])
