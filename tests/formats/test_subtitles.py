import pysubs2
import pytest
import webvtt
from hypothesis import given
from hypothesis import strategies as st

from gmmhmm.errors import UserError
from gmmhmm.formats.cue_layout import cues_of, in_showing_order
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.subtitles import Cue, read_subtitles, srt_text, vtt_text

SRT = "1\n00:00:01,000 --> 00:00:02,500\nZoë & I\nwent\n\n2\n00:00:03,000 --> 01:00:04,000\n1984\n"
CUES = (Interval("Zoë & I\nwent", 1, 2.5), Interval("1984", 3, 3604))
FORMS = {
    "plain": SRT,
    "crlf": SRT.replace("\n", "\r\n"),
    "double-spaced": SRT.replace("\n", "\n\n"),
    "no blank lines": SRT.replace("\n\n", "\n"),
    "no numbers": SRT[2:].replace("\n2\n", "\n"),
    "out of order": "\n\n".join(SRT.split("\n\n")[::-1]),
    "styled": SRT.replace("Zoë", '{\\an8}<font color="red"><I>Zoë</I></font>').replace(",500", ",5 X1:4 X2:9"),
    "an empty cue": SRT.replace("\n2\n", "\n2\n00:00:02,600 --> 00:00:02,700\n\n3\n"),
    "webvtt": "WEBVTT - a talk\nKind: captions\n\nSTYLE\n::cue { color: red }\n\nintro\n"
    "00:01.000 --> 00:02.500 align:start\n<c.loud>Zoë</c> &amp; <00:01.500>I\n<ruby>went<rt>go</rt></ruby>\n\n"
    "NOTE not spoken\nat all\n\nthe year\n0:0:3.0 --> 01:00:04.000\n1984\n\nNOTE the end",
}


def cues_in(path):
    return read_subtitles(path).tiers[0].intervals


@pytest.mark.parametrize("form", FORMS)
def test_forms_read_alike(write, form):
    assert cues_in(write("a.srt", FORMS[form].encode("utf-16"))) == CUES


def test_captions_that_scroll_give_each_line_once_but_a_refrain_stays(write):
    def labels(*texts):
        blocks = (f"00:0{nth}.000 --> 00:0{nth + 1}.000\n{text}\n\n" for nth, text in enumerate(texts))
        return [cue.label for cue in cues_in(write("a.vtt", "WEBVTT\n\n" + "".join(blocks)))]

    assert labels(" \none", "one\n ", "one\ntwo", "two\n ", "two\nthree") == ["one", "two", "three"]
    assert labels("no", "no", "no") == ["no", "no", "no"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hello", "holds no subtitles"),
        (SRT.replace("01:00:04,000", "soon"), "line 7: expected times"),
        (SRT.replace("00:00:03,000 -->", "00:00:03,000 →"), "line 7: expected times"),
        (SRT.replace("01:00:04", "00:00:02"), "line 7: the subtitle runs from 3 to 2"),
    ],
)
def test_faults_are_named(write, text, message):
    with pytest.raises(UserError, match=message):
        read_subtitles(write("a.srt", text))


def test_other_programs_read_what_is_written():
    cues = [Cue(("a < b &", "c --> d"), 0.2475, 1.0, "Zoë"), Cue(("1984",), 3599.5, 3661.007)]
    srt = [(event.start, event.end, event.plaintext) for event in pysubs2.SSAFile.from_string(srt_text(cues))]
    assert srt == [(247, 1000, "a < b &\nc → d"), (3599500, 3661007, "1984")]
    first, second = webvtt.from_string(vtt_text(cues))
    assert (first.start, first.voice, first.text) == ("00:00:00.247", "Zoë", "a &lt; b &amp;\nc --&gt; d")
    assert (second.end, second.voice, second.text) == ("01:01:01.007", None, "1984")


def spoken(text, seconds=0.3):
    return [Interval(f"{word} ", nth * seconds, (nth + 1) * seconds) for nth, word in enumerate(text.split())]


def test_cues_end_with_sentences_and_lines_with_clauses():
    words = spoken("We went to see Dr. Smith at noon. When we got there, the door of his house was shut.")
    assert [cue.lines for cue in cues_of(words)] == [
        ("We went to see Dr. Smith at noon.",),
        ("When we got there,", "the door of his house was shut."),
    ]


def test_a_brief_cue_stays_on_until_the_next_or_the_end():
    cues = [Cue(("c",), 5, 5.2), Cue(("a",), 0, 0.2), Cue(("b",), 0.5, 0.7)]
    assert [(cue.start, cue.end) for cue in in_showing_order(cues, duration=5.5)] == [(0, 0.5), (0.5, 1.5), (5, 5.5)]


LABELS = st.sampled_from(["a ", "word, ", "end. ", "well-", "antidisestablishment ", "語", "cue\n"])


@given(st.lists(st.tuples(LABELS, st.sampled_from([0, 0, 0, 0.3, 2]), st.floats(0.03, 1)), max_size=60))
def test_every_word_is_shown_once_within_the_limits(items):
    words, time = [], 0
    for label, pause, length in items:
        words.append(Interval(label, time + pause, time + pause + length))
        time = words[-1].end
    cues = cues_of(words)
    shown = "".join(line for cue in cues for line in cue.lines)
    assert "".join(shown.split()) == "".join(word.label.strip() for word in words)
    for cue in cues:
        assert len(cue.lines) <= 2 and cue.end - cue.start <= 7
        assert all(len(line) + line.count("語") <= 42 for line in cue.lines)
