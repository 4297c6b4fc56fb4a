"""A program written against a release keeps working."""

import json
import subprocess
import sys

import pytest

from tests.releases import surface

RECORDED = json.loads(surface.RECORD.read_text("utf-8"))
ADD_THEM = "Record what is new and meant to be public with `python -m tests.releases.surface`."


def test_every_recorded_name_is_there_and_takes_the_same_calls():
    now = surface.python_names()
    assert [name for name in RECORDED["python"] if name not in now] == []
    changed = {
        name: now[name] for name, before in RECORDED["python"].items() if not surface.keeps_working(before, now[name])
    }
    assert changed == {}
    assert now == RECORDED["python"], ADD_THEM


def test_every_recorded_command_choice_and_key_is_there(monkeypatch):
    monkeypatch.setattr(sys, "argv", sys.argv)
    now = surface.config_keys()
    assert [name for name in RECORDED["config"] if name not in now] == []
    for name, keys in RECORDED["config"].items():
        command = name.rpartition(" ")[0] if "=" in name else name
        assert set(keys) - {*now[name], *now[command]} == set(), name
    assert all(set(keys) <= set(RECORDED["config"].get(name, ())) for name, keys in now.items()), ADD_THEM


@pytest.mark.parametrize(
    ("now", "works"),
    [
        (["a", "b=1", "*", "c=2"], True),
        (["a", "b=1", "d=0", "*", "e=0", "c=2"], True),
        (["a", "b=1", "c=2"], True),
        (["b=1", "a", "*", "c=2"], False),
        (["a", "*", "b=1", "c=2"], False),
        (["a", "b=3", "*", "c=2"], False),
        (["a", "b=1"], False),
        (["a", "b=1", "*", "c=2", "d"], False),
        (surface.FIELD, False),
    ],
)
def test_a_change_of_signature_is_judged_by_the_calls_it_breaks(now, works):
    assert surface.keeps_working(["a", "b=1", "*", "c=2"], now) == works


def test_public_modules_resolve_after_a_plain_import():
    program = "import gmmhmm; gmmhmm.hybrid.frames, gmmhmm.ops.viterbi, gmmhmm.lm.mix, gmmhmm.demo.speak"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_old_import_paths_lead_to_the_public_names():
    import gmmhmm.inference.scoring

    from gmmhmm.corpus import audio
    from gmmhmm.corpus.reader import read_corpus
    from gmmhmm.demo.synthesiser import speak

    assert gmmhmm.inference.scoring.corpus_errors is gmmhmm.corpus_errors
    assert audio.convert_audio is gmmhmm.convert_audio
    assert read_corpus is gmmhmm.read_corpus
    assert speak is gmmhmm.demo.speak
    with pytest.raises(ImportError):
        from gmmhmm.corpus.audio import no_such_name  # noqa: F401
