"""A model of any speech as it was recorded, for an acoustic model that has also been trained on simulated conditions.

Speech is told from music by how well such a model explains it. As a rule the acoustic model's own Gaussians serve,
but those that have heard noise, babble and echo explain music too.
"""

from collections.abc import Sequence

import numpy as np
import torch

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.align.frames import align_frames
from gmmhmm.corpus.records import Utterance, texts_of
from gmmhmm.search.compute import Compute
from gmmhmm.speakers.aligned_frames import AlignedFrames
from gmmhmm.speakers.background import BACKGROUND_DEPTH
from gmmhmm.speakers.grouping import by_speaker
from gmmhmm.speakers.pipeline import flattened
from gmmhmm.statistics.sums import Moments, sum_rows
from gmmhmm.threads import parallel_map

_MIN_FRAMES = 20  # of a Gaussian
_VARIANCE_FLOOR = 0.01  # as a share of the variance of all the frames


def train_clear_speech(model: Model, utterances: Sequence[Utterance]) -> DiagonalGmm | None:
    """One pdf over the unadapted features, with a Gaussian for each branch of the tree. None with too little speech."""
    unadapted = model.speaker_independent

    def align(spoken: Sequence[Utterance]) -> list[AlignedFrames]:
        texts = texts_of(spoken)
        return list(align_frames(unadapted, spoken, texts, Compute(), trimmed=True).results.values())

    aligned = flattened(parallel_map(align, by_speaker(utterances)))
    if not aligned:
        return None
    features = torch.cat([frames.features for frames in aligned]).double()
    pdfs = np.concatenate([frames.pdfs for frames in aligned])
    branches, branch_of_frame = np.unique(model.tree.branches(BACKGROUND_DEPTH)[pdfs], return_inverse=True)
    each_frame = Moments(count=features.new_ones(len(features)), first=features, second=features**2)
    moments = each_frame.map(lambda sums: sum_rows(sums, torch.from_numpy(branch_of_frame), len(branches)))

    is_common = moments.count >= _MIN_FRAMES
    floor = _VARIANCE_FLOOR * features.var(0)
    if not is_common.any() or not floor.all():
        return None
    common = moments.map(lambda sums: sums[is_common])
    means, variances = common.mean_and_variance()
    return DiagonalGmm(
        sizes=torch.tensor([len(means)]),
        weights=(common.count / common.count.sum()).float(),
        means=means.float(),
        variances=torch.maximum(variances, floor).float(),
    )
