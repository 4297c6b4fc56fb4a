import json

import kaldifst
import pytest

import gmmhmm
from gmmhmm.corpus.references import read_transcripts
from gmmhmm.errors import UserError
from gmmhmm.formats.labels import read_labels
from gmmhmm.search.lattice.lattice_files import read_slf
from tests.toy import LEXICON


@pytest.fixture(scope="module")
def decode(toy, toy_run, gmmhmm_cli, tmp_path_factory):
    def run(*settings, data=toy.test):
        out = tmp_path_factory.mktemp("decoded")
        gmmhmm_cli("decode", f"model={toy_run}", f"data={data}", *settings, f"out={out}")
        return out, json.loads((out / "report.json").read_text())

    return run


@pytest.fixture(scope="module")
def twins(toy, tmp_path_factory):
    """A lexicon in which each word has a homophone, and text in which the homophone is the commoner."""
    folder, entries = tmp_path_factory.mktemp("twins"), toy.lexicon.read_text()
    (folder / "lexicon.txt").write_text(entries + "".join("x" + entry for entry in entries.splitlines(True)))
    (folder / "text.txt").write_text("".join(f"{word} x{word} x{word}\n" for word in LEXICON) * 5)
    return folder / "lexicon.txt", folder / "text.txt"


@pytest.fixture(scope="module")
def decoded(twins, decode):
    return decode(f"lexicon={twins[0]}", f"lm={twins[1]}", "lm_order=1", "nbest=3", "lattices=true")


def test_nbest_lists_begin_with_the_transcript(decoded):
    out, _ = decoded
    rows = [[*line.split(" ", 3), ""][:4] for line in (out / "nbest.txt").read_text().splitlines()]
    for name, text in read_transcripts(out / "hyp.txt").items():
        ranks, scores, texts = zip(*((int(rank), float(score), words) for n, rank, score, words in rows if n == name))
        assert ranks == (1, 2, 3) and texts[0] == text and len(set(texts)) == 3
        assert list(scores) == sorted(scores, reverse=True)


def test_both_kinds_of_lattice_hold_the_transcript(decoded):
    out, _ = decoded
    table = kaldifst.SymbolTable.read_text(str(out / "lattices/words.txt"))
    for name, text in read_transcripts(out / "hyp.txt").items():
        saved = read_slf(out / f"lattices/{name}.slf")
        fst = kaldifst.compile((out / f"lattices/{name}.fst.txt").read_text(), isymbols=table, osymbols=table)
        labels = kaldifst.get_linear_symbol_sequence(kaldifst.shortest_path(fst))[2]
        assert " ".join(map(table.find, labels)) == text == saved.lattice.text(saved.lm_weight, saved.insertion_penalty)


def test_the_oracle_finds_words_that_the_best_path_lacks(decoded):
    _, report = decoded
    assert (report["wer"], report["oracle_wer"]) == (100, 0) and report["lattice_density"] >= 2


def test_word_times_agree_with_the_aligner(toy, toy_run, decoded, gmmhmm_cli, tmp_path):
    gmmhmm_cli("align", f"model={toy_run}", f"data={toy.test}", f"out={tmp_path}")
    aligned, heard = (read_labels(folder / "words.ctm") for folder in (tmp_path, decoded[0]))
    pairs = [pair for name in aligned for pair in zip(aligned[name], heard[name], strict=True)]
    gaps = [abs(gap) for a, b in pairs for gap in (a.start - b.start, a.end - b.end)]
    assert sum(gaps) / len(gaps) < 0.01


@pytest.mark.k2
def test_k2_gives_the_same_words_times_and_adaptation(toy, decode):
    (native, _), (k2, report) = (decode(f"lm={toy.lm}", f"search.engine={engine}") for engine in ("native", "k2"))
    assert report["search_engine"] == "k2" and report["unadapted_speakers"] == []
    assert read_labels(k2 / "words.ctm") == read_labels(native / "words.ctm")


def test_phone_recognition(toy, decode, tmp_path):
    out, report = decode("phones=true")
    assert set(" ".join(read_transcripts(out / "hyp.txt").values()).split()) == set("AIUMSK")
    assert report["wer"] < 10
    assert report["errors"]["words"] == sum(len(LEXICON[w][0].split()) for ws in toy.truth.values() for w, _, _ in ws)

    (tmp_path / "phones.txt").write_text("M A S K I\nK A M I\nA S A\n")
    out, report = decode("phones=true", f"lm={tmp_path / 'phones.txt'}", "lm_order=2")
    assert set(" ".join(read_transcripts(out / "hyp.txt").values()).split()) == set("AIMSK")


def test_a_partial_path_is_reported(toy, decode, tmp_path, capsys):
    (tmp_path / "long.gram").write_text("public <s> = " + "kami " * 60 + ";")
    out, report = decode(f"grammar={tmp_path / 'long.gram'}", data=toy.test / "s0")
    assert report["partial"] == list(read_transcripts(out / "hyp.txt")) and len(report["partial"]) == 5
    assert "5 utterances reached no final state" in capsys.readouterr().out


@pytest.mark.parametrize(("setting", "message"), [("lattices=maybe", "true or false"), ("nbest=-1", "at least 0")])
def test_wrong_settings(decode, setting, message):
    with pytest.raises(UserError, match=message):
        decode(setting)


def test_nbest_in_python(toy, toy_run, twins):
    recognizer = gmmhmm.Recognizer(gmmhmm.load(toy_run), lexicon=twins[0])
    result = recognizer.transcribe(toy.test / "s1/u00.wav")
    first, second = result.nbest(2)
    assert first.text == result.text != second.text and first.score == pytest.approx(second.score, abs=0.1)
    with pytest.raises(UserError, match="at least 1"):
        result.nbest(0)
