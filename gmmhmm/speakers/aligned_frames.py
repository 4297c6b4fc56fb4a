"""Frames whose pdfs are known, to adapt a model to or to train a network on."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor


class AlignedFrames(NamedTuple):
    """One utterance."""

    features: Tensor  # [T, D] on the host, before any speaker's transform
    pdfs: np.ndarray  # int32 [T]
    transform: Tensor | None  # the speaker's, with which the pdfs were found
    duration: float
    source_rate: int


def log_priors(utterance_pdfs: Iterable[np.ndarray], pdf_count: int) -> Tensor:
    """The log of each pdf's share of the frames, with one more frame for each so that none is impossible."""
    counts = np.ones(pdf_count)
    for pdfs in utterance_pdfs:
        counts += np.bincount(pdfs, minlength=pdf_count)
    return torch.from_numpy(np.log(counts / counts.sum())).float()
