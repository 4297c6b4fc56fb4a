"""torch's switches of precision belong to the process, and can be set and read without a GPU."""

import multiprocessing
import threading
from contextlib import contextmanager

import pytest
import torch

from gmmhmm.kernels.precision import exact_products
from tests.processes import needs_linux

pytestmark = pytest.mark.filterwarnings("ignore:.*CUDA is not available", "ignore:.*TF32")

CUDA = torch.device("cuda")
CPU = torch.device("cpu")
MATMUL = torch.backends.cuda.matmul
HAS_NEW_API = hasattr(torch.backends, "fp32_precision")
needs_new_api = pytest.mark.skipif(not HAS_NEW_API, reason="needs fp32_precision")

CHOICES = {
    "nothing": lambda: None,
    "high": lambda: torch.set_float32_matmul_precision("high"),
    "medium": lambda: torch.set_float32_matmul_precision("medium"),
    "allow_tf32": lambda: setattr(MATMUL, "allow_tf32", True),
}
if HAS_NEW_API:
    CHOICES |= {
        "cublas": lambda: setattr(MATMUL, "fp32_precision", "tf32"),
        "onednn": lambda: setattr(torch.backends.mkldnn.matmul, "fp32_precision", "bf16"),
        "everywhere": lambda: setattr(torch.backends, "fp32_precision", "tf32"),
    }


@pytest.fixture(autouse=True)
def default_precision():
    def reset():
        torch.set_float32_matmul_precision("highest")
        for switch in (torch.backends, MATMUL, torch.backends.mkldnn.matmul) if HAS_NEW_API else ():
            switch.fp32_precision = "none"

    reset()
    yield
    reset()


def readings():
    """All that a caller can ask, refusals included."""

    def read(getter):
        try:
            return getter()
        except (RuntimeError, AttributeError, AssertionError) as error:
            return type(error)

    getters = (
        torch.get_float32_matmul_precision,
        lambda: MATMUL.allow_tf32,
        lambda: MATMUL.fp32_precision,
        lambda: torch.backends.mkldnn.matmul.fp32_precision,
    )
    return [read(getter) for getter in getters]


def is_exact():
    level, allows_tf32, *precisions = readings()
    return level == "highest" and allows_tf32 is False and not {"tf32", "bf16"} & set(precisions)


@contextmanager
def block_on_another_thread():
    entered, may_leave = threading.Event(), threading.Event()

    def stay():
        with exact_products(CUDA):
            entered.set()
            may_leave.wait()

    def leave():
        may_leave.set()
        thread.join()

    thread = threading.Thread(target=stay)
    thread.start()
    entered.wait()
    try:
        yield leave
    finally:
        leave()


@pytest.mark.parametrize("device", [CUDA, CPU], ids=str)
@pytest.mark.parametrize("choice", CHOICES)
def test_products_are_exact_inside_and_the_callers_setting_returns(choice, device):
    CHOICES[choice]()
    before = readings()
    with pytest.raises(KeyError), exact_products(device):
        with exact_products(device):
            pass
        assert is_exact()
        raise KeyError
    assert readings() == before


@needs_new_api
@pytest.mark.parametrize(("first", "then"), [("tf32", "ieee"), ("ieee", "tf32")])
def test_an_inherited_setting_still_follows_its_parent(first, then):
    torch.backends.fp32_precision = first
    with exact_products(CUDA):
        pass
    torch.backends.fp32_precision = then
    assert MATMUL.fp32_precision == then


def test_blocks_overlap_on_two_threads():
    CHOICES["high"]()
    before = readings()
    with block_on_another_thread() as leave, exact_products(CUDA):
        leave()
        assert is_exact()
    assert readings() == before


def test_a_choice_made_while_another_thread_works_is_kept():
    CHOICES["high"]()
    with block_on_another_thread():
        CHOICES["medium"]()
        with exact_products(CUDA):
            assert is_exact()
    assert torch.get_float32_matmul_precision() == "medium"


@needs_linux
def test_a_fork_does_not_wait_for_a_thread_that_it_left_behind():
    def check():
        assert torch.get_float32_matmul_precision() == "high"

    CHOICES["high"]()
    with block_on_another_thread():
        child = multiprocessing.get_context("fork").Process(target=check)
        child.start()
        child.join()
    assert child.exitcode == 0


def test_a_product_on_the_cpu_keeps_its_digits():
    """With "medium", a processor that has bfloat16 keeps only three of them."""
    left, right = torch.randn(2, 256, 256, generator=torch.Generator().manual_seed(0))
    CHOICES["medium"]()
    with torch.autocast("cpu"), exact_products(CPU):
        product = left @ right
    torch.testing.assert_close(product, (left.double() @ right.double()).float(), atol=1e-3, rtol=0)
