"""A speaker's transform of the features (fMLLR, or a VTLN warp): its statistics, and its update.

Training adds the statistics over ranks in a pass of its EM loop. Everything else goes through
`speakers.fmllr.estimate_transform`.
"""

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm, Mixtures
from gmmhmm.acoustic.model import Model
from gmmhmm.features.warping import warp_transforms
from gmmhmm.statistics.affine import AffineStats, affine_stats, estimate_fmllr
from gmmhmm.statistics.occupancy import Occupancy

MIN_FRAMES = 150  # of speech; a speaker with fewer is left to the speaker-independent model

# With little speech a transform learns the words, so it is pulled harder towards the identity. The pull, in frames'
# worth, falls linearly between these two amounts of speech.
_SPEECH_FRAMES = (300, 1300)
_SMOOTHING_FRAMES = (1000.0, 100.0)


def speaker_stats(
    model: Model, features: Tensor, adapted: Tensor | None, pdfs: Occupancy, offsets: np.ndarray, speakers: np.ndarray
) -> dict[int, AffineStats]:
    """Each speaker's statistics, over the frames of speech.

    Args:
        model: Its `output` is what the transforms should fit.
        features: [N, D], with no speaker's transform.
        adapted: `features` under the transforms so far. With None, the speaker-independent Gaussians share out
            each pdf's frames, as in Kaldi's first pass with its alignment model.
        pdfs: [N, pdfs], the occupancy of each.
        offsets: [B + 1], each utterance's frames.
        speakers: [B], each utterance's speaker.
    """
    speech = pdfs.weighted(model.speech_weights(0.0))
    mixtures = model.speaker_independent.output if adapted is None else model.output
    assert isinstance(model.output, DiagonalGmm) and isinstance(mixtures, Mixtures)
    if not torch.equal(mixtures.sizes, model.output.sizes):  # an imported model's two sets of Gaussians may not pair up
        mixtures = model.output
    gaussians = speech.of_gaussians(mixtures, features if adapted is None else adapted)
    return affine_stats(model.output, features, gaussians, offsets, speakers)


def speaker_transform(model: Model, stats: AffineStats) -> Tensor | None:
    """The transform of the kind that the model expects: float32 [D, D + 1], or None for too little speech."""
    assert isinstance(model.output, DiagonalGmm)
    stats = stats.map(Tensor.cpu)
    if stats.count < MIN_FRAMES:
        return None
    if model.adaptation == "vtln":
        return max(warp_transforms(model.front_end), key=lambda warp: float(stats.objective(warp))).float()
    smoothing = float(np.interp(float(stats.count), _SPEECH_FRAMES, _SMOOTHING_FRAMES))
    return estimate_fmllr(stats, model.output, smoothing).float()
