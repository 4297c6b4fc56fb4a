import pickle

import pytest

from gmmhmm.corpus.notes import gathered
from gmmhmm.corpus.reader import read_corpus
from gmmhmm.corpus.references import read_transcripts
from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.subtitles import Cue, srt_text
from gmmhmm.formats.textgrid import textgrid_text
from tests.corpus.mixed import encode
from tests.corpus.samples import put, tone
from tests.formats.elan_sample import ELAN

SENTENCES = [Interval("one two three", 0, 3), Interval("four five", 3, 6)]
PARALLEL = [Interval("un deux trois", 0, 3), Interval("quatre cinq", 3, 6)]
REPLIES = [Interval("two", 1, 1.5), Interval("six seven", 6, 8)]
TARGETS = [Interval("Two", 1, 1.7), Interval("five", 4, 4.7)]
RUNNING = [Interval(word, 0.3 * nth, 0.3 * (nth + 1)) for nth, word in enumerate("abcde")]
SRT = srt_text([Cue(("one",), 0.2, 0.8)])


def corpus_of(folder, tiers, /, **options):
    put(folder / "a.wav")
    put(folder / "a.TextGrid", textgrid_text(tiers, duration=8))
    return read_corpus(folder, **options)


def spans(corpus):
    return [(utterance.text, utterance.start, utterance.end) for utterance in corpus.utterances]


def reason(folder):
    (skipped,) = read_corpus(folder).transcribed().skipped
    return skipped.reason


@pytest.mark.parametrize(
    ("tiers", "speech"),
    [
        ({"Ann": SENTENCES, "Bob": REPLIES}, {"Ann", "Bob"}),
        ({"Comments": REPLIES, "Ann": SENTENCES, "AnnNotes": REPLIES, "Übersetzung": REPLIES}, {"Ann"}),
        ({"Ann": SENTENCES, "French": PARALLEL}, {"Ann"}),
        ({"French": PARALLEL, "transcription": SENTENCES}, {"transcription"}),
        ({"Ann": SENTENCES, "Interviewer": REPLIES[:1]}, {"Ann", "Interviewer"}),
        ({"A": SENTENCES, "B": PARALLEL}, {"A", "B"}),
        ({"Ann": SENTENCES[:1], "Bob": PARALLEL[:1]}, {"Ann", "Bob"}),
        ({"words": TARGETS, "Ann": SENTENCES}, {"Ann"}),
        ({"Ann": SENTENCES, "stimulus": TARGETS}, {"Ann"}),
        ({"Ann": SENTENCES, "ipa": REPLIES, "ft": REPLIES, "FT": REPLIES}, {"Ann", "FT"}),
        ({"ipa": SENTENCES, "notes": REPLIES}, {"ipa"}),
        ({"words": TARGETS, "phones": [Interval("u", 1.2, 1.3)]}, {"words"}),
        ({"Ann": SENTENCES, "Ann - words": RUNNING, "Ann - phones": RUNNING, "Ann - flags": REPLIES}, {"Ann"}),
        ({"words": RUNNING, "mark": TARGETS, "words (earlier)": RUNNING}, {None}),
    ],
)
def test_the_tiers_of_speech_are_told_from_the_rest(tmp_path, tiers, speech):
    corpus = corpus_of(tmp_path, tiers)
    assert {utterance.tier for utterance in corpus.utterances} == speech
    assert sorted(note.subject for note in corpus.notes) == sorted(tiers)


def test_each_word_of_a_list_keeps_its_interval(tmp_path):
    corpus = corpus_of(tmp_path, {"words": [*TARGETS, Interval("sil", 2, 3)]})
    assert spans(corpus) == [("Two", 1, 1.7), ("five", 4, 4.7)]


def test_the_setting_overrides_the_guess(tmp_path):
    tiers = {"Ann": SENTENCES, "notés": TARGETS, "words": RUNNING}
    corpus = corpus_of(tmp_path, tiers, tiers=["note\u0301s"])
    assert spans(corpus) == [("Two", 1, 1.7), ("five", 4, 4.7)]
    assert [list(subjects) for subjects in gathered(corpus.notes).values()] == [["notés"], ["Ann", "words"]]
    assert len(read_corpus(tmp_path, tiers=["words"]).utterances) == len(RUNNING)
    assert spans(read_corpus(tmp_path, tiers=[])) == [(None, 0, None)]
    with pytest.raises(UserError, match=r"names Anne, .* Ann, notés, words"):
        read_corpus(tmp_path, tiers=["Ann", "Anne"])


def test_a_file_of_notes_alone_is_not_aligned(tmp_path):
    corpus_of(tmp_path, {"notes": SENTENCES})
    assert "only: notes. Name one with tiers=" in reason(tmp_path)


def test_elan_gives_the_transcription_and_its_participant(tmp_path):
    put(tmp_path / "a.wav")
    put(tmp_path / "a.eaf", ELAN)
    (utterance,) = read_corpus(tmp_path).utterances
    assert (utterance.text, utterance.speaker, utterance.start, utterance.end) == ("ma ski", "Zoë", 0.1, 0.9)


def test_tables_give_their_rows(tmp_path):
    put(tmp_path / "a.wav")
    put(tmp_path / "a.txt", "S1\tAnn\t0\t0.5\tone\nS2\tBob\t0.25\t1\ttwo\nnotes\tAnn\t0\t1\tloud\n")
    corpus = read_corpus(tmp_path)
    assert spans(corpus) == [("one", 0, 0.5), ("two", 0.25, 1)]
    assert [utterance.speaker for utterance in corpus.utterances] == ["Ann", "Bob"]
    put(tmp_path / "a.txt", "0.5\t0.5\tone\n")
    assert "only points" in reason(tmp_path)


def test_subtitles_make_passages_with_margins_that_neither_overlap_nor_pass_the_audio(tmp_path):
    put(tmp_path / "a.wav", encode(tone(12)))
    put(tmp_path / "a.srt", srt_text([Cue(("one",), 1, 2), Cue(("two",), 5.5, 6), Cue(("three",), 10.5, 13)]))
    assert spans(read_corpus(tmp_path)) == [("one\n\ntwo", 0, 8), ("three", 8.5, 12)]
    assert list(read_transcripts(tmp_path).values()) == ["one two", "three"]


def test_a_second_copy_of_a_recording_is_reported_once(tmp_path):
    put(tmp_path / "a.flac")
    corpus = corpus_of(tmp_path, {"Ann": SENTENCES})
    assert [utterance.audio.name for utterance in corpus.utterances] == ["a.wav", "a.wav"]
    assert "a.flac" in reason(tmp_path)


def test_subtitles_may_name_their_language_unless_there_are_several(tmp_path):
    audio = put(tmp_path / "a.b.wav")
    put(tmp_path / "a.b.en-GB.srt", SRT)
    assert spans(read_corpus(tmp_path)) == spans(read_corpus(audio)) == [("one", 0, 1)]
    put(tmp_path / "a.b.fr.vtt", SRT)
    assert "a.b.en-GB.srt, a.b.fr.vtt" in reason(tmp_path)


@pytest.mark.parametrize(
    ("name", "text", "kind"),
    [("a.docx", "", "word processor"), ("A.ass", "", "subtitles"), ("a.txt", "{\\rtf1 one}", "Rich Text")],
)
def test_a_kind_that_is_not_read_is_named(tmp_path, name, text, kind):
    put(tmp_path / "a.wav")
    put(tmp_path / name, text)
    assert name in reason(tmp_path) and kind in reason(tmp_path)


def test_a_corpus_that_was_pickled_without_its_annotations_still_works(tmp_path):
    put(tmp_path / "a.wav")
    corpus = read_corpus(tmp_path)
    del vars(corpus)["annotations"], vars(corpus)["unread"]
    assert "no transcript" in pickle.loads(pickle.dumps(corpus)).transcribed().skipped[0].reason


def test_a_file_that_may_be_no_transcript_does_not_stop_scoring(tmp_path):
    for name, content in {"a.wav": b"", "a.json": "{}", "b.wav": b"", "b.lab": "one"}.items():
        put(tmp_path / name, content)
    assert read_transcripts(tmp_path) == {"b": "one"}
