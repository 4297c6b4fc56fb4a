"""The default settings on real speech, held to Kaldi's figures."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import gmmhmm

pytestmark = pytest.mark.corpora


def report(folder):
    return json.loads((folder / "report.json").read_text())


@pytest.mark.slow
def test_the_readme_s_commands_and_every_stage_match_kaldi_on_an4(corpora, gmmhmm_cli, tmp_path, monkeypatch):
    readme = (Path(__file__).parent.parent / "README.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    Path("an4").symlink_to(corpora / "an4")
    for command in re.findall(r"(?m)^gmmhmm (.*an4.*)", readme):
        gmmhmm_cli(*command.split())
    assert report(tmp_path / "RUN")["counts"]["trained"] == 948
    assert report(tmp_path / "DEC")["wer"] <= 6.2
    assert len(list(Path("ALI").glob("*.TextGrid"))) == 130

    test = "data=an4/etc/an4_test.fileids"
    for stage, kaldi in {"mono": 14.9, "tri": 11.9, "lda": 9.8, "sat": 6.2}.items():
        gmmhmm_cli("decode", f"model=RUN/stages/{stage}", test, "lm=an4/etc/an4.lm", f"out={stage}")
        assert report(tmp_path / stage)["wer"] <= kaldi
    gmmhmm_cli("align", "model=RUN/stages/mono", test, "out=ali")
    assert len(list(Path("ali").glob("*.TextGrid"))) == 130


@pytest.mark.slow
def test_the_english_model_agrees_with_kaldis_boundaries(corpora, gmmhmm_cli, tmp_path):
    folder = corpora / "librispeech"
    as_kaldi_does = "alignment.refine=false"  # refinement moves the edges of pauses away from Kaldi's, towards people's
    gmmhmm_cli("align", "model=english", f"data={folder}/dev", as_kaldi_does, f"out={tmp_path}")
    gmmhmm_cli("score", f"ref={folder}/dev.kaldi.ctm", f"hyp={tmp_path}/words.ctm", f"out={tmp_path}/score.json")
    assert report(tmp_path)["counts"]["aligned"] == 250
    assert json.loads((tmp_path / "score.json").read_text())["within_50_ms"] >= 95


def test_refinement_comes_close_to_the_words_that_people_labelled(corpora):
    labels = sorted((corpora / "timit").glob("*/*.wrd"))
    rows = [[line.split() for line in path.read_text().splitlines()] for path in labels]
    truth = np.array([(int(start), int(end)) for words in rows for start, end, _ in words]) / 16
    texts = [" ".join(word for _, _, word in words) for words in rows]
    errors_ms = {}
    for refine in (False, True):
        aligner = gmmhmm.Aligner(gmmhmm.load("english"), refine=refine)
        alignments = aligner.align_batch([path.with_suffix(".wav") for path in labels], texts)
        found = 1000 * np.array([(word.start, word.end) for alignment in alignments for word in alignment.words])
        errors_ms[refine] = abs(found - truth).mean()
    assert errors_ms[True] < min(19, 0.8 * errors_ms[False])
