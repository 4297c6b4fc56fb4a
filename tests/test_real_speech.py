"""The default settings on real speech, held to Kaldi's figures."""

import json

import numpy as np
import pytest

import gmmhmm

pytestmark = pytest.mark.corpora


def report(folder):
    return json.loads((folder / "report.json").read_text())


def test_every_stage_matches_kaldi_on_an4(corpora, gmmhmm_cli, tmp_path):
    etc = corpora / "an4/etc"
    test = f"data={etc}/an4_test.fileids"
    gmmhmm_cli("train", f"data={etc}/an4_train.fileids", f"lexicon={etc}/an4.dic", f"out={tmp_path}/run")
    assert report(tmp_path / "run")["counts"]["trained"] == 948
    for stage, kaldi in {"mono": 14.9, "tri": 11.9, "lda": 9.8, "sat": 6.2}.items():
        gmmhmm_cli(
            "decode", f"model={tmp_path}/run/stages/{stage}", test, f"lm={etc}/an4.lm", f"out={tmp_path}/{stage}"
        )
        assert report(tmp_path / stage)["wer"] <= kaldi
    gmmhmm_cli("align", f"model={tmp_path}/run/stages/mono", test, f"out={tmp_path}/ali")
    assert len(list((tmp_path / "ali").glob("*.TextGrid"))) == 130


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
