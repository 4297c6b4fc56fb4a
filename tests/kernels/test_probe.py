import subprocess
import sys
from types import SimpleNamespace

import pytest
import torch

from gmmhmm.errors import UserError
from gmmhmm.kernels import probe

CPU = torch.device("cpu")


@pytest.fixture
def kernel(monkeypatch):
    """Takes a function to stand in for the launch of Triton's kernel."""

    def install(launch):
        stand_in = SimpleNamespace(sum_of_squares={(1,): launch})
        monkeypatch.setitem(sys.modules, "gmmhmm.kernels.probe_kernel", stand_in)

    monkeypatch.setattr(probe, "triton_absence", lambda: None)
    probe._launch_fault.cache_clear()
    yield install
    probe._launch_fault.cache_clear()


def test_torch_passes_on_the_cpu_whatever_the_caller_has_set():
    with torch.autocast("cpu"):
        assert probe.torch_fault(CPU) is None


def test_a_wrong_product_is_a_fault(monkeypatch):
    monkeypatch.setattr(torch.Tensor, "__matmul__", lambda left, right: torch.zeros(1, 1))
    assert "torch gave 0 for a sum of 10416" in probe.torch_fault(CPU)


@pytest.mark.parametrize(("name", "message"), [("gpu", "is no device"), ("cuda:99", "cannot compute on cuda:99")])
def test_a_device_that_cannot_be_used_gets_a_message(name, message):
    with pytest.raises(UserError, match=message):
        probe.usable_device(name)
    assert probe.usable_device("cpu") == CPU


def test_a_device_is_tried_once(kernel):
    launches = []
    kernel(lambda values, total, SIZE: launches.append(total.fill_(values.square().sum())))
    assert [probe.triton_fault(CPU), probe.triton_fault(CPU), len(launches)] == [None, None, 1]


def test_a_launch_that_does_nothing_is_a_fault(kernel):
    kernel(lambda *_, SIZE: None)
    assert "Triton gave 0" in probe.triton_fault(CPU)


@pytest.mark.parametrize(
    ("error", "remedy"),
    [
        (RuntimeError("Failed to find C compiler. Please specify via CC environment variable."), "install gcc"),
        (subprocess.CalledProcessError(1, ["/usr/bin/gcc", "main.c", "-O3"]), "(gcc failed). Triton needs"),
        (RuntimeError("CUDA error: no kernel image is available for execution\nMore."), "build of torch"),
        (PermissionError(13, "Permission denied", "/.triton"), "TRITON_CACHE_DIR"),
        (AssertionError(), "(AssertionError)."),
    ],
)
def test_a_failed_launch_is_explained_in_one_line(kernel, error, remedy):
    def launch(*_, SIZE):
        raise error

    kernel(launch)
    fault = probe.triton_fault(CPU)
    assert remedy in fault and "\n" not in fault


def test_a_card_too_old_for_triton_is_not_launched_on(kernel, monkeypatch):
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: (6, 1))
    assert "compute capability is 6.1" in probe.triton_fault(torch.device("cuda"))


@pytest.mark.parametrize("capability", [80, 90])
def test_the_kernel_compiles(capability):
    triton = pytest.importorskip("triton", minversion="3")
    from triton.backends.compiler import GPUTarget
    from triton.compiler import ASTSource

    from gmmhmm.kernels.probe_kernel import sum_of_squares

    source = ASTSource(sum_of_squares, {"values": "*fp32", "total": "*fp32", "SIZE": "constexpr"}, {"SIZE": 32})
    assert triton.compile(source, target=GPUTarget("cuda", capability, 32)).asm["cubin"]
