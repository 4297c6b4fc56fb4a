"""Scores of scattered cells, each one pdf at one frame, such as a lattice's."""

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.scorer import Scorer, begin_block, lazy_scorer, score
from gmmhmm.kernels.backends import Backend, chosen_backend
from gmmhmm.kernels.compilation import kernel
from gmmhmm.kernels.float32_lanes import LANES
from gmmhmm.kernels.transfer import on_device
from gmmhmm.statistics.device_occupancy import sums_for
from gmmhmm.statistics.entry_sums import Sharing


def cell_scores(
    gmm: DiagonalGmm, features: Tensor, frames: np.ndarray, pdfs: np.ndarray, backend: Backend = "auto"
) -> Tensor:
    """On the device of `features`, the log-likelihood of each of the rising `frames` under its pdf."""
    device = features.device
    frames = frames.astype(np.int32)
    pdfs = pdfs.astype(np.int32)
    if chosen_backend(backend, device) != "numba":
        sharing = Sharing.of(gmm, features)
        return sums_for(backend, device).entry_scores(on_device(frames, device), on_device(pdfs, device), sharing)
    result = np.empty(len(frames), np.float32)
    _score_cells(lazy_scorer(gmm, features), frames, pdfs, result)
    return torch.from_numpy(result)


@kernel
def _score_cells(scorer: Scorer, frames: np.ndarray, pdfs: np.ndarray, result: np.ndarray) -> None:
    block = -LANES
    for cell in range(len(frames)):
        if frames[cell] >= block + LANES:
            block = frames[cell]
            begin_block(scorer, block, len(scorer.frames))
        result[cell] = score(scorer, pdfs[cell], block, frames[cell] - block)
