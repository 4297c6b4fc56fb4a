"""Words that the lexicon lacks, through each command."""

import json
import shutil

import pytest

import gmmhmm
from gmmhmm.errors import UserError
from gmmhmm.lexicon.lexicon import read_lexicon
from tests.lexicon.spelt import spelt_lexicon

MARKERS = "-0.8 </s>\n-2.0 <unk> -0.1\n-2.0 [sum] -0.1"


def report(out):
    return json.loads((out / "report.json").read_text())


def best_guess(path, word):
    return " ".join(read_lexicon(path).pronunciations(word)[0].phones)


@pytest.fixture
def lacking(write):
    return write("lacking.dict", spelt_lexicon(without=["miku"]))


def test_decode_guesses_the_words_of_its_language_model(toy, toy_run, lacking, gmmhmm_cli, tmp_path, write):
    lm = write("lm.arpa", toy.lm.read_text().replace("ngram 1=10", "ngram 1=12").replace("-0.8 </s>", MARKERS))
    common = ["decode", f"model={toy_run}", f"data={toy.test}", f"lm={lm}", f"lexicon={lacking}"]
    for name, g2p in (("guessed", "true"), ("dropped", "false"), ("cached", "true")):
        gmmhmm_cli(*common, f"g2p={g2p}", f"out={tmp_path / name}")
    for name in ("guessed", "cached"):
        assert report(tmp_path / name)["graph"]["dropped_words"] == ["[sum]"]
        assert list(read_lexicon(tmp_path / name / "guesses.dict").entries) == ["miku"]
    assert sorted(report(tmp_path / "dropped")["graph"]["dropped_words"]) == ["[sum]", "miku"]
    assert report(tmp_path / "guessed")["wer"] < report(tmp_path / "dropped")["wer"]


def test_a_grammar_may_have_a_word_that_can_be_guessed(toy, toy_run, lacking, write):
    name, truth = next((name, truth) for name, truth in toy.truth.items() if "miku" in [word for word, *_ in truth])
    text = " ".join(word for word, *_ in truth)
    grammar = write("g.jsgf", f"#JSGF V1.0; grammar g; public <s> = {text} | ma ma;")
    model = gmmhmm.load(toy_run)
    recognizer = gmmhmm.Recognizer(model, grammar=grammar, lexicon=[lacking])
    assert recognizer.transcribe(toy.test / f"{name}.wav").text == text
    with pytest.raises(UserError, match="miku"):
        gmmhmm.Recognizer(model, grammar=grammar, lexicon=lacking, g2p=False)


def test_corrected_guesses_are_passed_back_and_never_overwritten(toy, toy_run, write, gmmhmm_cli, tmp_path):
    lacking = write("lacking.dict", spelt_lexicon(without=["miku", "sum"]))
    out = tmp_path / "out"
    guesses = out / "guesses.dict"
    common = ["export", f"model={toy_run}", f"data={toy.test}", f"out={out}", "overwrite=true"]
    gmmhmm_cli(*common, f"lexicon={lacking}")
    assert (best_guess(guesses, "miku"), best_guess(guesses, "sum")) == ("M I K U", "S U M")

    guesses.write_text("miku M I K U\n")
    gmmhmm_cli(*common, f"lexicon={lacking}")
    assert report(out)["guesses_file"] == "guesses-2.dict"
    gmmhmm_cli(*common, f"lexicon=[{lacking},{guesses}]")
    assert list(report(out)["guessed_words"]) == list(read_lexicon(out / "guesses-2.dict").entries) == ["sum"]
    gmmhmm_cli(*common)
    assert (guesses.read_text(), report(out)["kept"]) == ("miku M I K U\n", [])
    assert not (out / "guesses-2.dict").exists()


def test_validate_shows_how_each_token_will_be_read(toy, lacking, write, gmmhmm_cli, tmp_path, capsys):
    write("corpus/a.lab", "miku 2 [door slams] (ma ski) x{/A S A/} <unk>")
    write("corpus/b.lab", "x{/Q/}")
    for name in "ab":
        shutil.copy(toy.test / "s0/u00.wav", tmp_path / f"corpus/{name}.wav")
    extra = write("my words, new.dict", "kaksi k a k s i\n")
    out = tmp_path / "out"
    gmmhmm_cli("validate", f"data={tmp_path / 'corpus'}", f"lexicon=[{lacking},{extra}]", "language=fi", f"out={out}")
    found = report(out)
    assert {item["written"]: item["spoken_as"][0] for item in found["readings"]} == {"2": "kaksi", "x": "/A S A/"}
    assert {item["written"]: item["spoken_as"][0] for item in found["guessed_words"]}["miku"] == "M I K U"
    assert found["optional_words"]["ma ski"] == 1
    assert {"kind": "comment", "text": "[door slams]", "count": 1} in found["left_out"]
    assert found["unknown_words"] == {"<unk>": 1}
    assert [item["id"] for item in found["skipped"]] == ["b"]
    assert "2 (1): kaksi" in capsys.readouterr().out
