"""Frames whose pdfs are known, to adapt a model to or to train a network on."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor


class AlignedFrames(NamedTuple):
    features: Tensor  # [T, D] on the host, before any speaker's transform
    pdfs: np.ndarray  # int32 [T]
    transform: Tensor | None  # the speaker's, with which the pdfs were found
    duration: float
    source_rate: int


def log_priors(pdfs: Iterable[np.ndarray], pdf_count: int) -> Tensor:
    """Each pdf's share of the frames, with one more frame for each so that none is impossible."""
    counts = sum((np.bincount(own, minlength=pdf_count) for own in pdfs), np.ones(pdf_count))
    return torch.from_numpy(np.log(counts / counts.sum())).float()
