import json

import pytest

from gmmhmm.corpus.notes import gathered, note_lines
from gmmhmm.corpus.reader import read_corpus
from gmmhmm.errors import UserError
from tests.corpus.samples import put


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("columns")
    for name in ("a", "ann/001", "ann/002", "bob/001", "wavs/LJ-1", "wavs/LJ-2"):
        put(folder / f"{name}.wav")
    return folder


def read(folder, text, **settings):
    return read_corpus(put(folder / "m.csv", text), **settings)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("onset,offset", "0.25,0.5"),
        ("offset,onset,duration", "0.5,0.25,0.25"),
        ("offset,duration", "0.25,0.25"),
        ("offset,end", "0.25,0.5"),
        ("start,offset,duration", "0.25,9,0.25"),
        ("start (s),end (s)", "0.25,0.5"),
        ("Start time [ms],End time [ms]", "250,500"),
        ("start_sec,durationMs", "0.25,250"),
        ("tmin,tmax", "0.25,0.5"),
        ("Begin Time - msec,Begin Time - hh:mm:ss.ms,End Time - ss.msec", "250,00:00:00.250,0.5"),
    ],
)
def test_times_are_found_under_their_usual_names(folder, header, cells):
    (utterance,) = read(folder, f"audio,{header},text\na.wav,{cells},hi").utterances
    assert (utterance.start, utterance.end, utterance.text) == (0.25, 0.5, "hi")


def test_the_columns_that_were_used_and_ignored_are_named(folder):
    corpus = read(folder, "file,age,Onset_ms,text,,channel,speaker\na.wav,9,100,hi,x,BBC,s")
    assert note_lines(gathered(corpus.transcribed().notes)) == [
        "Columns used (columns= chooses): file as audio, Onset_ms as start in milliseconds, text, speaker",
        "Columns ignored: age, column 5, channel",
    ]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (
            "clip,t0 (ms),text,said,end\na.wav,250,no,hi,9",
            {"audio": "clip", "start": "t0 (ms)", "text": "Said", "end": None},
        ),
        ("audio,end,x\na.wav,0.25,hi", {"start": "end", "text": 3}),
        ("0.25;stop;a.wav;hi", {"audio": 3, "start": "1", "text": 4}),
    ],
)
def test_a_setting_overrides_each_guess(folder, text, columns):
    (utterance,) = read(folder, text, columns=columns).utterances
    assert (utterance.audio.name, utterance.start, utterance.end, utterance.text) == ("a.wav", 0.25, None, "hi")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"text": "said"}, "no column 'said'.*audio, text"),
        ({"text": 3}, "no column 3"),
        ({"said": "text"}, "one of: audio"),
    ],
)
def test_a_wrong_setting_is_named(folder, columns, message):
    with pytest.raises(UserError, match=message):
        read(folder, "audio,text\na.wav,hi", columns=columns)


def test_the_setting_and_the_notes_pass_through_a_command(folder, gmmhmm_cli, tmp_path, capsys):
    manifest = put(folder / "m.jsonl", json.dumps({"audio": "a.wav", "said (en)": "hi", "age": 9}))
    settings = ["validate", f"data={manifest}", "lexicon=graphemes", f"out={tmp_path}"]
    gmmhmm_cli(*settings, "columns=[text:said (en)]")
    assert "said (en) as text\nColumns ignored: age\n" in capsys.readouterr().out
    assert json.loads((tmp_path / "report.json").read_text())["corpus_notes"]["Columns ignored"] == {"age": ["m.jsonl"]}
    with pytest.raises(UserError, match="square brackets"):
        gmmhmm_cli(*settings, "columns=text:age")


@pytest.mark.parametrize("names", ["01", "12", "AB", ["left", "Right"]])
def test_a_channel_column_is_read(folder, names):
    corpus = read(folder, f"audio,channel\na.wav,{names[0]}\na.wav,{names[1]}\nann/001.wav,\nbob/001.wav,both")
    assert [utterance.channel for utterance in corpus.utterances] == [0, 1, None]
    assert len({utterance.speaker for utterance in corpus.utterances}) == 3
    assert ["not a channel" in item.reason for item in corpus.skipped] == [True]


@pytest.mark.parametrize(
    ("names", "columns", "speakers"),
    [
        ("ann/001 ann/002 bob/001", None, "ann ann bob"),
        ("ann/001 ann/002 bob/001", {"speaker": None}, "ann/001 ann/002 bob/001"),
        ("ann/001 ann/002", None, "001 002"),
        ("ann/001 ann/002", {"speaker": "folder"}, "ann ann"),
    ],
)
def test_recordings_do_not_share_a_speaker_for_sharing_a_name(folder, names, columns, speakers):
    corpus = read(folder, "\n".join(["audio", *names.split()]), columns=columns)
    assert sorted(utterance.speaker for utterance in corpus.utterances) == speakers.split()


@pytest.mark.parametrize(
    ("text", "speaker"),
    [
        ('LJ-1|"No. 1"|"Number one"\nLJ-2|a, path, or a file|a, path, or a file\n', "LJ-1"),
        ('LJ-1|"""Number one"""\nLJ-2|"a, path, or a file"', "LJ-1"),
        ('LJ-1|"Number one"\n\nLJ-2|a, path, or a file', "LJ-1"),
        ('wavs/LJ-1.wav|ann|"Number one"\nwavs/LJ-2.wav|bob|a, path, or a file', "ann"),
        ('LJ-1|"Number one"|ann\nLJ-2|a, path, or a file|ann', "ann"),
    ],
)
def test_ljspeech_needs_no_header(folder, text, speaker):
    utterances = read(folder, text).utterances
    assert {item.id: item.text for item in utterances} == {"LJ-1": '"Number one"', "LJ-2": "a, path, or a file"}
    assert utterances[0].speaker == speaker


def test_a_spreadsheets_quotes_are_dropped_from_a_table_without_a_header(folder):
    utterances = read(folder, 'LJ-1|say one\nLJ-2|"say ""two"" now"').utterances
    assert [item.text for item in utterances] == ["say one", 'say "two" now']
