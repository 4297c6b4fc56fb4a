"""A speaker's transform of the features, estimated in the way that the model expects."""

import numpy as np
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm, Mixtures
from gmmhmm.acoustic.model import Model
from gmmhmm.features.warping import warp_transforms
from gmmhmm.statistics.affine import AffineStats, affine_stats, estimate_fmllr
from gmmhmm.statistics.occupancy import Occupancy

FEWEST_FRAMES = 150  # of speech; a speaker with fewer is left to the speaker-independent model
# Frames' worth of pull towards the identity, by the frames of speech. With little, a transform learns the words.
_FRAMES, _SMOOTHING = (300, 1300), (1000.0, 100.0)


def speaker_stats(
    model: Model, features: Tensor, adapted: Tensor | None, pdfs: Occupancy, offsets: np.ndarray, speakers: np.ndarray
) -> dict[int, AffineStats]:
    """`adapted` is `features` under the speakers' transforms so far, if they have any."""
    judge = model.output if adapted is not None else model.speaker_independent.output
    assert isinstance(model.output, DiagonalGmm) and isinstance(judge, Mixtures)
    gaussians = pdfs.weighted(model.speech_weights(0.0)).of_gaussians(judge, features if adapted is None else adapted)
    return affine_stats(model.output, features, gaussians, offsets, speakers)


def speaker_transform(model: Model, stats: AffineStats) -> Tensor | None:
    """float32 [D, D + 1], or None for too little speech."""
    assert isinstance(model.output, DiagonalGmm)
    stats = stats.map(Tensor.cpu)
    if stats.count < FEWEST_FRAMES:
        return None
    if model.adaptation == "vtln":
        return max(warp_transforms(model.front_end), key=lambda warp: float(stats.objective(warp))).float()
    return estimate_fmllr(stats, model.output, float(np.interp(float(stats.count), _FRAMES, _SMOOTHING))).float()
