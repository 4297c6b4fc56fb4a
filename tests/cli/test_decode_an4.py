"""Real speech through a bigram and through a grammar, with either engine."""

import json
import re

import pytest

from gmmhmm.corpus.reader import read_corpus
from gmmhmm.corpus.references import read_transcripts
from gmmhmm.report.scoring import corpus_errors

pytestmark = [pytest.mark.corpora, pytest.mark.slow]
engines = pytest.mark.parametrize("engines", [("openfst", "native"), pytest.param(("k2", "k2"), marks=pytest.mark.k2)])
DIGITS = "zero|oh|one|two|three|four|five|six|seven|eight|nine"


def manifest(path, utterances):
    rows = [{"id": u.id, "audio": str(u.audio), "text": u.text, "speaker": u.speaker} for u in utterances]
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return path


@pytest.fixture(scope="module")
def an4(corpora):
    return corpora / "an4/etc"


@pytest.fixture(scope="module")
def decode(an4, gmmhmm_cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("an4")
    data = manifest(folder / "train.jsonl", read_corpus(an4 / "an4_train.fileids").utterances[::3])
    recipe = "recipe=mono", "recipe.stages.mono.passes=12"
    gmmhmm_cli("train", f"data={data}", f"lexicon={an4 / 'an4.dic'}", *recipe, f"out={folder / 'run'}")

    def run(data, language, engines, out):
        choice = f"graph.engine={engines[0]}", f"search.engine={engines[1]}"
        gmmhmm_cli("decode", f"model={folder / 'run'}", f"data={data}", language, *choice, f"out={out}")
        report = json.loads((out / "report.json").read_text())
        assert (report["graph"]["engine"], report["search_engine"]) == engines
        return report, read_transcripts(out / "hyp.txt")

    return run


@engines
def test_a_bigram_from_the_training_text_decodes_the_test_set(an4, decode, engines, gmmhmm_cli, tmp_path):
    (tmp_path / "text").write_text("\n".join(read_transcripts(an4 / "an4_train.fileids").values()))
    gmmhmm_cli("lm", "train", f"text={tmp_path / 'text'}", "order=2", f"out={tmp_path / 'lm.arpa'}")
    report, _ = decode(an4 / "an4_test.fileids", f"lm={tmp_path / 'lm.arpa'}", engines, tmp_path / "out")
    assert report["counts"]["decoded"] == 130 and report["wer"] < 25


@engines
def test_a_digit_grammar_yields_only_digit_strings(an4, decode, engines, tmp_path):
    (tmp_path / "digits.gram").write_text(f"public <number> = <digit> <digit>+; <digit> = {DIGITS};")
    sentence = re.compile(f"({DIGITS})( ({DIGITS}))+", re.IGNORECASE)
    data = an4 / "an4_test.fileids"
    report, heard = decode(data, f"grammar={tmp_path / 'digits.gram'}", engines, tmp_path / "out")
    assert len(heard) == 130 and len(report["partial"]) < 5
    assert all(sentence.fullmatch(text) for name, text in heard.items() if name not in report["partial"])
    numbers = {name: text for name, text in read_transcripts(data).items() if sentence.fullmatch(text)}
    assert len(numbers) > 10 and corpus_errors(numbers, heard).wer < 10
