"""The same command again, after the corpus or the results have changed."""

import json
import os
import shutil
import signal

import pytest

from gmmhmm.errors import UserError
from gmmhmm.jobs import saved_groups
from tests.processes import (
    Forked,
    at_rename,
    die,
    edit,
    forked_ranks,
    interrupted_at,
    kept,
    needs_linux,
    report,
    result_files,
    stamps,
)

pytestmark = pytest.mark.usefixtures("without_k2")

EVERYONE = {"s0", "s1", "s2"}
BOTH = pytest.mark.parametrize("command", [["align"], ["decode", "lattices=true", "nbest=2"]], ids=["align", "decode"])


def own_file(command, name):
    return f"{name}.TextGrid" if command == ["align"] else f"lattices/{name}.slf"


@BOTH
def test_only_what_changed_is_redone_and_the_files_are_a_fresh_runs(run, corpus, tmp_path, capsys, command):
    out = tmp_path / "out"
    assert run(*command) == EVERYONE
    before = stamps(out)
    assert run(*command) == set()
    assert stamps(out) == before and "Reused the saved results of 15." in capsys.readouterr().out

    (corpus / "s0/u00.lab").write_text("ma ski")
    assert run(*command) == {"s0"} and report(out)["reused"] == 10
    for suffix in (".wav", ".lab"):
        shutil.copy(corpus / f"s1/u00{suffix}", corpus / f"s1/new{suffix}")
    assert run(*command) == {"s1"}
    shutil.copy(corpus / "s1/u01.wav", corpus / "s1/new.wav")
    assert run(*command) == {"s1"}
    assert stamps(out)[own_file(command, "s2/u00")] == before[own_file(command, "s2/u00")]
    shutil.rmtree(corpus / "s2")
    (corpus / "s0/u01.wav").write_text("not audio")
    assert run(*command) == {"s0"}
    assert own_file(command, "s0/u01") in report(out)["removed"] and not list(out.rglob("s2"))

    run(*command, out=tmp_path / "fresh")
    assert result_files(out) == result_files(tmp_path / "fresh")


@BOTH
def test_deleted_files_come_back(run, tmp_path, command):
    out = tmp_path / "out"
    run(*command)
    before = result_files(out)
    (out / "words.ctm").unlink()
    (out / own_file(command, "s1/u02")).unlink()
    assert run(*command) == (set() if command == ["align"] else {"s1"})  # a lattice is saved nowhere else
    assert result_files(out) == before


@BOTH
def test_edits_are_kept_and_named_until_overwrite(run, tmp_path, capsys, command):
    run(*command)
    before = result_files(tmp_path / "out")
    out = (tmp_path / "out").rename(tmp_path / "moved")
    edits = {name: edit(out / name) for name in (own_file(command, "s0/u00"), "words.ctm")}
    for _ in range(2):
        assert run(*command, out=out) == set()
        assert result_files(out) == before | edits and kept(out) == dict.fromkeys(edits, "edited")
        assert f"Kept {out / 'words.ctm'}: it was edited" in capsys.readouterr().out
    run(*command, "overwrite=true", out=out)
    assert result_files(out) == before and kept(out) == {}


def test_an_edit_outlives_its_result_and_its_utterance(run, corpus, tmp_path):
    out = tmp_path / "out"
    run("align")
    edits = {name: edit(out / name) for name in ("s0/u00.TextGrid", "s0/u01.TextGrid")}
    (corpus / "s0/u00.lab").write_text("ma ski")
    (corpus / "s0/u01.wav").unlink()
    run("align")
    assert kept(out) == {"s0/u00.TextGrid": "outdated", "s0/u01.TextGrid": "obsolete"}
    assert edits.items() <= result_files(out).items()
    run("align", "overwrite=true")
    assert kept(out) == {"s0/u01.TextGrid": "obsolete"}
    assert (out / "s0/u01.TextGrid").read_bytes() == edits["s0/u01.TextGrid"]


def test_someone_elses_textgrid_is_kept_even_with_overwrite(run, corpus, tmp_path, write):
    (corpus / "s0/u00.lab").unlink()
    run("align")
    by_hand = write("out/s0/u00.TextGrid", "by hand")
    (corpus / "s0/u00.lab").write_text("ma ski")
    for _ in range(2):
        run("align", "overwrite=true")
        assert by_hand.read_text() == "by hand" and kept(tmp_path / "out") == {"s0/u00.TextGrid": "foreign"}


def test_an_edited_report_is_set_aside(run, tmp_path, write):
    out = tmp_path / "out"
    run("align")
    run("align")
    assert not list(out.glob("report.edited*"))
    write("out/report.json", json.dumps(report(out) | {"note": "mine"}))
    run("align")
    assert json.loads((out / "report.edited-1.json").read_text())["note"] == "mine"
    assert "report.edited-1.json" in report(out)["warnings"][-1]


def test_audio_that_could_not_be_read_is_tried_again(run, corpus, tmp_path):
    audio = corpus / "s1/u01.wav"
    data, status = audio.read_bytes(), audio.stat()

    def put(content):
        audio.write_bytes(content)
        os.utime(audio, ns=(status.st_atime_ns, status.st_mtime_ns))

    put(bytes(len(data)))
    run("align")
    assert run("align") == set() and [item["id"] for item in report(tmp_path / "out")["skipped"]] == ["s1/u01"]
    put(data)
    assert run("align") == {"s1"} and report(tmp_path / "out")["skipped"] == []


def test_another_model_or_version_redoes_all_and_another_corpus_is_refused(run, corpus, toy_run, tmp_path, monkeypatch):
    out = tmp_path / "out"
    run("align")
    monkeypatch.setattr(saved_groups, "RESULTS_VERSION", -1)
    assert run("align") == EVERYONE
    other = [f"model={toy_run}/stages/mono", "formats=[ctm]"]
    assert run("align", *other) == EVERYONE
    of_little_speech, replaced = report(out)["warnings"]
    assert "trained on only" in of_little_speech
    assert replaced == "This run replaces one that differed in formats, model."
    run("align", *other, out=tmp_path / "fresh")
    assert result_files(out) == result_files(tmp_path / "fresh")

    with pytest.raises(UserError, match="results of other utterances, such as s0/u00"):
        run("align", f"data={corpus}/s0")
    assert result_files(out) == result_files(tmp_path / "fresh")
    run("align", f"data={corpus}/s0", "overwrite=true")
    assert report(out)["counts"]["aligned"] == 5


def test_a_folder_without_a_ledger_keeps_whatever_differs(run, corpus, tmp_path):
    """As version 0.1 left them."""
    out = tmp_path / "out"
    run("align")
    shutil.rmtree(out / ".gmmhmm")
    edited = edit(out / "s0/u00.TextGrid")
    (corpus / "s2/u00.wav").unlink()
    for _ in range(2):
        run("align")
        assert (out / "s0/u00.TextGrid").read_bytes() == edited
        assert {"s0/u00.TextGrid": "unrecorded", "s2/u00.TextGrid": "obsolete"}.items() <= kept(out).items()
        assert "words.ctm" in kept(out) and "s1/u00.TextGrid" not in kept(out)
    run("align", "overwrite=true")
    assert kept(out) == {"s2/u00.TextGrid": "obsolete"}


def test_export_keeps_an_edit_and_drops_a_format(run, tmp_path):
    out = tmp_path / "out"
    run("export")
    before = stamps(out)
    run("export")
    assert stamps(out) == before
    edited = edit(out / "feats.scp")
    run("export", "formats=[kaldi]")
    assert (out / "feats.scp").read_bytes() == edited and kept(out) == {"feats.scp": "edited"}
    assert report(out)["removed"] == ["frames/00000.safetensors", "priors.safetensors"]


def die_after(name):
    def install():
        replace = os.replace

        def watched(source, target):
            replace(source, target)
            if str(target).endswith(name):
                die()

        os.replace = watched

    return install


@needs_linux
@pytest.mark.parametrize("name", ["run.json", "s0/u00.TextGrid", "words.ctm", "files.jsonl"])
@pytest.mark.slow
def test_a_kill_makes_no_edit_and_loses_none(run, corpus, toy_run, tmp_path, name):
    """The killed run has other results than the one before it and the one after it."""
    out = tmp_path / "out"
    run("align")
    edits = {"s0/u01.TextGrid": edit(out / "s0/u01.TextGrid")}
    expected = result_files(out)
    text = (corpus / "s0/u00.lab").read_text()
    for moment in (at_rename(lambda path: path.endswith(name), die), die_after(name)):
        (corpus / "s0/u00.lab").write_text("ma ski")
        killed = Forked("align", f"model={toy_run}", f"data={corpus}", f"out={out}", before=moment)
        assert killed.end().code == -signal.SIGKILL
        (corpus / "s0/u00.lab").write_text(text)
        run("align")
        assert kept(out).keys() == edits.keys() and result_files(out) == expected


@needs_linux
@pytest.mark.slow
def test_ranks_share_the_lock_and_the_ledger(run, corpus, toy_run, tmp_path):
    out = tmp_path / "out"
    arguments = ["decode", "lattices=true", f"model={toy_run}", f"data={corpus}", f"out={out}"]
    for rank in forked_ranks(2, *arguments):
        rank.succeed()
    edits = {f"lattices/{name}/u00.slf": edit(out / f"lattices/{name}/u00.slf") for name in EVERYONE}
    for rank in forked_ranks(2, *arguments, "search.lm_weight=7"):
        rank.succeed()
    assert kept(out) == dict.fromkeys(edits, "outdated") and edits.items() <= result_files(out).items()
    assert run("decode", "lattices=true", "search.lm_weight=7") == set()


def short_training(toy, out, *more):
    return [
        "train",
        f"data={toy.train}",
        f"lexicon={toy.lexicon}",
        "recipe=mono",
        "recipe.stages.mono.passes=2",
        f"out={out}",
        *more,
    ]


@pytest.mark.slow
def test_a_setting_that_a_run_lacked_differs_unless_it_has_its_default(toy, gmmhmm_cli, tmp_path):
    gmmhmm_cli(*short_training(toy, tmp_path))
    with pytest.raises(UserError, match=r"other settings or data \(topology.unit_states\)"):
        gmmhmm_cli(*short_training(toy, tmp_path, "+topology.unit_states={A:5}"))
    earlier = json.loads((tmp_path / "run.json").read_text())
    del earlier["features"]["cepstra"], earlier["recipe"]["stages"]["mono"]["mmi"], earlier["lm"]
    (tmp_path / "run.json").write_text(json.dumps(earlier))
    with pytest.raises(UserError, match=r"\(recipe.stages.mono.mmi, features.cepstra\)"):
        gmmhmm_cli(*short_training(toy, tmp_path, "features.cepstra=12", "recipe.stages.mono.mmi.e=3"))
    before = stamps(tmp_path / "model")
    gmmhmm_cli(*short_training(toy, tmp_path))
    assert stamps(tmp_path / "model") == before

    edited = edit(tmp_path / "model/model.json")
    gmmhmm_cli(*short_training(toy, tmp_path))
    assert (tmp_path / "model/model.json").read_bytes() == edited and kept(tmp_path) == {"model": "model"}


@pytest.mark.parametrize("ending", [UserError, KeyboardInterrupt])
@pytest.mark.slow
def test_training_may_change_after_a_failure_but_not_after_an_interruption(toy, gmmhmm_cli, tmp_path, ending):
    with interrupted_at(1, ending):
        gmmhmm_cli(*short_training(toy, tmp_path))
    assert (tmp_path / "checkpoint.safetensors").exists()
    other = short_training(toy, tmp_path, "features.cepstra=12")
    if ending is KeyboardInterrupt:
        with pytest.raises(UserError, match="other settings"):
            gmmhmm_cli(*other)
    else:
        gmmhmm_cli(*other)
        assert json.loads((tmp_path / "model/model.json").read_text())["features"]["cepstra"] == 12
        assert not list(tmp_path.glob(".*"))


def test_a_run_that_can_read_nothing_removes_nothing(run, corpus, tmp_path):
    run("align")
    before = {path: path.read_bytes() for path in (tmp_path / "out").rglob("*.TextGrid")}
    for path in corpus.rglob("*.wav"):
        path.write_bytes(b"")
    with pytest.raises(UserError, match="An earlier run's results are still there"):
        run("align")
    assert len(before) == 15 and all(path.read_bytes() == data for path, data in before.items())
