from dataclasses import replace

import numpy as np
import pytest

from gmmhmm.errors import UserError
from gmmhmm.graph.decoding import KIND, TARGET, DecodingGraph, compile_graph
from gmmhmm.graph.engines.choice import choose_engine
from gmmhmm.graph.epsilon_free import without_epsilons
from gmmhmm.graph.fst import ArcGroup, Fst
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronunciations import Pronunciation
from gmmhmm.lm.acceptor import word_loop
from gmmhmm.lm.ngram.arpa import parse_arpa
from gmmhmm.recognise import language
from gmmhmm.recognise.language import Language, decoding_graph
from tests.search.small import ARPA, GRAPH_ENGINES, LEXICON, small_model


@pytest.mark.parametrize("engine", GRAPH_ENGINES)
def test_determinising_moves_the_total_weight_to_the_shared_arc(engine):
    labels = [1, 1, 2, 3]
    arcs = ArcGroup(source=[0, 0, 1, 2], target=[1, 2, 3, 3], ilabel=labels, olabel=labels, weight=[-1.0, -3.0, 0, 0])
    words = Fst.from_groups([arcs], final_state=3)
    tree = choose_engine(engine).determinize(words)
    total = np.logaddexp(-1, -3)
    assert len(tree.ilabel) == 3
    expected = {1: total, 2: -1 - total, 3: -3 - total}
    assert dict(zip(tree.ilabel.tolist(), tree.weight.tolist())) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("engine", GRAPH_ENGINES)
def test_epsilons_always_lead_to_a_deeper_level(engine):
    graph = compile_graph(small_model(), parse_arpa(ARPA, "lm").acceptor(), GraphSettings(engine))
    kinds = np.full(len(graph.final), -1)
    kinds[graph.arcs[:, TARGET]] = graph.arcs[:, KIND]
    before, after = kinds.repeat(np.diff(graph.arc_offsets)), graph.arcs[:, KIND]
    between = (before < 0) & (after < 0)
    assert between.any() and (after < before)[between].all()


def test_removing_epsilons_stops_at_its_limit():
    # The start has an arc to each of ten emitting states, and each of those an epsilon back: 10 + 10 * 10 paths.
    arcs = np.array([(state, 0, 0, -1) for state in range(1, 11)] + [(0, 0, -1, -1)] * 10, np.int32)
    graph = DecodingGraph(
        arc_offsets=np.append(0, np.arange(10, 21)),
        arcs=arcs,
        final=np.zeros(11, np.float32),
        symbol_words=None,
        symbol_weights=None,
        start_weights=None,
        log_corrections=None,
        words=(),
        notes={},
    )
    assert len(without_epsilons(graph, 110).source) == 110
    assert without_epsilons(graph, 109) is None


def test_the_cache_serves_only_the_same_inputs_undamaged(tmp_path, monkeypatch):
    compiled = []

    def counted(*arguments, **keywords):
        compiled.append(1)
        return compile_graph(*arguments, **keywords)

    monkeypatch.setattr(language, "compile_graph", counted)
    model = small_model()
    lm = tmp_path / "lm.arpa"
    lm.write_text(ARPA)

    def fetch(model):
        compiled.clear()
        return decoding_graph(model, Language(lm), GraphSettings(), tmp_path).arcs.tobytes(), bool(compiled)

    first, was_compiled = fetch(model)
    assert was_compiled and fetch(model) == (first, False)
    assert fetch(replace(model, transitions=model.transitions.sqrt())) == (first, False)  # left to the search

    (entry,) = (tmp_path / "graphs").iterdir()
    whole = entry.read_bytes()
    for damaged in (b"", whole[: len(whole) // 2], whole[:-9] + bytes([whole[-9] ^ 1]) + whole[-8:]):
        entry.write_bytes(damaged)
        assert fetch(model) == (first, True)

    lexicon = Lexicon({**LEXICON.entries, "ooh": (Pronunciation(("L", "U")),)})
    for other in (
        replace(model, lexicon=lexicon),
        replace(model, silence_probability=0.2),
        small_model(triphones=False),
    ):
        assert fetch(other)[0] != first
    lm.write_text(ARPA.replace("-0.9 ooh", "-0.5 ooh"))
    assert fetch(model)[0] != first


@pytest.mark.parametrize(("limit", "message"), [(50, "Lower graph.ngrams"), (61, "Context among 5 phones")])
def test_a_graph_past_the_limit_is_refused(limit, message):
    lexicon = Lexicon({w: tuple(Pronunciation((a, b)) for a in "LTU" for b in "LTU") for w in LEXICON.entries})
    with pytest.raises(UserError, match=message):
        compile_graph(
            replace(small_model(), lexicon=lexicon), word_loop(lexicon.entries), GraphSettings(max_arcs=limit)
        )


def test_the_k2_engine_without_k2_names_the_remedy(monkeypatch):
    monkeypatch.setattr("gmmhmm.graph.engines.choice.k2_available", lambda: False)
    assert choose_engine("auto").name == "openfst"
    with pytest.raises(UserError, match=r"graph\.engine=auto"):
        choose_engine("k2")
