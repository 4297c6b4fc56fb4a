"""The ways of starting ranks, each in new processes, as a user would."""

import os
import re
import shutil
import signal
from contextlib import suppress
from pathlib import Path

import pytest
import torch

from gmmhmm.errors import UserError
from tests.processes import (
    assert_same_models,
    finish,
    meeting_point,
    needs_linux,
    report,
    result_files,
    start,
    training,
    wait_for,
)

pytestmark = [needs_linux, pytest.mark.usefixtures("toy_run")]  # which compiles the kernels once for all processes

TWO = ("trainer.accelerator=cpu", "trainer.devices=2")
OUR_LINE = re.compile(
    r"(mono|tri|lda|sat|Model|Curves|Report|Alignments|Most doubtful): |Trained on |Aligned |To look and listen, "
    r"|Warning: The model (is|was) trained on only "  # as the toy corpus is small
)


def assert_quiet_success(process):
    code, output = finish(process)
    assert code == 0 and all(OUR_LINE.match(line) for line in output.splitlines()), output
    return output


def workers_of(process):
    """By rank."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (folder / "stat").read_text().rpartition(")")[2].split()[1] == str(process.pid):
                ranks = re.findall(rb"\0RANK=(\d+)", (folder / "environ").read_bytes())
                found |= {int(rank): int(folder.name) for rank in ranks}
    return found


@pytest.mark.slow
def test_a_sweep_on_two_ranks_goes_on_after_a_rank_dies(toy, toy_run, tmp_path):
    """Rank 1 of the first job is killed while rank 0 trains."""
    corpus, out = shutil.copytree(toy.train, tmp_path / "l'été ${x} 語"), tmp_path / "a=b, [c]"
    sweep = start(*training(toy, out, *TWO, data=corpus), "--multirun", "seed=1,0")
    wait_for(lambda: (out / "0/checkpoint.safetensors").exists() or sweep.poll() is not None)
    os.kill(workers_of(sweep)[1], signal.SIGKILL)
    code, output = finish(sweep)
    ours = [line for line in output.splitlines() if not OUR_LINE.match(line)]
    assert code == 1 and ours[0] == "gmmhmm: Jobs of the sweep failed (0)." and len(ours) == 2, output
    assert ours[1].startswith("job 0: Rank 1 was ended by signal 9") and output.count("Trained on 60") == 1
    assert sorted(path.name for path in out.iterdir() if path.is_dir()) == ["0", "1"]
    assert report(out / "1")["passes"][0]["bytes_reduced"] > 0
    assert_same_models(out / "1", toy_run)


@pytest.mark.slow
def test_workers_end_with_a_killed_parent(toy, tmp_path):
    (tmp_path / "tmp").mkdir()
    parent = start(*training(toy, tmp_path / "run", *TWO), env={"TMPDIR": str(tmp_path / "tmp")})
    wait_for(lambda: len(workers_of(parent)) == 2)
    parent.kill()
    assert finish(parent) == (-signal.SIGKILL, "")
    assert not (tmp_path / "run/model").exists() and not list((tmp_path / "tmp").iterdir())


@pytest.mark.slow
def test_two_nodes_on_loopback(toy, toy_run, tmp_path):
    point, arguments = meeting_point(), training(toy, tmp_path, "trainer=cpu", "trainer.num_nodes=2")
    nodes = [start(*arguments, "trainer.threads=1", env=point | {"NODE_RANK": number}) for number in "01"]
    assert [assert_quiet_success(node).count("Trained on 60") for node in nodes] == [1, 0]
    assert report(tmp_path)["passes"][0]["bytes_reduced"] > 0
    assert_same_models(tmp_path, toy_run)


@pytest.mark.slow
def test_torchrun(toy, toy_run, gmmhmm_cli, tmp_path):
    arguments, point = ["align", f"model={toy_run}", f"data={toy.test}", "trainer=cpu"], meeting_point()
    torchrun = ["-m", "torch.distributed.run", "--nproc_per_node=2", f"--master_port={point['MASTER_PORT']}"]
    environment = point | {"OMP_NUM_THREADS": "1", "PYTHONWARNINGS": "", "TORCH_CPP_LOG_LEVEL": "ERROR"}
    ranks = start(*arguments, f"out={tmp_path}/two", launcher=[*torchrun, "--master_addr=127.0.0.1"], env=environment)
    gmmhmm_cli(*arguments, f"out={tmp_path}/one")
    assert assert_quiet_success(ranks).count("Aligned 15 of 15") == 1
    assert result_files(tmp_path / "two") == result_files(tmp_path / "one")


SRUN = {"SLURM_NTASKS": "4", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_NNODES": "2"}


@pytest.mark.parametrize(
    ("environment", "settings", "message"),
    [
        ({}, "trainer=gpu trainer.devices=99", "needs 99 GPU"),
        ({}, "trainer.devices=0", "at least 1"),
        ({}, "trainer=cpu trainer.num_nodes=2", "needs MASTER_ADDR, MASTER_PORT, NODE_RANK set"),
        ({}, "trainer=cpu trainer.num_nodes=2 out=null", "need the same out="),
        (SRUN, "trainer.devices=4", r"has 2 process\(es\) on each of 2 node"),
        (SRUN | {"SLURM_NNODES": "3"}, "trainer=slurm", "--ntasks-per-node"),
    ],
)
def test_impossible_layouts_get_a_message(toy, gmmhmm_cli, tmp_path, monkeypatch, environment, settings, message):
    monkeypatch.setattr(os, "environ", os.environ | environment)
    with pytest.raises(UserError, match=message):
        gmmhmm_cli(*training(toy, tmp_path, *settings.split()))


@pytest.mark.skipif(torch.cuda.device_count() > 1, reason="would use every GPU")
def test_a_batch_script_without_srun_waits_for_nobody(toy, toy_run, gmmhmm_cli, tmp_path, monkeypatch):
    batch = {"ENVIRONMENT": "BATCH", "SLURM_NTASKS": "8", "SLURM_PROCID": "0", "SLURM_JOB_NAME": "job"}
    monkeypatch.setattr(os, "environ", os.environ | batch)
    arguments = ["recipe=mono", "recipe.stages.mono.passes=1", "trainer=slurm", "trainer.timeout=5", f"out={tmp_path}"]
    gmmhmm_cli("train", f"data={toy.train}", f"lexicon={toy.lexicon}", *arguments)
    assert report(tmp_path)["counts"]["trained"] == 60
