import json
import sys

import numpy as np
import pytest

from gmmhmm.demo import synthesiser
from gmmhmm.demo.synthesiser import Voice, speak
from gmmhmm.errors import UserError
from tests.processes import report

pytest.importorskip("espeakng_loader")


def test_the_synthesiser_s_times_match_its_sound():
    speech = speak("three  hours, of the sun", Voice("en-us", speed=150), margin=0.3)
    assert [word.label for word in speech.words] == ["three", "hours", "of the", "sun"]
    assert [phone.label for phone in speech.phones[-3:]] == ["s", "ʌ", "n"]
    sounding = np.flatnonzero(abs(speech.samples) > 1e-3) / speech.rate
    assert sounding[[0, -1]] == pytest.approx([speech.words[0].start, speech.words[-1].end], abs=0.04)
    gaps = [(a.end, b.start) for a, b in zip(speech.phones, speech.phones[1:]) if a.end != b.start]
    assert gaps == [(speech.words[1].end, speech.words[2].start)]
    assert not ((gaps[0][0] + 0.04 < sounding) & (sounding < gaps[0][1] - 0.02)).any()
    assert speak("").words == []
    with pytest.raises(UserError, match="no voice 'xx-nowhere'"):
        speak("hello", Voice("xx-nowhere"))


@pytest.mark.slow
def test_the_demo_recognises_and_aligns_voices_it_never_heard(gmmhmm_cli, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    gmmhmm_cli("demo", "sentences=3", "last_stage=mono")
    (out,), printed = (tmp_path / "outputs").iterdir(), capsys.readouterr().out
    assert all(text in printed for text in ("synthetic", "WER ", "Mean boundary error", "tensorboard --logdir"))
    heard, tested = ({path.name for path in (out / "corpus" / part).iterdir()} for part in ("train", "test"))
    assert len(heard) > 30 and not heard & tested
    assert not any(report(out / name)["skipped"] for name in ("run", "decoded", "aligned"))
    assert report(out / "run")["unknown_words"] == {} and report(out / "decoded")["wer"] < 15
    assert json.loads((out / "word_boundaries.json").read_text())["mean_error_ms"] < 35


def test_without_the_extra_the_demo_says_what_to_install(gmmhmm_cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "espeakng_loader", None)
    monkeypatch.setattr(synthesiser, "require_espeak", synthesiser.require_espeak.__wrapped__)
    with pytest.raises(UserError, match="pip install espeakng-loader"):
        gmmhmm_cli("demo", f"out={tmp_path}")
    assert not list(tmp_path.iterdir())
