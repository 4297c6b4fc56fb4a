"""Runs that are killed, interrupted or out of disk, and then started again."""

import os
import re
import resource
import shutil
import signal

import pytest

from gmmhmm import atomic
from gmmhmm.errors import UserError
from gmmhmm.training.state import from_checkpoint
from tests.processes import ONE_CPU_THREAD, Forked, at_rename, die, needs_linux, report, result_files, training

pytestmark = [needs_linux, pytest.mark.usefixtures("without_k2")]


def models(run):
    return result_files(run / "model") | result_files(run / "stages")


def is_checkpoint(path):
    return path.endswith("checkpoint.safetensors")


def passes_saved(run):
    path = run / "checkpoint.safetensors"
    return len(from_checkpoint(path.read_bytes(), path).history)


@pytest.fixture(scope="module")
def unbroken(toy, gmmhmm_cli, tmp_path_factory):
    out = tmp_path_factory.mktemp("unbroken")
    gmmhmm_cli(*training(toy, out, *ONE_CPU_THREAD))
    return out


@pytest.mark.slow
def test_killed_again_and_again(toy, unbroken, tmp_path):
    out, cache = tmp_path / "run", tmp_path / "cache"
    moments = [
        at_rename(lambda path: "features" in path.split(os.sep), die),
        at_rename(is_checkpoint, die, skip=3),
        at_rename(lambda path: ".tri." in path and path.endswith("model.json"), die),
        at_rename(is_checkpoint, die, skip=10),
        at_rename(lambda path: ".model." in path, die),
    ]
    for moment in moments:
        assert Forked(*training(toy, out, f"cache={cache}"), before=moment).end().code == -signal.SIGKILL
        assert len(list(out.rglob("*.partial"))) <= 2  # the latest scratch file, perhaps in a scratch folder
    (abandoned,) = cache.rglob("*.partial")
    os.utime(abandoned, (0, 0))
    Forked(*training(toy, out, f"cache={cache}")).succeed()
    assert models(out) == models(unbroken)
    assert not list(tmp_path.rglob(".*"))


@pytest.mark.slow
def test_interrupted_after_every_pass(toy, unbroken, gmmhmm_cli, tmp_path, monkeypatch):
    """So no pass depends on anything that the checkpoint leaves out."""
    write = atomic.write_bytes

    def write_and_interrupt(path, *arguments, **options):
        write(path, *arguments, **options)
        if is_checkpoint(str(path)):
            raise KeyboardInterrupt

    monkeypatch.setattr(atomic, "write_bytes", write_and_interrupt)
    monkeypatch.setattr("gmmhmm.training.monitor.Monitor._log_sample_alignment", lambda *_: None)
    for _ in report(unbroken)["passes"]:
        with pytest.raises(KeyboardInterrupt):
            gmmhmm_cli(*training(toy, tmp_path, *ONE_CPU_THREAD))
        assert not (tmp_path / "model").exists()
    gmmhmm_cli(*training(toy, tmp_path, *ONE_CPU_THREAD))
    assert models(tmp_path) == models(unbroken)


@pytest.mark.slow
def test_a_full_disk_and_sigterm_leave_the_last_checkpoint(toy, unbroken, tmp_path):
    def limit_files(size):
        return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    # The first limit stops the checkpoint, and the second stops TensorBoard's file before that.
    for size, passes in ((10_000, 1), (10, 2)):
        code, output = Forked(*training(toy, tmp_path), before=at_rename(is_checkpoint, limit_files(size))).end()
        assert code == 1 and "Traceback" not in output
        assert output.endswith("File too large. Mend that, then run the same command again.\n")
        assert passes_saved(tmp_path) == passes and not list(tmp_path.rglob(".*"))
    terminate = at_rename(is_checkpoint, lambda: os.kill(os.getpid(), signal.SIGTERM), skip=1)
    assert Forked(*training(toy, tmp_path), before=terminate).end().code == -signal.SIGTERM
    assert "after 3 passes" in Forked(*training(toy, tmp_path)).succeed()
    assert models(tmp_path) == models(unbroken)


@pytest.mark.slow
def test_two_runs_share_a_damaged_cache_and_only_the_seed_matters(toy, unbroken, tmp_path):
    cache = shutil.copytree(os.environ["GMMHMM_CACHE"], tmp_path / "cache")
    for path in (cache / "features").iterdir():
        data = path.read_bytes()
        path.write_bytes(data[: len(data) // 2] + bytes(len(data) - len(data) // 2))
    for run in [Forked(*training(toy, tmp_path / seed, f"cache={cache}", f"seed={seed}")) for seed in "01"]:
        run.succeed()
    assert models(tmp_path / "0") == models(unbroken) != models(tmp_path / "1")


@pytest.mark.slow
def test_other_settings_or_data_are_refused(toy, unbroken, gmmhmm_cli, tmp_path):
    before = result_files(unbroken)
    for change, named in ("seed=1", "seed"), (f"data={toy.test}", "data"), ("features.cepstra=12", "features.cepstra"):
        with pytest.raises(UserError, match=rf"other settings or data \({named}\)"):
            gmmhmm_cli(*training(toy, unbroken, change))
    with pytest.raises(UserError, match="Choose another out="):
        gmmhmm_cli("align", f"model={unbroken}", f"data={toy.test}", f"out={unbroken}")
    assert result_files(unbroken) == before

    short = ["train", f"data={toy.train}", f"lexicon={toy.lexicon}", "recipe.stages.mono.passes=1", f"out={tmp_path}"]
    gmmhmm_cli(*short, "recipe=mono")
    with pytest.raises(UserError, match=r"other settings or data \(.*stages\)"):
        gmmhmm_cli(*short, "recipe=tri")
    checkpoint = tmp_path / "checkpoint.safetensors"
    checkpoint.write_bytes(checkpoint.read_bytes()[:-4] + b"oops")
    with pytest.raises(UserError, match=r"checkpoint\.safetensors is damaged"):
        gmmhmm_cli(*short, "recipe=mono")


@pytest.mark.parametrize(("command", "moment"), [("decode", r"groups/\w+\.json"), ("align", r"u03\.TextGrid")])
@pytest.mark.slow
def test_prediction_resumes(toy, unbroken, gmmhmm_cli, tmp_path, command, moment):
    from gmmhmm.speakers import pipeline

    arguments = [command, f"model={unbroken}", f"data={toy.test}"]
    gmmhmm_cli(*arguments, f"out={tmp_path}/whole", *ONE_CPU_THREAD)
    arguments.append(f"out={tmp_path}/broken")
    in_last_speaker = at_rename(lambda path: re.search(moment, path), die, skip=2)
    assert Forked(*arguments, before=in_last_speaker).end().code == -signal.SIGKILL
    read, extract = [], pipeline.extract
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            pipeline,
            "extract",
            lambda sources, *more, **named: read.extend(sources) or extract(sources, *more, **named),
        )
        gmmhmm_cli(*arguments, *ONE_CPU_THREAD)
    assert len(read) == len(toy.truth) // 3
    assert result_files(tmp_path / "broken") == result_files(tmp_path / "whole")
