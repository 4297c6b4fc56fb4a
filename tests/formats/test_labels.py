import pytest

from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.labels import read_labels
from gmmhmm.formats.textgrid import textgrid_text
from tests.corpus.samples import put

LABELS = [Interval("a", 0.0, 0.5), Interval("b", 0.5, 0.75)]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("all.ctm", ";; comment\nu 1 0.5 0.25 b 0.9\nu 1 0 0,5 a\n"),
        ("all.mlf", '#!MLF!#\n"*/u.lab"\n0 5000000 a -1.5\n5000000 7500000 b\n.\n'),
        ("u.lab", "0 5000000 a\n5000000 7500000 b\n"),
        ("u.PHN", "0 8000 a\n8000 12000 b\n"),
        ("u.TextGrid", textgrid_text({"words": [], "Ann - phones": LABELS}, duration=1)),
    ],
)
def test_label_formats_read_alike(tmp_path, name, text):
    assert read_labels(put(tmp_path / name, text)) == {"u": LABELS}


def test_a_tree_of_labels_gives_the_tier_asked_for(tmp_path):
    put(tmp_path / "s/u.phn", "0 4000 a\n4000 6000 b\n")
    put(tmp_path / "s/u.wrd", "0 6000 ab\n")
    put(tmp_path / "v.lab", "0 5000000 a -3.5 ab\n5000000 7500000 b -2\n")
    words = [Interval("ab", 0, 0.75)]
    assert read_labels(tmp_path, rate=8000) == {"s/u": LABELS, "v": LABELS}
    assert read_labels(tmp_path, tier="words", rate=8000) == {"s/u": words, "v": words}


def test_a_word_cannot_end_before_it_starts(tmp_path):
    path = put(tmp_path / "a.lab", "30000000 40000000 ae -3.5 at\n10000000 20000000 t -2.0")
    with pytest.raises(UserError, match="line 2: at runs from 3 to 2 s"):
        read_labels(path, tier="words")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.ctm", "u 1 0 x a", "line 1"),
        ("a.ctm", "u 1 0 1e308 a", "line 1: a runs from 0 to 1e.308"),
        ("a.TextGrid", textgrid_text({"phones": LABELS}, duration=1e300), "1e.300 is out of range"),
        ("a.lab", "just some words", "without times"),
        ("a.mlf", '#!MLF!#\n"*/u.lab"\n0 1 a', "cut short"),
        ("a.TextGrid", textgrid_text({"words": LABELS}, duration=1), "no interval tier named phones"),
    ],
)
def test_faulty_labels_are_named(tmp_path, name, text, message):
    with pytest.raises(UserError, match=message):
        read_labels(put(tmp_path / name, text))
