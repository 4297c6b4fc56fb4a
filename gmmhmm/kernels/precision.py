"""Full float32 products, whatever the caller has switched on."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

# Older versions of torch have only the second switch.
_TF32_OFF = {"fp32_precision": "ieee", "allow_tf32": False}


@contextmanager
def exact_products(device: torch.device) -> Iterator[None]:
    """Turn off TF32 and autocast: a Gaussian's score is a small difference of large terms."""
    with torch.autocast(device.type, enabled=False):
        if device.type != "cuda":
            yield
            return
        matmul = torch.backends.cuda.matmul
        switch = "fp32_precision" if hasattr(matmul, "fp32_precision") else "allow_tf32"
        previous = getattr(matmul, switch)
        setattr(matmul, switch, _TF32_OFF[switch])
        try:
            yield
        finally:
            setattr(matmul, switch, previous)
