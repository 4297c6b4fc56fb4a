"""A whole model adapted to aligned speech, by MLLR, constrained MLLR or MAP."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.schema import bounded
from gmmhmm.speakers.aligned_frames import AlignedFrames
from gmmhmm.speakers.fmllr import AdaptationBatch, estimate_transform
from gmmhmm.statistics.adaptation import estimate_map, estimate_mllr
from gmmhmm.statistics.affine import estimate_fmllr
from gmmhmm.statistics.cell_scores import cell_scores
from gmmhmm.statistics.occupancy import SparseOccupancy
from gmmhmm.statistics.sums import Moments
from gmmhmm.threads import parallel_map

_ITERATIONS = 3  # of sharing each pdf's frames among its Gaussians
_CMLLR_SMOOTHING = 100.0  # frames
_BLOCK_FRAMES = 50_000  # for one thread at a time


@dataclass(frozen=True)
class AdaptSettings:
    """conf/adapt.yaml explains each."""

    method: Literal["mllr", "cmllr", "map"] = "mllr"
    transforms: int = bounded(32, 1)
    min_frames: float = bounded(1500.0, 0)
    prior_frames: float = bounded(10.0, 0.001)


class AdaptedModel(NamedTuple):
    """The likelihoods are for each frame, under the Gaussians that see features with no speaker's transform."""

    model: Model
    likelihood_before: float
    likelihood_after: float
    transforms: int  # how many were estimated


class _Block(NamedTuple):
    features: Tensor  # [N, D]
    pdfs: SparseOccupancy  # one for each frame


def adapted_model(
    model: Model, speech: Sequence[AlignedFrames], settings: AdaptSettings, *, one_speaker: bool
) -> AdaptedModel:
    """`model`, whose outputs are diagonal Gaussians, moved towards `speech`. A speaker-adapted model stays so."""
    output = model.output
    independent = model.speaker_independent.output
    assert isinstance(output, DiagonalGmm) and isinstance(independent, DiagonalGmm)
    blocks = _blocks([frames.features for frames in speech], [frames.pdfs for frames in speech], output.pdf_count)
    before = _likelihood(independent, blocks)

    if settings.method == "cmllr":
        # One speaker's transform leads straight to the sharper Gaussians of speaker-adapted training.
        target = output if one_speaker else independent
        transform = _constrained_transform(replace(model, output=target, unadapted_output=independent), blocks)
        matrix = transform[:, :-1]
        transformed = [_Block(_transformed(block.features, transform), block.pdfs) for block in blocks]
        after = _likelihood(target, transformed) + float(torch.linalg.slogdet(matrix).logabsdet)
        transform_count = 1
        # The front end has no offset, so the means take it.
        offset = transform[:, -1].float()
        output = replace(output, means=output.means - offset)
        independent = replace(target, means=target.means - offset)
        clear_speech = model.clear_speech and replace(model.clear_speech, means=model.clear_speech.means - offset)
        model = replace(model, front_end=model.front_end.followed_by(matrix), clear_speech=clear_speech)
    else:
        independent, transform_count = _adapted_gaussians(model, independent, blocks, settings)
        after = _likelihood(independent, blocks)
        if normalised := _speaker_normalised_blocks(speech, output.pdf_count):
            output, _ = _adapted_gaussians(model, output, normalised, settings)

    if model.adaptation == "none":
        model = replace(model, output=independent)
    else:
        model = replace(model, output=output, unadapted_output=independent, ml_output=None)
    return AdaptedModel(model, before, after, transform_count)


def _transformed(features: Tensor, transform: Tensor) -> Tensor:
    return torch.addmm(transform[:, -1].float(), features, transform[:, :-1].float().T)


def _blocks(features: Sequence[Tensor], pdfs: Sequence[np.ndarray], pdf_count: int) -> list[_Block]:
    """Utterances joined, and cut again into blocks of equal size."""
    feature_blocks = torch.cat(list(features)).split(_BLOCK_FRAMES)
    pdf_blocks = torch.from_numpy(np.concatenate(pdfs)).split(_BLOCK_FRAMES)
    blocks = []
    for block, classes in zip(feature_blocks, pdf_blocks):
        frames = np.arange(len(block), dtype=np.int32)
        weights = np.ones(len(block), np.float32)
        blocks.append(_Block(block, SparseOccupancy(frames, classes.numpy(), weights, (len(block), pdf_count))))
    return blocks


def _speaker_normalised_blocks(speech: Sequence[AlignedFrames], pdf_count: int) -> list[_Block]:
    """The speech of speakers who have a transform, under it."""
    features = []
    pdfs = []
    for frames in speech:
        if frames.transform is not None:
            features.append(_transformed(frames.features, frames.transform))
            pdfs.append(frames.pdfs)
    return _blocks(features, pdfs, pdf_count) if features else []


def _likelihood(gmm: DiagonalGmm, blocks: Sequence[_Block]) -> float:
    def scores(block: _Block) -> Tensor:
        return cell_scores(gmm, block.features, block.pdfs.frames, block.pdfs.classes)

    return float(torch.cat(parallel_map(scores, blocks)).double().mean())


def _adapted_gaussians(
    model: Model, gmm: DiagonalGmm, blocks: Sequence[_Block], settings: AdaptSettings
) -> tuple[DiagonalGmm, int]:
    """By MAP or MLLR; and the number of MLLR transforms."""
    is_speech = model.speech_weights(0.0)[gmm.owners] > 0
    adapted = gmm
    transform_count = 0

    def gather(block: _Block) -> Moments:
        return block.pdfs.of_gaussians(adapted, block.features).moments(block.features)

    for _ in range(_ITERATIONS):
        stats = reduce(add, parallel_map(gather, blocks))
        if settings.method == "map":
            adapted = estimate_map(gmm, stats, settings.prior_frames)
        else:
            adapted, transform_count = estimate_mllr(gmm, stats, is_speech, settings.transforms, settings.min_frames)
    return adapted, transform_count


def _constrained_transform(model: Model, blocks: Sequence[_Block]) -> Tensor:
    """One fMLLR transform for all the speech, however little there is: float64 [D, D + 1]."""
    gmm = model.output
    assert isinstance(gmm, DiagonalGmm)
    batches = [
        AdaptationBatch(features, partial(_transformed, features), pdfs, offsets=np.array([0, len(features)]))
        for features, pdfs in blocks
    ]
    update = partial(estimate_fmllr, gmm=gmm, smoothing=_CMLLR_SMOOTHING)
    transform = estimate_transform(model, batches, update, iterations=_ITERATIONS)
    assert transform is not None
    return transform
