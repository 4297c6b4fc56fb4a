"""With a wide beam, every pair of engines finds what the enumeration of sentences finds."""

import numpy as np
import pytest

from gmmhmm.graph.decoding import compile_graph
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.lm.acceptor import word_loop
from gmmhmm.lm.grammar.grammar import read_grammar
from gmmhmm.search.lattice import sweeps, word_arcs
from gmmhmm.search.lattice.hypotheses import nbest
from tests.search.small import (
    GRAPH_ENGINES,
    SEARCH_ENGINES,
    WIDE,
    ExhaustiveSearch,
    random_scores,
    search,
    small_imported_model,
    small_model,
)

AMBIGUOUS = "public <s> = /2/ to <x> | /1/ to tool | /3/ to* (/1/ two | /2/ ooh)+; <x> = /1/ tool | /4/ ooh [tool];"
NULLABLE = "public <s> = ([to] | [ooh]) ([tool] | [ooh])* [two];"
# The model, the language, the longest utterance, and the most words that fit into it.
CASES = {
    "monophones": ({"triphones": False}, "trigram", 11, 5),
    "triphones": ({}, "trigram", 11, 5),
    "word loop": ({}, "loop", 11, 5),
    "ambiguous": ({}, AMBIGUOUS, 13, 6),
    "nullable": ({}, NULLABLE, 11, 5),
    "bakis": ({"states": 3, "shape": "bakis", "silence_states": 5}, "trigram", 11, 5),
    "ergodic": ({"states": 3, "shape": "ergodic", "silence_states": 4}, "trigram", 11, 5),
    "imported": ({"asks_beside_silence": False}, "trigram", 11, 5),
    "imported, with silence in context": ({"asks_beside_silence": True}, "loop", 11, 5),
    "one state": ({"states": 1, "silence_states": 1}, "trigram", 5, 5),
}


@pytest.fixture(scope="module", params=CASES)
def case(request, trigram, tmp_path_factory):
    shape, language, frames, most_words = CASES[request.param]
    model = (small_imported_model if "imported" in request.param else small_model)(**shape)
    if language in ("trigram", "loop"):
        acceptor = trigram.acceptor() if language == "trigram" else word_loop(model.lexicon.entries)
    else:
        path = tmp_path_factory.mktemp("grammar") / "g.gram"
        path.write_text(language)
        acceptor = read_grammar(path).acceptor()
    utterances = [random_scores(model, frames - seed % 3, seed) for seed in range(8)]
    exhaustive = ExhaustiveSearch(model, acceptor, most_words)
    return model, acceptor, utterances, exhaustive, [exhaustive(scores) for scores in utterances]


def within_beam(ranked):
    floor = max(ranked.values()) - WIDE.lattice_beam + 0.01
    return {text: score for text, score in ranked.items() if score > floor}


def sentence_scores(states, graph):
    best = [{(): 0.0}, *({} for _ in states.frames[1:])]
    for source, target, symbol, weight in zip(states.source, states.target, states.symbol, states.weights(WIDE)):
        for words, score in best[source].items():
            longer = words if symbol < 0 else (*words, graph.words[graph.symbol_words[symbol]])
            best[target][longer] = max(best[target].get(longer, -np.inf), score + weight)
    return {" ".join(words): score for words, score in best[-1].items()}


@pytest.mark.parametrize("search_engine", SEARCH_ENGINES)
@pytest.mark.parametrize("graph_engine", GRAPH_ENGINES)
def test_best_path_and_lattice_are_exact(case, graph_engine, search_engine):
    model, acceptor, utterances, exhaustive, rankings = case
    graph = compile_graph(model, acceptor, GraphSettings(graph_engine))
    weights = WIDE.lm_weight, WIDE.insertion_penalty
    for states, (ranked, pdfs, word_positions) in zip(search(graph, model, utterances, search_engine), rankings):
        text, total = next(iter(ranked.items()))
        links = sweeps.best_links(states.source, states.target, states.weights(WIDE))
        transitions = states.transition[states.target[links]]
        assert states.complete
        assert states.weights(WIDE)[links].sum() == pytest.approx(total, abs=2e-3)
        assert model.transition_pdfs[transitions[transitions >= 0]].tolist() == pdfs.tolist()

        lattice = states.words(graph, model, WIDE)
        words = lattice.best(*weights)
        assert [word.label for word in words] == text.split()
        frames = [np.flatnonzero(word_positions == position)[[0, -1]] + [0, 1] for position in range(len(words))]
        times = model.front_end.boundary_times(np.ravel(frames))
        assert [time for word in words for time in (word.start, word.end)] == pytest.approx(times.tolist())
        arcs = sweeps.best_links(lattice.source, lattice.target, lattice.weights(*weights))
        assert lattice.language[arcs].sum() == pytest.approx(exhaustive.language[tuple(text.split())], abs=2e-3)

        found = {hypothesis.text: hypothesis.score for hypothesis in nbest(lattice, 1000, *weights)}
        assert found[text] == pytest.approx(total, abs=2e-3)
        assert all(score <= ranked[other] + 2e-3 for other, score in found.items())
        near = within_beam(ranked)
        held = sentence_scores(states, graph)
        assert {other: held.get(other) for other in near} == pytest.approx(near, abs=2e-3)

        occupancy = states.occupancy(model, WIDE)
        assert np.bincount(occupancy.frames, occupancy.weights) == pytest.approx(np.ones(len(pdfs)), abs=0.02)


def test_words_lose_a_sentence_only_where_partial_words_are_recombined(case, monkeypatch):
    def keep_every_origin(partials, count, partial, previous_words):
        for index in range(count):
            if (partials[index].origin, partials[index].symbol) == (partial.origin, partial.symbol):
                partials[index] = max(partials[index], partial, key=lambda other: other.score)
                return count
        partials[count] = partial
        return count + 1

    def collect(*arguments, uncompiled=word_arcs._collect.py_func):
        return uncompiled(*arguments[:-2], *(array.view(np.recarray) for array in arguments[-2:]))

    monkeypatch.setattr(word_arcs, "_recombine", keep_every_origin)
    monkeypatch.setattr(word_arcs, "_begin_word", word_arcs._begin_word.py_func)
    monkeypatch.setattr(word_arcs, "_collect", collect)
    monkeypatch.setattr(word_arcs, "_MAX_PARTIALS", 50)
    model, acceptor, utterances, _, rankings = case
    graph = compile_graph(model, acceptor, GraphSettings("openfst"))
    for states, ranking in zip(search(graph, model, utterances, "native"), rankings):
        lattice = states.words(graph, model, WIDE)
        near = within_beam(ranking.scores)
        found = {h.text: h.score for h in nbest(lattice, len(near), WIDE.lm_weight, WIDE.insertion_penalty)}
        assert found == pytest.approx(near, abs=2e-3)
