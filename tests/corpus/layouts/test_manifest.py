import pytest
from hypothesis import given, settings

from gmmhmm.corpus.reader import read_corpus
from gmmhmm.corpus.records import Utterance
from gmmhmm.errors import UserError
from tests.corpus.samples import damaged, put

FORMS = {
    "plain.csv": 'audio,text,speaker,start,end\nclips/a.wav,"""Hi,"" you",s,0.25,0.5\n',
    "excel.csv": 'Audio list;;\n\nAUDIO; Text ;Speaker;Start;End\nclips\\a.wav;"""Hi,"" you";s;0,25;0,5\n;;;;\n',
    "pipes.csv": 'id|audio|text|speaker|start|end\na|clips/a|"Hi," you|s|0:00.25|０．５',
    "voice.tsv": 'client_id\tpath\tsentence\tstart\tend\ns\ta.wav\t"Hi," you\t0.25\t0.5\n',
    "lines.jsonl": '\n{"audio": "clips/a.wav", "text": "\\"Hi,\\" you", "speaker": "s", "start": 0.25, "end": 0.5}',
    "nemo.json": '{"audio_filepath":"a.wav","text":"\\"Hi,\\" you","speaker":"s","offset":0.25,"duration":0.25}',
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manifests")
    for name in ("clips/a.wav", "other/a.wav", "b.wav"):
        put(folder / name)
    return folder


@pytest.mark.parametrize("name", FORMS)
def test_forms_read_alike(folder, name):
    corpus = read_corpus(put(folder / name, FORMS[name]))
    expected = Utterance("a", folder / "clips/a.wav", text='"Hi," you', speaker="s", start=0.25, end=0.5)
    assert corpus.utterances == (expected,)
    assert corpus.skipped == ()


def test_an_open_quote_in_a_tsv_swallows_no_row(folder):
    corpus = read_corpus(put(folder / "m.tsv", 'path\tsentence\na.wav\t"one\nb.wav\ttwo"\n'))
    assert [utterance.text for utterance in corpus.utterances] == ['"one', 'two"']


def test_unquoted_commas_in_a_last_text_column_are_text(folder):
    corpus = read_corpus(put(folder / "m.csv", "audio,text\nb.wav,one, two\n"))
    assert corpus.utterances[0].text == "one, two"


def test_nan_in_json_is_an_empty_cell_and_not_a_word(folder):
    corpus = read_corpus(put(folder / "m.jsonl", '{"audio": "b.wav", "id": NaN, "text": NaN, "speaker": NaN}'))
    assert corpus.utterances == (Utterance("b", folder / "b.wav", text=None, speaker="b"),)


@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        ('"id": "x\\u0000"', 'id holds "\\u0000", which is not a character'),
        ('"text": "\\ud83d"', 'text holds "\\ud83d", which is not a character'),
        ('"start": NaN', "'nan' is not a time"),
        ('"end": 1e308', "is out of range"),
        ('"text": true', "text must be a string or a number"),
    ],
)
def test_a_wrong_json_value_costs_only_its_row(folder, cell, reason):
    corpus = read_corpus(put(folder / "m.jsonl", f'{{"audio": "b.wav", {cell}}}\n{{"audio": "a.wav"}}'))
    assert [utterance.id for utterance in corpus.utterances] == ["a"]
    assert [(skipped.id, reason in skipped.reason) for skipped in corpus.skipped] == [("b", True)]


def test_rows_without_ids_are_told_apart(folder):
    text = "audio,start,end\nclips/a.wav\nother/a.wav\nb.wav,0,0.5\nb.wav,0.5,1\n"
    corpus = read_corpus(put(folder / "m.csv", text))
    assert [utterance.id for utterance in corpus.utterances] == ["b_0001", "b_0002", "clips/a", "other/a"]


def test_every_faulty_row_is_skipped_with_its_reason(folder):
    rows = ["id,audio,start,end", "a b,b.wav", "a_b,b.wav", "c,gone.wav", "d,b.wav,soon", "e,b.wav,2,1", "f,b.wav,,,x"]
    corpus = read_corpus(put(folder / "m.csv", "\n".join(rows)))
    expected = {"a_b": "duplicate", "c": "line 4: no audio", "d": "not a time", "e": "empty", "f": "5 cells"}
    assert [item.id for item in corpus.skipped] == list(expected)
    assert all(expected[item.id] in item.reason for item in corpus.skipped)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.csv", "b.wav,hello", "no header"),
        ("m.csv", 'audio,text\nb.wav,"one\nb.wav,two\n', "line 2.*not closed"),
        ("m.jsonl", '{"audio": "b.wav"}\n{"audio"', "line 2.*JSON"),
        ("m.csv", "audio,text\n", "no utterances"),
    ],
)
def test_faulty_files_are_named(folder, name, text, message):
    with pytest.raises(UserError, match=message):
        read_corpus(put(folder / name, text))


@pytest.mark.parametrize("name", ["excel.csv", "voice.tsv", "lines.jsonl"])
def test_damage_gives_a_corpus_or_a_message(folder, name):
    @settings(max_examples=50)
    @given(damaged(FORMS[name]))
    def check(data):
        try:
            corpus = read_corpus(put(folder / name, data))
        except UserError as error:
            assert name in str(error)
        else:
            assert all(utterance.audio.is_file() for utterance in corpus.utterances)

    check()
