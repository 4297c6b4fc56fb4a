import gzip
import math
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gmmhmm import lm
from gmmhmm.errors import UserError
from gmmhmm.lm.ngram import arpa

CLEAN = """\\data\\
ngram 1=5
ngram 2=3
ngram 3=1

\\1-grams:
-99\t<s>\t-0.5
-0.7\t</s>
-1.5\t<unk>
-0.4\tgo\t-0.2
-0.6\tcafé\t-0.1

\\2-grams:
-0.1\t<s> go\t-0.3
-0.2\tgo café
-0.25\tcafé </s>

\\3-grams:
-0.05\t<s> go café

\\end\\
"""
PROSE = "Beginning of data mark: \\data\\\nngram 1=nr\n\n\\1-grams:\np_1 wd_1\nend of data mark: \\end\\\n\n"
LOG10_SCORES = {
    "go café": -0.1 - 0.05 - 0.25,
    "go go": -0.1 + (-0.3 - 0.2 - 0.4) + (-0.2 - 0.7),
    "café tea": (-0.5 - 0.6) + (-0.1 - 1.5) - 0.7,
}
FORMS = {
    "clean": CLEAN,
    "prose": PROSE + CLEAN,
    "prose with a bare mark": "\\data\\\nngram 1=nr\n\\end\\\n" + CLEAN,
    "padded counts": CLEAN.replace("ngram 2=3", "ngram  2 =       3 "),
    "empty order": CLEAN.replace("3=1", "3=1\nngram 4=0").replace("\\end", "\\4-grams:\n\n\\end"),
    "empty order without a section": CLEAN.replace("3=1", "3=1\nngram 4=0"),
    "capitals": CLEAN.upper().replace("NGRAM", "ngram"),
    "spaces": CLEAN.replace("\t", "   ").replace("\n", " \n\n"),
    "decimal commas": CLEAN.replace(".", ","),
    "IRSTLM's doubled start": CLEAN.replace("2=3", "2=4").replace("-0.2\tgo c", "-1 <s> <s> -1\n-0.2\tgo c"),
    "no final newline": CLEAN.rstrip(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "UTF-16": CLEAN.encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_scores_worked_by_hand(form, write, score):
    model = lm.load_language_model(write("model", FORMS[form]))
    for sentence, expected in LOG10_SCORES.items():
        assert score(model, sentence.split()) == pytest.approx(expected * math.log(10))


def test_a_file_read_in_pieces_is_the_same_and_keeps_its_line_numbers(monkeypatch, write, score):
    monkeypatch.setattr(arpa, "_BYTES_AT_ONCE", 7)
    model = lm.load_language_model(write("model", CLEAN))
    assert score(model, ["go", "go"]) == pytest.approx(LOG10_SCORES["go go"] * math.log(10))
    with pytest.raises(UserError, match="line 16"):
        lm.load_language_model(write("model", CLEAN.replace("-0.25", "x")))


def test_a_missing_context_is_filled_in_by_backing_off(write, score):
    model = lm.load_language_model(write("model", CLEAN.replace("<s> go café", "café go go")))
    expected = (-0.5 - 0.6) + (-0.1 - 0.4) - 0.05 + (-0.2 - 0.7)
    assert score(model, ["café", "go", "go"]) == pytest.approx(expected * math.log(10))


def test_a_word_may_hold_a_no_break_space(write):
    assert "a\xa0b" in lm.load_language_model(write("model", CLEAN.replace("café", "a\xa0b"))).words


def test_states_are_minimal_and_unknown_words_have_a_floor(write):
    model = lm.load_language_model(write("model", CLEAN.replace("<unk>", "tea")))
    after_go = model.advance(model.start(), "go")[1]
    assert model.advance(after_go, "café")[1] == model.advance(model.start(), "café")[1]
    assert model.advance(after_go, "zebra") == (math.log(1e-7), model.advance(after_go, "tea")[1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN[: CLEAN.index("-0.25") + 3], r"cut short in the \\2-grams: section"),
        (CLEAN.replace("2=3", "2=4"), r"\\2-grams: section has 3 entries, but \\data\\ says 4"),
        (CLEAN.replace("go café\n", "go tea\n"), r"line 15: .*does not list"),
        (CLEAN.replace("-0.4", "0.4"), "line 10: .*log-probability"),
        (CLEAN.replace("-0.3", "nan"), "line 14: .*back-off"),
        (CLEAN.replace("\\data\\", ""), r"no \\data\\"),
        (CLEAN.replace("ngram 2=3", "ngram 2=many"), "line 3: expected 'ngram 2=COUNT'"),
        ("", r"no \\data\\"),
        (b"mmap lm http://kheafield.com/code format version 5\n\0", "KenLM binary"),
    ],
    ids=lambda value: str(value)[-12:],
)
def test_damage_is_named(text, message, write):
    with pytest.raises(UserError, match=rf"model\.arpa.*{message}"):
        lm.load_language_model(write("model.arpa", text))


DEBRIS = ["", "\n", " ", "nan", "inf", "-inf", "1e999", "-1e308", "-99", "999", "9" * 5000, "<s>", "</s>", "go"]
DEBRIS += ["\n\\data\\\n", "\n\\end\\\n", "\n\\2-grams:\n", "\n\\0-grams:\n", "\n-1 go go\n", "\x85", "²"]
EDITS = st.tuples(st.integers(0, 400), st.integers(0, 12), st.sampled_from(DEBRIS) | st.text(max_size=3))


@settings(max_examples=300)
@given(st.lists(EDITS, min_size=1, max_size=3), st.booleans())
def test_damaged_input_is_refused_or_gives_a_usable_model(score, edits, whole_fields):
    pieces = CLEAN.replace("\t", " ").replace("\n", " \n ").split(" ") if whole_fields else list(CLEAN)
    for place, length, debris in edits:
        place %= len(pieces)
        pieces[place : place + (1 if whole_fields else length)] = [debris]
    try:
        model = arpa.parse_arpa((" " if whole_fields else "").join(pieces), Path("model.arpa"))
        graph = model.acceptor()
    except UserError as error:
        assert "model" in str(error)
    else:
        assert all(map(math.isfinite, graph.weight))
        assert score(model, ["go", "café", "tea"]) < math.inf


def test_every_truncation_is_refused():
    for length in range(len(CLEAN.rstrip())):
        with pytest.raises(UserError):
            arpa.parse_arpa(CLEAN[:length], Path("model.arpa"))


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, gmmhmm.lm.load; print({'torch', 'numba', 'lark', 'kaldifst'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.corpora
def test_real_models_score_as_in_kenlm(corpora, score):
    kenlm = pytest.importorskip("kenlm")
    path = corpora / "librispeech/lm.arpa.gz"
    ours = lm.load_language_model(path)
    theirs = kenlm.Model(str(path))
    for words in lm.sample(ours, 50, seed=0):
        assert score(ours, words) / math.log(10) == pytest.approx(theirs.score(" ".join(words)), abs=1e-3)


@pytest.mark.corpora
def test_an4s_model_is_read_past_its_prose(corpora):
    model = lm.load_language_model(corpora / "an4/etc/an4.lm")
    assert len(model.words) == 105
    assert model.advance(model.start(), "april")[0] == pytest.approx(-2.0253 * math.log(10))
