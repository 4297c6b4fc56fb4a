"""Every wait for another rank ends in advice, and none goes through NCCL, whose time-out ends the process."""

import os
import re
import time

import pytest
import torch
import torch.distributed as dist

from gmmhmm.runtime import launch, ranks
from gmmhmm.runtime.settings import TrainerSettings
from tests.processes import PATIENCE, Forked, forked_ranks, meeting_point, needs_linux, training
from tests.toy import QUICK_NETWORK

pytestmark = [needs_linux, pytest.mark.usefixtures("without_k2")]


class Stop(Exception):
    pass


def test_ranks_on_gpus_meet_through_gloo(monkeypatch):
    def init_process_group(backend, **options):
        raise Stop(backend, options["timeout"].total_seconds())

    place = {"WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": "2", "RANK": "0", "LOCAL_RANK": "0", "GROUP_RANK": "0"}
    monkeypatch.setattr(os, "environ", os.environ | meeting_point() | place)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    for package in ("fabric", "pytorch"):  # with torch 1.13, Lightning counts the GPUs itself
        monkeypatch.setattr(f"lightning.{package}.accelerators.cuda.num_cuda_devices", lambda: 2)
    monkeypatch.setattr(dist, "init_process_group", init_process_group)
    with launch.running_trainer(TrainerSettings(accelerator="cuda", devices=2, timeout=7)) as trainer:
        assert trainer.strategy.root_device == torch.device("cuda", 0)
        with pytest.raises(Stop) as stop:
            trainer.strategy.setup_distributed()
    assert stop.value.args == ("gloo", 7)


def test_sums_on_a_gpu_are_reduced_on_the_host(monkeypatch):
    class OnGpu(torch.Tensor):
        def cpu(self):
            return self.as_subclass(torch.Tensor)

    sent = []
    monkeypatch.setattr(ranks, "rank_count", lambda: 2)
    monkeypatch.setattr(ranks, "from_every_rank", lambda value: [value, value])
    monkeypatch.setattr(dist, "reduce", lambda tensor, dst: sent.append(type(tensor)))
    ranks.reduce_to_first({"count": torch.ones(3).as_subclass(OnGpu)}, torch.device("cpu"))
    assert sent == [torch.Tensor]


@pytest.mark.parametrize(
    "collective", ["barrier", "all_reduce", "broadcast", "all_gather_object", "reduce", "broadcast_object_list"]
)
@pytest.mark.slow
def test_a_rank_lost_at_any_collective_is_explained(toy, toy_run, tmp_path, collective):
    """Lightning makes the first three: around its hooks, on the length of the data, and at each step."""

    def lose_the_second_rank():
        if os.environ["RANK"] == "1":
            setattr(dist, collective, lambda *_, **__: os._exit(9))

    first, second = (rank.end() for rank in forked_ranks(2, *training(toy, tmp_path), before=lose_the_second_rank))
    if second.code == 0:
        pytest.skip(f"this version of Lightning makes no {collective}")
    assert first.code == 1 and "Traceback" not in first.output
    assert first.output.splitlines()[-1].startswith("gmmhmm: Lost touch with another rank")


@pytest.mark.slow
def test_a_slow_rank_brings_the_advice_to_raise_the_timeout(toy, toy_run, tmp_path):
    def stall_the_second_rank():
        def until_the_first_has_ended(*_, **__):
            deadline = time.monotonic() + PATIENCE
            while not (tmp_path / "ended").exists() and time.monotonic() < deadline:
                time.sleep(0.05)
            os._exit(9)

        if os.environ["RANK"] == "1":
            dist.reduce = until_the_first_has_ended

    arguments = training(toy, tmp_path / "run", "trainer.timeout=4")
    first, second = forked_ranks(2, *arguments, before=stall_the_second_rank)
    code, output = first.end()
    (tmp_path / "ended").touch()
    second.end()
    assert code == 1 and "raise trainer.timeout" in output and "Traceback" not in output


@pytest.mark.slow
def test_a_rank_that_meets_nobody_is_told_what_to_check(toy, tmp_path):
    place = meeting_point() | {"WORLD_SIZE": "2", "RANK": "0", "LOCAL_RANK": "0"}
    code, output = Forked(*training(toy, tmp_path, "trainer.timeout=1"), env=place).end()
    assert code == 1 and "raise trainer.timeout" in output and "GLOO_SOCKET_IFNAME" in output


@pytest.mark.parametrize("command", ["align", "network"])
@pytest.mark.slow
def test_a_rank_ends_gloo_s_threads_before_python_exits(toy, toy_run, tmp_path, command):
    def count_threads_around_leaving():
        leave = ranks.leave

        def counted():
            before = len(os.listdir("/proc/self/task"))
            leave()
            print("threads ended:", before - len(os.listdir("/proc/self/task")))

        ranks.leave = counted

    network = ["recipe=network", *QUICK_NETWORK, "recipe.stages.hybrid.perturb_below=0"]
    arguments = {"align": ["align"], "network": ["train", *network]}[command]
    arguments += [f"model={toy_run}", f"data={toy.test}", f"out={tmp_path}"]
    for rank in forked_ranks(2, *arguments, before=count_threads_around_leaving):
        assert re.search(r"threads ended: [1-9]", rank.succeed())
