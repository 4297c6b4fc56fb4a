"""The warning of too little speech."""

import json
from dataclasses import replace

import pytest

import gmmhmm
from gmmhmm.training.scarcity import MIN_SPEECH_SECONDS, scarcity_warnings, seconds_heard


def test_a_run_on_little_speech_warns(toy_run):
    report = json.loads((toy_run / "report.json").read_text())
    assert report["counts"]["hours"] * 3600 < MIN_SPEECH_SECONDS
    assert sum("s of speech" in warning for warning in report["warnings"]) == 1
    assert scarcity_warnings(MIN_SPEECH_SECONDS) == []


@pytest.mark.parametrize("stage", ["mono", "tri", "lda", "sat"])
def test_a_model_tells_its_speech_without_the_copies_at_other_speeds(toy_run, stage):
    seconds = json.loads((toy_run / "report.json").read_text())["counts"]["hours"] * 3600
    assert seconds_heard(gmmhmm.load(toy_run / "stages" / stage)) == pytest.approx(seconds, rel=0.05)


def test_a_large_model_that_was_retrained_on_little_is_not_taken_for_a_small_one():
    english = gmmhmm.load("english")
    assert seconds_heard(english) > 3600
    assert seconds_heard(replace(english, occupancy=english.occupancy * 5000 / english.occupancy.sum())) is None


def test_aligning_with_such_a_model_warns_too(toy, toy_run, gmmhmm_cli, tmp_path, capsys):
    gmmhmm_cli("align", f"model={toy_run}", f"data={toy.test}/s0", f"out={tmp_path}")
    assert "Warning: The model was trained on only about" in capsys.readouterr().out
