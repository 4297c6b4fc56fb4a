import graphlib
import itertools
import math
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gmmhmm import lm
from gmmhmm.errors import UserError
from gmmhmm.lm.grammar import expansion

SPHINX = Path("/usr/share/pocketsphinx/test/data")
needs_sphinx = pytest.mark.skipif(not SPHINX.is_dir(), reason="needs pocketsphinx-testdata")


@pytest.fixture
def allowed(write, language):
    def allowed(text, longest=6, **settings):
        graph = lm.read_grammar(write("test.gram", text), **settings).acceptor()
        return {" ".join(words): math.exp(weight) for words, weight in language(graph, longest).items()}

    return allowed


def test_jsgf(allowed):
    text = """#JSGF V1.0 UTF-8 en;
    grammar com.example.test; // a comment
    /** @example go */
    public <a> = /3/ go {tag; \\} } [<test.city>] | /1.0f/ public <NULL> grammar | /0/ never;
    <city> = "new york" | l'été | <VOID> nowhere | o.k.;
    """
    expected = {"go": 3 / 8, "go new york": 3 / 32, "go l'été": 3 / 32, "go o.k.": 3 / 32, "public grammar": 1 / 4}
    assert allowed(text) == pytest.approx(expected)


def test_htk(allowed):
    text = "/* calls */ $d = one%1 | a\\/b;\n( SENT-START ( dial <$d> | /3/ stop [it] {now} ) SENT-END )"
    expected = {"dial one": 1 / 16, "dial a/b": 1 / 16, "stop": 3 / 16, "stop it": 3 / 16, "stop now": 3 / 32}
    assert allowed(text, 2) == pytest.approx(expected)
    assert set(allowed(text, rule="$d")) == {"one", "a/b"}
    assert set(allowed("(<s> < <a> b > </s>)", 3)) == {"a b", "a a b"}


def test_a_backslash_makes_a_word_of_an_htk_marker(write):
    assert lm.read_grammar(write("g.bnf", r"( !NULL go \!NULL )")).sample() == [["go", "!NULL"]]


def test_public_rules_are_alternatives_unless_one_is_named(allowed):
    text = "public <a> = x; public <b> = y+; <c> = z;"
    assert set(allowed(text, 2)) == {"x", "y", "y y"}
    assert set(allowed(text, rule="c")) == {"z"}


@pytest.mark.parametrize(
    "text",
    [
        "public <a> = x <a> | x;",
        "public <a> = <a> x | x;",
        "public <a> = x [<b>]; <b> = <a>;",
        "public <a> = <b> | x; <b> = <a> x;",
        "public <a> = x+;",
    ],
)
def test_left_and_right_recursion_are_exact(text, allowed):
    assert allowed(text, 9, depth=0) == pytest.approx({" ".join("x" * n): 0.5**n for n in range(1, 10)})


def test_centre_embedding_stops_at_the_depth(allowed, write):
    text = "public <a> = l <a> r | x;"
    assert allowed(text, 99, depth=2) == pytest.approx({"x": 1 / 2, "l x r": 1 / 4, "l l x r r": 1 / 8})
    assert lm.read_grammar(write("a.gram", text)).cut_rules == ("a",)


def test_epsilon_cycles_are_removed(allowed):
    assert set(allowed("public <a> = go ([x] [y])*;", 3)) == {
        " ".join(["go", *rest]) for length in range(3) for rest in itertools.product("xy", repeat=length)
    }


BODIES = st.lists(st.lists(st.sampled_from("xyABC"), max_size=3), min_size=1, max_size=3)


@settings(max_examples=80)
@given(BODIES, BODIES, BODIES)
def test_random_grammars_give_their_context_free_language(tmp_path_factory, language, a, b, c):
    rules = {"A": [["x"], *a], "B": b, "C": c}
    derived = {"x": {("x",)}, "y": {("y",)}, "A": set(), "B": set(), "C": set()}
    for _ in range(12):
        for name, options in rules.items():
            for option in options:
                parts = {()}
                for symbol in option:
                    parts = {p + q for p in parts for q in derived[symbol] if len(p + q) <= 3}
                derived[name] |= parts

    def spelt(option):
        return " ".join(symbol if symbol in "xy" else f"<{symbol}>" for symbol in option) or "<NULL>"

    path = tmp_path_factory.getbasetemp() / "random.gram"
    path.write_text("".join(f"<{name}> = {' | '.join(map(spelt, rule))};" for name, rule in rules.items()))
    grammar = lm.read_grammar(path, rule="A", depth=1)
    graph = grammar.acceptor()
    order = graphlib.TopologicalSorter()
    for source, target in zip(graph.source[graph.label == 0], graph.target[graph.label == 0]):
        order.add(target, source)
    order.prepare()  # raises on a cycle
    found = set(language(graph, 3))
    if grammar.cut_rules:
        assert found <= derived["A"]
    else:
        assert found == derived["A"]


def test_a_state_machine_of_rules_stays_small(write):
    rules = [f"public <s{i}> = end | " + " | ".join(f"w{j} <s{j}>" for j in range(20)) + ";" for i in range(20)]
    assert len(lm.read_grammar(write("a.gram", "\n".join(rules))).acceptor().label) < 1000


def test_deep_nesting_needs_no_recursion(allowed):
    chain = "".join(f"<r{i}> = <r{i + 1}>;" for i in range(1100))
    assert allowed(f"public <a> = <r0>; {chain} <r1100> = {'(' * 1100} x {')' * 1100};") == {"x": 1}


def test_a_grammar_past_the_limit_is_refused(allowed, monkeypatch):
    monkeypatch.setattr(expansion, "MAX_EXPANDED_ITEMS", 1000)
    with pytest.raises(UserError, match="limit of 1,000"):
        allowed("public <a> = l <a> <a> r | x;", depth=50)
    with pytest.raises(UserError, match="all optional"):
        allowed(f"public <a> = ({'[x] ' * 50})*;")


def test_samples_follow_the_weights(write):
    grammar = lm.read_grammar(write("a.gram", "public <a> = /3/ <a> x | /1/ y;"))
    lengths = Counter(map(len, grammar.sample(5000, seed=0)))
    assert [lengths[n] / 5000 for n in (1, 2, 3)] == pytest.approx([1 / 4, 3 / 16, 9 / 64], abs=0.02)
    assert grammar.sample(5, seed=1) == grammar.sample(5, seed=1)


def test_samples_follow_the_weights_however_far_off_the_end_is(write):
    grammar = lm.read_grammar(write("a.gram", f"public <a> = (/9/ a | /1/ b) {'c ' * 1100};"))
    first_words = [sentence[0] for sentence in grammar.sample(400, seed=0)]
    assert first_words.count("a") / 400 == pytest.approx(0.9, abs=0.05)


def test_imports(allowed, write):
    write("com/acme/digits.gram", "grammar com.acme.digits; public <digit> = <own>; <own> = one;")
    write("polite.gram", "public <please> = please;")
    text = "import <com.acme.digits.*>; public <a> = <digit> <digits.digit> <own> <polite.please>; <own> = two;"
    assert set(allowed(text)) == {"one one two please"}
    with pytest.raises(UserError, match="no public rule <own>"):
        allowed("import <com.acme.digits.own>; public <a> = <own>;")


def test_the_header_names_the_encoding(allowed):
    assert set(allowed("#JSGF V1.0 ISO8859-5;\npublic <a> = да;".encode("iso8859-5"))) == {"да"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("public <a> = x\n<b> = y;", "line 2: .*End the rule"),
        ("\npublic <a> = (x | y;", r"line 2: unexpected ';'"),
        ("public <a> =\nx", "line 2: unexpected end of the file"),
        ("public <a> = x\n<digts>; <digits> = y;", "line 2: <digts> is not defined. Did you mean <digits>"),
        ("$a = x;\n($b)", r"line 2: \$b is not defined"),
        ("public <a> = x;\n<a> = y;", "line 2: <a> is already defined on line 1"),
        ("public <a> = /-1/ x | /1/ y;", "line 1: /-1/ is not a weight"),
        ("public <a> = x\n\nzebra; <unused> = yak;", "line 3: the lexicon lacks 'zebra'.\nAdd"),
        ("import <gone.*>; public <a> = x;", "line 1: the grammar gone was not found"),
        ("public <a> = x <a>;", "allows no sentence"),
        ("( << x >> )", "line 1: << >>"),
        ("<a> = x;", "no rule to start from"),
        ("", "no rules"),
    ],
)
def test_mistakes_are_reported_with_their_line(text, message, allowed):
    with pytest.raises(UserError, match=rf"test\.gram.*{message}"):
        allowed(text, known={"x", "y"}.__contains__)


def test_a_grammar_given_as_a_language_model_is_refused(write):
    with pytest.raises(UserError, match="grammar="):
        lm.load_language_model(write("a.gram", "#JSGF V1.0;\npublic <a> = x;"))


@needs_sphinx
def test_pocketsphinx_grammars_compile(language):
    assert len(language(lm.read_grammar(SPHINX / "goforward.gram").acceptor(), 9)) == 2 * 10 * 3
    cards = language(lm.read_grammar(SPHINX / "cards/cards.gram").acceptor(), 3)
    assert len(cards) == 14 * 4 * 2 + 14 * 14 + 14 * 14 * 4


@needs_sphinx
def test_pocketsphinxs_defective_grammar_is_refused():
    words = {line.split()[0] for line in (SPHINX / "turtle.dic").read_text().splitlines()}
    with pytest.raises(UserError, match=r"line 5: .*really_bad_word"):
        lm.read_grammar(SPHINX / "defective.gram", known=words.__contains__)
