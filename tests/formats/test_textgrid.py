import shutil
import subprocess

import pytest
from hypothesis import given, settings

from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.labels import read_labels
from gmmhmm.formats.textgrid import read_textgrid, textgrid_text
from tests.corpus.samples import damaged, put

TIERS = {"Zoë": [Interval('say "hi"\nitem [2]: ! 3', 0.00001, 1.0), Interval("=你好", 1.5, 2.0)], "idle": []}
SHORT = (
    'File type = "ooTextFile"\nObject class = "TextGrid"\n\n0\n2\n<exists>\n3\n'
    '"TextTier"\n"bell"\n0\n2\n1\n0.5\n"ding"\n'
    '"IntervalTier"\n"Zoë"\n0\n2\n3 ! 3 intervals\n'
    '1e-05\n1\n"say ""hi""\nitem [2]: ! 3"\n1\n1.5\n" "\n1.5\n2\n"=你好"\n'
    '"IntervalTier"\n"idle"\n0\n2\n0\n'
)


@pytest.mark.parametrize("text", [SHORT, textgrid_text(TIERS, duration=2.5)], ids=["short", "long"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_forms_read_alike(tmp_path, text, encoding):
    assert read_textgrid(put(tmp_path / "a.TextGrid", text.encode(encoding))) == TIERS


def test_tiers_of_one_name_are_both_kept(tmp_path):
    assert list(read_textgrid(put(tmp_path / "a", SHORT.replace("idle", "Zoë")))) == ["Zoë", "Zoë (2)"]


@pytest.mark.parametrize(
    ("text", "message"),
    [(SHORT[:-25], "cut short"), (SHORT.replace(">\n3", ">\n2"), "more tiers"), ("hello", "not a TextGrid")],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(UserError, match=message):
        read_textgrid(put(tmp_path / "a.TextGrid", text))


def test_written_tiers_have_no_overlap_and_end_with_the_audio(tmp_path):
    words = [Interval("a", 0, 0.1 + 0.2), Interval("b", 0.25, 1.2), Interval("c", 1.2, 1.3)]
    path = put(tmp_path / "a.TextGrid", textgrid_text({"words": words}, duration=1.0000625))
    assert read_textgrid(path) == {"words": [Interval("a", 0, 0.3), Interval("b c", 0.3, 1.0000625)]}


@pytest.mark.skipif(shutil.which("praat") is None, reason="needs Praat")
def test_praat_opens_what_is_written(tmp_path):
    put(tmp_path / "a.TextGrid", textgrid_text(TIERS, duration=2.5))
    script = (
        'Read from file: "a.TextGrid"\nn = Get number of intervals: 1\nwriteInfoLine: n\n'
        'Save as short text file: "b.TextGrid"\n'
    )
    command = ["praat", "--no-pref-files", "--run", put(tmp_path / "open.praat", script)]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip() == "5"
    assert read_textgrid(tmp_path / "b.TextGrid") == TIERS


@settings(max_examples=100)
@given(data=damaged(SHORT) | damaged(textgrid_text(TIERS, duration=2.5)))
def test_damage_gives_tiers_or_a_message(tmp_path_factory, data):
    path = put(tmp_path_factory.getbasetemp() / "damaged.TextGrid", data)
    try:
        tiers = read_textgrid(path)
    except UserError as error:
        assert path.name in str(error)
    else:
        assert all(i.label and i.start <= i.end for intervals in tiers.values() for i in intervals)


def test_a_tier_that_is_not_there_is_named(tmp_path):
    with pytest.raises(UserError, match="no interval tier named phones"):
        read_labels(put(tmp_path / "a.TextGrid", SHORT))
