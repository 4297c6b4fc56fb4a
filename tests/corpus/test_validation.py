import io
import json
from contextlib import redirect_stdout
from pathlib import Path

import pytest
from omegaconf import OmegaConf

from gmmhmm.cli.validate import run
from gmmhmm.corpus.reader import read_corpus
from gmmhmm.corpus.validation import validate
from gmmhmm.errors import UserError
from gmmhmm.lexicon.lexicon import read_lexicon
from gmmhmm.lexicon.settings import WordSettings
from tests.corpus.mixed import write_mixed_folder
from tests.corpus.samples import put, tone


def settings(**overrides):
    return OmegaConf.merge(OmegaConf.load(Path(__file__).parents[2] / "conf/validate.yaml"), overrides)


def test_every_file_of_a_mixed_folder_is_accounted_for(tmp_path):
    aligned, skipped = write_mixed_folder(tmp_path / "data", [(tone(), "DON'T GO CAFÉ")])
    lexicon = read_lexicon(put(tmp_path / "lexicon", "don't d o n t\ngo g o\ncafé k a f e\nzoo z u"))
    corpus = read_corpus(tmp_path / "data")
    result = validate(corpus, lexicon)
    assert {item.id for item in result.skipped} == skipped
    assert {utterance.id for utterance in corpus.utterances} - skipped == aligned
    assert (result.usable, result.words) == (len(aligned), 3 * len(aligned))
    assert result.unknown_words == {"zxqvuh": 1, "1984": 1}
    assert ("[laughter]", 1) in [(item.text, item.count) for item in result.left_out]
    assert result.rare_phones == {"u": 0, "z": 0}
    assert result.sample_rates == {8000: 1, 16000: len(aligned) - 3, 44100: 1, 96000: 1}
    assert result.speaker_hours["Ann"] == pytest.approx(0.5 / 3600)


@pytest.mark.parametrize(("lexicon", "unknown"), [("graphemes", {"42": 1}), ("english", {"Zxq": 2, "42": 1})])
def test_the_command_prints_and_writes_its_report(tmp_path, capsys, lexicon, unknown):
    put(tmp_path / "a.wav")
    put(tmp_path / "a.lab", "42 Zxq, hello zxq")
    put(tmp_path / "b.wav")
    run(settings(data=str(tmp_path), lexicon=lexicon, g2p=False, language="none", out=str(tmp_path / "out")))
    assert "1 of 2 utterances are usable" in capsys.readouterr().out
    report = json.loads((tmp_path / "out/report.json").read_text())
    assert list(report["unknown_words"].items()) == list(unknown.items())
    assert [item["id"] for item in report["skipped"]] == ["b"]


def test_the_command_prints_to_an_ascii_terminal(tmp_path):
    put(tmp_path / "a.wav")
    put(tmp_path / "a.lab", "é")
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)) as terminal:
        run(settings(data=str(tmp_path), lexicon="graphemes"))
    assert rb"\xe9: 1" in terminal.buffer.getvalue()


def test_the_command_fails_when_nothing_is_usable(tmp_path):
    with pytest.raises(UserError, match="No utterance"):
        run(settings(data=str(put(tmp_path / "a.wav")), lexicon="graphemes"))


@pytest.mark.corpora
def test_librispeech(corpora):
    folder = corpora / "librispeech"
    result = validate(
        read_corpus(folder / "dev"), read_lexicon(folder / "lexicon.txt"), word_settings=WordSettings(g2p=False)
    )
    assert (result.usable, result.words, result.skipped) == (250, 5387, ())
    assert sum(result.unknown_words.values()) / result.words == pytest.approx(0.056, abs=0.001)
