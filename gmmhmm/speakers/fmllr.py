"""Estimating one speaker's transform from frames whose pdfs are known."""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from torch import Tensor

from gmmhmm.acoustic.model import Model
from gmmhmm.statistics.affine import AffineStats
from gmmhmm.statistics.occupancy import Occupancy
from gmmhmm.statistics.speaker_transforms import speaker_stats
from gmmhmm.threads import parallel_map


class AdaptationBatch(NamedTuple):
    """Some of the speaker's frames, on the host."""

    features: Tensor  # [N, D], with no transform
    transformed: Callable[[Tensor], Tensor]  # gives them under a transform [D, D + 1]
    pdfs: Occupancy  # [N, pdfs]
    offsets: np.ndarray  # [B + 1]: each utterance's frames


def estimate_transform(
    model: Model,
    batches: Sequence[AdaptationBatch],
    update: Callable[[AffineStats], Tensor | None],
    *,
    iterations: int,
    start: Tensor | None = None,
) -> Tensor | None:
    """The transform [D, D + 1] under which `model.output` fits the frames best, or None if `update` gives none.

    Each iteration shares the pdfs' frames among their Gaussians under the last transform, and then updates it.
    The first does so under `start`, or with none by the speaker-independent Gaussians.
    """
    if not batches:
        return None
    transform = start

    def gather(batch: AdaptationBatch) -> AffineStats:
        adapted = None if transform is None else batch.transformed(transform)
        one_speaker = np.zeros(len(batch.offsets) - 1, np.int64)
        return speaker_stats(model, batch.features, adapted, batch.pdfs, batch.offsets, one_speaker)[0]

    for _ in range(iterations):
        transform = update(reduce(add, parallel_map(gather, batches)))
        if transform is None:
            break
    return transform
