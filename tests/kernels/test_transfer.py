import pytest
import torch

from gmmhmm.kernels.transfer import on_device

CUDA = torch.device("cuda")
VIEWS = {
    "expanded": lambda row: row.expand(4, 6),
    "overlapping": lambda row: row.unfold(0, 3, 1),
    "transposed": lambda row: row.view(2, 3).T,
}


@pytest.fixture
def pinning(monkeypatch):
    """Pins as torch does, by a copy into the same strides. What is then sent to the device stays where it is."""
    pinned = []

    def pin_memory(tensor):
        pinned.append(torch.empty_strided(tensor.shape, tensor.stride()).copy_(tensor))
        return pinned[-1]

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.Tensor, "pin_memory", pin_memory)
    monkeypatch.setattr(torch.Tensor, "to", lambda tensor, device, non_blocking: tensor)
    return pinned


@pytest.mark.parametrize("view", VIEWS)
def test_any_view_is_pinned(pinning, view):
    tensor = VIEWS[view](torch.arange(6.0))
    sent = on_device(tensor, CUDA)
    assert sent is pinning[0] and torch.equal(sent, tensor)


@pytest.mark.cuda
@pytest.mark.parametrize("view", VIEWS)
def test_any_view_reaches_a_gpu(view):
    tensor = VIEWS[view](torch.arange(6.0))
    assert torch.equal(on_device(tensor, CUDA).cpu(), tensor)
