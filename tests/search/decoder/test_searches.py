from dataclasses import replace

import numpy as np
import pytest
import torch

from gmmhmm.errors import UserError
from gmmhmm.graph.decoding import compile_graph
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.lm.acceptor import Acceptor
from gmmhmm.search.decoder import beam
from gmmhmm.search.decoder.decoder import Decoder
from gmmhmm.search.lattice import sweeps
from gmmhmm.search.lattice.hypotheses import nbest
from tests.search.small import SEARCH_ENGINES, WIDE, random_scores, search, small_model

WEIGHTS = WIDE.lm_weight, WIDE.insertion_penalty


@pytest.fixture(scope="module")
def model():
    return small_model()


@pytest.fixture(scope="module")
def graph(model, trigram):
    return compile_graph(model, trigram.acceptor(), GraphSettings("openfst"))


def best_score(states, settings=WIDE):
    return sweeps.forward(states.source, states.target, states.weights(settings), best_only=True)[-1]


def one_sentence(model, *words):
    steps = np.arange(len(words), dtype=np.int32)
    final = np.append(np.full(len(words), -np.inf), 0).astype(np.float32)
    acceptor = Acceptor(words, steps, steps + 1, steps + 1, np.zeros(len(words), np.float32), final)
    return compile_graph(model, acceptor, GraphSettings("openfst"))


def test_pruning_and_growing_the_buffers_changes_nothing(model, graph, monkeypatch):
    utterances = [random_scores(model, 300, seed) for seed in range(3)]
    roomy = search(graph, model, utterances, "native")
    sizes = []
    make_room = beam.BeamSearch._make_room

    def counted(self, limits):
        sizes.append(len(self._memory.links))
        return make_room(self, limits)

    monkeypatch.setattr(beam, "_FIRST_ROOM", 8)
    monkeypatch.setattr(beam.BeamSearch, "_make_room", counted)
    for expected, found in zip(roomy, search(graph, model, utterances, "native")):
        for name, column in vars(expected).items():
            np.testing.assert_allclose(getattr(found, name), column, atol=1e-3, err_msg=name)
    assert len(sizes) > len(set(sizes)) > 3  # it both grew, and pruned without growing


def test_too_many_links_narrow_the_lattice_but_keep_the_best_path(model, graph, monkeypatch):
    utterances = [random_scores(model, 300, 0)]
    settings = replace(WIDE, lattice_beam=40.0)
    (whole,) = search(graph, model, utterances, "native", settings)
    monkeypatch.setattr(beam, "_FIRST_ROOM", 1024)
    monkeypatch.setattr(beam, "_MOST_LINKS", 3000)
    (narrow,) = search(graph, model, utterances, "native", settings)
    assert len(narrow.source) < len(whole.source) / 4
    assert best_score(narrow) == pytest.approx(best_score(whole), abs=1e-2)


@pytest.mark.parametrize("engine", SEARCH_ENGINES)
@pytest.mark.parametrize("limit", [{"beam": 4.0}, {"max_active": 10}, {"lattice_beam": 5.0}])
def test_each_limit_prunes(model, graph, engine, limit):
    utterances = [random_scores(model, 80, 0)]
    loose = replace(WIDE, beam=40.0, lattice_beam=30.0)
    utterances[0][-20:, model.silent_pdfs] += 30  # so that every search ends: a partial path pays no final weight
    (whole,) = search(graph, model, utterances, engine, loose)
    (pruned,) = search(graph, model, utterances, engine, replace(loose, **limit))
    assert len(pruned.source) < 0.7 * len(whole.source)
    assert pruned.complete
    assert best_score(pruned) <= best_score(search(graph, model, utterances, engine, WIDE)[0]) + 1e-2


@pytest.mark.parametrize("engine", SEARCH_ENGINES)
def test_no_lattice_beam_leaves_the_best_path(model, graph, engine):
    utterances = [random_scores(model, 400, 0)]
    narrow = replace(WIDE, lattice_beam=0.0)
    (whole,) = search(graph, model, utterances, engine, WIDE)
    (single,) = search(graph, model, utterances, engine, narrow)
    assert single.words(graph, model, narrow).text(*WEIGHTS) == whole.words(graph, model, WIDE).text(*WEIGHTS)


@pytest.mark.parametrize("engine", SEARCH_ENGINES)
def test_huge_scores_shift_the_total_and_nothing_else(model, graph, engine):
    scores = random_scores(model, 200, 0).round()
    usual, huge = search(graph, model, [scores, scores - 1e5], engine)
    assert best_score(huge) + 200 * 1e5 == pytest.approx(best_score(usual), abs=2)


@pytest.mark.parametrize("engine", SEARCH_ENGINES)
def test_an_utterance_too_short_for_the_grammar_gives_its_best_partial_path(engine):
    model = small_model(triphones=False)
    graph = one_sentence(model, "ooh", "to", "tool")
    pdfs = {phone: [2 * number, 2 * number + 1] for number, phone in enumerate(model.topology.phones)}
    spoken = [pdf for phone in "UTUTUL" for pdf in pdfs[phone]]
    scores = 30.0 * torch.eye(model.tree.pdf_count)[spoken]
    cut, whole = search(graph, model, [scores[:7], scores], engine)
    assert (cut.complete, whole.complete) == (False, True)
    assert cut.words(graph, model, WIDE).text(*WEIGHTS) == "ooh to"
    assert whole.words(graph, model, WIDE).text(*WEIGHTS) == "ooh to tool"


@pytest.mark.parametrize("engine", SEARCH_ENGINES)
def test_an_utterance_longer_than_every_path_gives_none(engine):
    model = small_model(triphones=False)
    transitions = model.transitions.clone()
    transitions[:, 0] = transitions[:2] = 0  # no self-loops, and no silence
    model = replace(model, transitions=transitions)
    found = search(one_sentence(model, "to"), model, [random_scores(model, n, 0) for n in (9, 4)], engine)
    assert found[0] is None and found[1].complete


@pytest.mark.k2
def test_the_engines_agree_across_batches(model, graph, monkeypatch):
    monkeypatch.setattr("gmmhmm.search.decoder.k2_search._BATCH_FRAMES", 200)
    utterances = [random_scores(model, frames, frames) for frames in (30, 150, 2, 90, 91, 240, 17)]
    for pair in zip(*(search(graph, model, utterances, engine) for engine in ("native", "k2"))):
        native, k2 = (nbest(states.words(graph, model, WIDE), 3, *WEIGHTS) for states in pair)
        assert [h.text for h in k2] == [h.text for h in native]
        assert [h.score for h in k2] == pytest.approx([h.score for h in native], abs=1e-2)


@pytest.mark.k2
def test_k2_refuses_a_large_graph_and_auto_avoids_it(model, graph, monkeypatch):
    assert [Decoder(graph, model).engine(WIDE, device) for device in ("cpu", "cuda")] == ["native", "k2"]
    monkeypatch.setattr("gmmhmm.search.decoder.k2_search.MAX_ARCS", len(graph.arcs) // 2)
    assert Decoder(graph, model).engine(WIDE, "cuda") == "native"
    with pytest.raises(UserError, match=r"search\.engine=native"):
        Decoder(graph, model).engine(replace(WIDE, engine="k2"), "cpu")


def test_without_k2_auto_is_native_and_k2_is_refused(model, graph, monkeypatch):
    monkeypatch.setattr("gmmhmm.graph.engines.choice.k2_available", lambda: False)
    assert Decoder(graph, model).engine(WIDE, "cuda") == "native"
    with pytest.raises(UserError, match=r"search\.engine=k2 needs k2"):
        Decoder(graph, model).engine(replace(WIDE, engine="k2"), "cpu")
