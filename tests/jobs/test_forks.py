"""Aligning in forked processes, which must leave what one process would."""

import multiprocessing
import os
import shutil
from contextlib import contextmanager

import pytest

from gmmhmm.errors import UserError
from gmmhmm.jobs import process_count as counting
from gmmhmm.jobs.align import AlignJob
from gmmhmm.jobs.process_count import process_count
from tests.processes import PATIENCE, at_rename, die, edit, kept, needs_linux, report, result_files

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")

FORMATS = "formats=[textgrid,ctm,csv,json,html,srt,eaf]"


@pytest.mark.parametrize(
    ("group_seconds", "threads", "gigabytes", "count"),
    [
        pytest.param([], 8, 4, 1, id="nothing to do"),
        pytest.param([0.0] * 50, 8, 4, 1, id="nothing readable"),
        pytest.param([10.0] * 50, 8, 4, 1, id="too little audio"),
        pytest.param([3600.0] + [60.0] * 50, 8, 4, 1, id="mostly one recording"),
        pytest.param([900.0] * 40, 2, 4, 2, id="a thread each"),
        pytest.param([900.0] * 10, 16, 4, 5, id="two groups each"),
        pytest.param([3600.0] * 100, 64, 4, 7, id="half a gigabyte each"),
        pytest.param([900.0] * 100, 64, 0.1, 1, id="no memory"),
    ],
)
def test_process_count(group_seconds, threads, gigabytes, count):
    assert process_count(group_seconds, threads, gigabytes * 1e9) == count


@pytest.fixture
def corpus(toy, tmp_path):
    """Five speakers, each with a damaged file and a name that is not Unicode."""
    folder = shutil.copytree(toy.train, tmp_path / "corpus")
    for speaker in folder.iterdir():
        (speaker / "u00.wav").write_bytes(b"no audio")
        for suffix in (".wav", ".lab"):
            (speaker / f"u01{suffix}").rename(speaker / f"caf\udce9{suffix}")
    return folder


@pytest.fixture
def align(toy_run, corpus, gmmhmm_cli, monkeypatch):
    monkeypatch.setattr(counting, "_MIN_SECONDS", 1.0)
    monkeypatch.setattr(counting, "_MIN_GROUPS", 1)

    def align(out, *more, threads, model=toy_run):
        settings = [FORMATS, "trainer.accelerator=cpu", f"trainer.threads={threads}", *more]
        gmmhmm_cli("align", f"model={model}", f"data={corpus}", f"out={out}", *settings)

    return align


@contextmanager
def a_fork_takes_part(first=lambda: None):
    """The parent's second group waits until a fork has begun one, which it does by calling `first`."""
    parent = os.getpid()
    begun = multiprocessing.get_context("fork").Event()
    done_here = []
    process = AlignJob.process

    def watched(job, group):
        if os.getpid() != parent:
            begun.set()
            first()
        elif done_here:
            assert begun.wait(PATIENCE)
        done_here.append(group)
        return process(job, group)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(AlignJob, "process", watched)
        yield
    assert begun.is_set()


def findings(out):
    return {key: value for key, value in report(out).items() if key != "timings"}


@needs_linux
@pytest.mark.parametrize("run", ["toy_run", pytest.param("hybrid_run", marks=pytest.mark.slow)])
def test_forks_write_what_one_thread_does(align, tmp_path, request, run):
    model = request.getfixturevalue(run)
    align(tmp_path / "alone", threads=1, model=model)
    with a_fork_takes_part():
        align(tmp_path / "forks", threads=3, model=model)
    assert result_files(tmp_path / "forks") == result_files(tmp_path / "alone")
    assert findings(tmp_path / "forks") == findings(tmp_path / "alone")
    assert report(tmp_path / "forks")["skipped"] != []


@needs_linux
def test_the_edits_that_a_fork_spares_are_reported_and_still_known(align, tmp_path):
    out = tmp_path / "out"
    align(out, threads=1)
    edits = {path: edit(path) for path in out.glob("*/u05.TextGrid")}
    assert len(edits) == 5
    with a_fork_takes_part():
        align(out, "alignment.beam=123", threads=2)
    assert kept(out) == {path.relative_to(out).as_posix(): "edited" for path in edits}
    assert all(path.read_bytes() == data for path, data in edits.items())

    align(out, "alignment.beam=123", "overwrite=true", threads=1)
    assert not any(path.read_bytes() == data for path, data in edits.items())


@needs_linux
def test_a_run_resumes_after_a_fork_is_killed_in_mid_write(align, tmp_path):
    align(tmp_path / "whole", threads=1)
    in_a_speaker = at_rename(lambda path: path.endswith(".TextGrid"), die, skip=3)
    with a_fork_takes_part(first=in_a_speaker), pytest.raises(UserError, match="A worker process was ended"):
        align(tmp_path / "broken", threads=2)
    assert list((tmp_path / "broken").rglob("*.partial"))

    align(tmp_path / "broken", threads=2)
    assert report(tmp_path / "broken")["reused"] > 0
    assert result_files(tmp_path / "broken") == result_files(tmp_path / "whole")
