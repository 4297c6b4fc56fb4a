"""Copies from the device that hold up neither the device nor the thread that starts them."""

from functools import cache

import torch
from torch import Tensor


class HostCopy:
    """Starts at once, on a stream of its own, so that later kernels run beside it."""

    def __init__(self, tensor: Tensor) -> None:
        self._arrived: torch.cuda.Event | None = None
        if not tensor.is_cuda:
            self._copy = tensor.cpu()
            return
        tensor = tensor.contiguous()
        stream = _copying_stream(tensor.device)
        stream.wait_stream(torch.cuda.current_stream(tensor.device))
        self._copy = torch.empty(tensor.shape, dtype=tensor.dtype, pin_memory=True)  # or the copy would block
        with torch.cuda.stream(stream):
            self._copy.copy_(tensor, non_blocking=True)
        tensor.record_stream(stream)  # its memory is not to be used again before it has been read
        self._arrived = torch.cuda.Event(blocking=True)  # the waiter sleeps, and leaves its core to a search
        self._arrived.record(stream)

    def wait(self) -> Tensor:
        """The copy. It may be pinned, so clone what is to be kept."""
        if self._arrived is not None:
            self._arrived.synchronize()
        return self._copy


@cache
def _copying_stream(device: torch.device) -> "torch.cuda.Stream":
    return torch.cuda.Stream(device)
