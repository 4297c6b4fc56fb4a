"""The passage of arrays from the host to a device."""

import numpy as np
import torch


def on_device(array: np.ndarray | torch.Tensor, device: torch.device) -> torch.Tensor:
    """Copy from the host without waiting for the device's queued work."""
    tensor = array if isinstance(array, torch.Tensor) else torch.as_tensor(array)
    to_gpu = device.type == "cuda"
    if to_gpu and tensor.device.type == "cpu" and torch.cuda.is_available():
        # A copy from pageable memory would block. Pinning keeps the strides, and refuses those of an expanded tensor.
        tensor = tensor.contiguous().pin_memory()
    return tensor.to(device, non_blocking=to_gpu)
