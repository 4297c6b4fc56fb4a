"""torch is made to list a GPU. There is none behind it, so whatever starts CUDA fails."""

import os
import shutil
import sys

import pytest
import torch

from gmmhmm.cli import workload
from gmmhmm.errors import UserError
from gmmhmm.runtime import device_choice
from gmmhmm.runtime.device_choice import Obstacle, with_device_chosen
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.training.settings import Recipe, Stage
from tests.processes import Forked, meeting_point, needs_linux, report

pytestmark = pytest.mark.skipif(torch.cuda.is_available(), reason="needs CUDA to fail")

AUTO = TrainerSettings()
GPU = TrainerSettings(accelerator="gpu")
BROKEN = Obstacle("No compiler.")
NO_TRITON = Obstacle("No Triton.", only_slows=True)


@pytest.fixture
def listed_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda.random, "device_count", lambda: 1)  # it has its own name for the function


@pytest.fixture
def trials(monkeypatch):
    """The GPUs that were tried, each of which failed."""
    tried = []
    monkeypatch.setattr(device_choice, "_trial", lambda index: tried.append(index) or BROKEN)
    return tried


@pytest.fixture
def every_job_is_large(monkeypatch):
    monkeypatch.setattr(device_choice, "_START_UP_SECONDS", 0.0)


def one_pass(toy, out):
    stage = ["recipe=mono", "recipe.stages.mono.passes=1"]
    return ["train", f"data={toy.train}", f"lexicon={toy.lexicon}", *stage, f"out={out}"]


@pytest.mark.parametrize(
    ("trainer", "obstacle", "accelerator", "said"),
    [
        (AUTO, None, "cuda", ""),
        (GPU, None, "cuda", ""),
        (AUTO, BROKEN, "cpu", "Running on the CPU. No compiler."),
        (AUTO, NO_TRITON, "cpu", "Running on the CPU. No Triton."),
        (GPU, NO_TRITON, "cuda", "The GPU may be slower than trainer=cpu. No Triton."),
    ],
)
def test_the_trial_decides(monkeypatch, capsys, trainer, obstacle, accelerator, said):
    monkeypatch.setattr(device_choice, "_trial", lambda index: obstacle)
    assert with_device_chosen(trainer).accelerator == accelerator
    assert capsys.readouterr().err.partition("`")[0].strip() == said


def test_a_real_trial_that_fails_leaves_auto_on_the_cpu_and_refuses_gpu(
    toy, toy_run, listed_gpu, every_job_is_large, gmmhmm_cli, tmp_path, capsys
):
    aligning = ["align", f"model={toy_run}", f"data={toy.test}"]
    gmmhmm_cli(*aligning, f"out={tmp_path}/auto")
    assert "Running on the CPU. torch cannot compute on cuda:0 (" in capsys.readouterr().err
    assert report(tmp_path / "auto")["counts"]["aligned"] == 15
    with pytest.raises(UserError, match=r"The GPU cannot be used. torch cannot compute on cuda:0 .* trainer=cpu"):
        gmmhmm_cli(*aligning, "trainer=gpu", f"out={tmp_path}/gpu")
    assert not (tmp_path / "gpu").exists()


def test_training_on_the_cpu_does_not_start_cuda(toy, listed_gpu, gmmhmm_cli, tmp_path):
    gmmhmm_cli(*one_pass(toy, tmp_path), "trainer=cpu")
    assert report(tmp_path)["counts"]["trained"] == 60


def test_small_jobs_try_no_gpu(toy, toy_run, listed_gpu, trials, gmmhmm_cli, tmp_path, capsys):
    gmmhmm_cli(*one_pass(toy, tmp_path / "run"))
    gmmhmm_cli("decode", f"model={toy_run}", f"data={toy.test}", f"lm={toy.lm}", f"out={tmp_path}/decoded")
    assert trials == [] and capsys.readouterr().err.count("too small to repay") == 2
    assert report(tmp_path / "run")["settings"]["trainer"]["accelerator"] == "cpu"


def test_large_training_tries_the_gpu(toy, listed_gpu, trials, every_job_is_large, gmmhmm_cli, tmp_path):
    gmmhmm_cli(*one_pass(toy, tmp_path))
    assert trials == [0] and report(tmp_path)["settings"]["trainer"]["accelerator"] == "cpu"


def test_a_repeated_job_counts_only_what_is_left(
    toy, toy_run, listed_gpu, trials, every_job_is_large, gmmhmm_cli, tmp_path
):
    for _ in range(2):
        gmmhmm_cli("align", f"model={toy_run}", f"data={toy.test}", f"out={tmp_path}")
    assert trials == [0] and report(tmp_path)["reused"] == 15


def test_each_job_of_a_sweep_goes_by_its_own_size(toy, toy_run, listed_gpu, trials, monkeypatch, gmmhmm_cli, tmp_path):
    def holds_ten_seconds(core_seconds, threads):
        return core_seconds > 10 * workload._ALIGNING / 3600

    (tmp_path / "small").mkdir()
    for path in toy.test.glob("s0/u00.*"):
        shutil.copy(path, tmp_path / "small")
    monkeypatch.setattr(device_choice, "repays_start_up", holds_ten_seconds)
    corpora = f"data={tmp_path}/small,{toy.test},{tmp_path}/small"
    gmmhmm_cli("align", f"model={toy_run}", corpora, f"out={tmp_path}/sweep", "--multirun")
    assert trials == [0]


def test_the_cost_of_training_follows_the_recipe():
    stages = {"mono": Stage(start="flat", hours=1.0, passes=10), "tri": Stage(passes=4, hours=1.0, perturb_below=2.0)}
    assert workload.training_core_seconds(10, Recipe(stages)) == pytest.approx(0.8 * (10 * 1 + 4 * 10))
    assert workload.training_core_seconds(0.5, Recipe(stages)) == pytest.approx(0.8 * (10 * 0.5 + 4 * 0.5 * 3))
    hybrid = Recipe({"hybrid": Stage(algorithm="network", passes=2)})  # and one epoch of MMI, with its search
    assert workload.training_core_seconds(0.5, hybrid) == pytest.approx(0.5 * (3 * 16 + 60))


@needs_linux
@pytest.mark.usefixtures("without_k2")
@pytest.mark.parametrize(("accelerator", "second_node_gpus"), [("auto", 1), ("auto", 0), ("gpu", 1)])
@pytest.mark.slow
def test_one_bad_node_decides_for_all(toy, toy_run, tmp_path, accelerator, second_node_gpus):
    def only_the_first_gpu_works():
        is_first = os.environ["RANK"] == "0"
        sys.argv[sys.argv.index("trainer.accelerator=cpu")] = f"trainer.accelerator={accelerator}"
        torch.cuda.device_count = lambda: 1 if is_first else second_node_gpus
        device_choice._trial = lambda index: None if is_first else BROKEN

    shared = meeting_point() | {"WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": "1", "LOCAL_RANK": "0"}
    arguments = ["align", f"model={toy_run}", f"data={toy.test}", f"out={tmp_path}"]
    places = [shared | {"RANK": node, "GROUP_RANK": node} for node in "01"]
    nodes = [Forked(*arguments, env=place, before=only_the_first_gpu_works) for place in places]
    first, second = (node.end() for node in nodes)
    if accelerator == "gpu":
        assert first == second and first.code == 1 and "cannot be used. Rank 1: No compiler." in first.output
    else:
        assert first.code == 0 and second == (0, "")
        assert first.output.startswith("Running on the CPU. Rank 1: ") and "Aligned 15 of 15" in first.output
