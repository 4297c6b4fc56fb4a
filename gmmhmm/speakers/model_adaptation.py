"""A model adapted to aligned speech, by any of the methods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.schema import bounded
from gmmhmm.search.lattice.frame_lattice import cell_scores
from gmmhmm.speakers.aligned_frames import AlignedFrames
from gmmhmm.statistics.adaptation import estimate_map, estimate_mllr
from gmmhmm.statistics.affine import AffineStats, affine_stats, estimate_fmllr, identity
from gmmhmm.statistics.occupancy import SparseOccupancy
from gmmhmm.statistics.sums import Moments
from gmmhmm.threads import parallel_map

_ROUNDS = 3  # of sharing each pdf's frames among its Gaussians
_CMLLR_SMOOTHING = 100.0  # frames
_BLOCK = 50_000  # frames for one thread at a time

Findings = dict[str, float]


@dataclass(frozen=True)
class AdaptSettings:
    method: Literal["mllr", "cmllr", "map"] = "mllr"
    transforms: int = bounded(32, 1)
    min_frames: float = bounded(1500.0, 0)
    prior_frames: float = bounded(10.0, 0.001)


class _Block(NamedTuple):
    features: Tensor
    pdfs: SparseOccupancy


def _mapped(features: Tensor, transform: Tensor) -> Tensor:
    return torch.addmm(transform[:, -1].float(), features, transform[:, :-1].float().T)


def _blocks(features: Sequence[Tensor], pdfs: Sequence[np.ndarray], pdf_count: int) -> list[_Block]:
    blocks = []
    for own, classes in zip(*(torch.cat([torch.as_tensor(x) for x in xs]).split(_BLOCK) for xs in (features, pdfs))):
        frames, ones = np.arange(len(own), dtype=np.int32), np.ones(len(own), np.float32)
        blocks.append(_Block(own, SparseOccupancy(frames, classes.numpy(), ones, (len(own), pdf_count))))
    return blocks


def _likelihood(gmm: DiagonalGmm, blocks: Sequence[_Block]) -> float:
    scores = parallel_map(lambda b: cell_scores(gmm, b.features, b.pdfs.frames, b.pdfs.classes, False), blocks)
    return float(torch.cat(scores).double().mean())


def adapted_model(
    model: Model, speech: Sequence[AlignedFrames], settings: AdaptSettings, one_speaker: bool
) -> tuple[Model, Findings]:
    """A speaker-adapted model stays so. The findings are of the Gaussians that see untransformed features."""
    output, plain, count = model.output, model.speaker_independent.output, model.tree.pdf_count
    assert isinstance(output, DiagonalGmm) and isinstance(plain, DiagonalGmm)
    blocks = _blocks([item.features for item in speech], [item.pdfs for item in speech], count)
    findings = {"likelihood_before": _likelihood(plain, blocks)}
    if settings.method == "cmllr":
        # One speaker's transform leads straight to the sharper Gaussians of speaker-adapted training.
        target = output if one_speaker else plain
        transform = _constrained(model, target, plain, blocks)
        after = _likelihood(target, [block._replace(features=_mapped(block.features, transform)) for block in blocks])
        findings |= {"likelihood_after": after + float(torch.linalg.slogdet(transform[:, :-1])[1]), "transforms": 1}
        # The front end has no offset, so the means take it.
        output, plain = (replace(gmm, means=gmm.means - transform[:, -1].float()) for gmm in (output, target))
        model = replace(model, front_end=model.front_end.followed_by(transform[:, :-1]))
    else:
        plain, notes = _adapted_gaussians(model, plain, blocks, settings)
        findings |= {"likelihood_after": _likelihood(plain, blocks)} | notes
        normalised = [(_mapped(s.features, s.transform), s.pdfs) for s in speech if s.transform is not None]
        if normalised:
            features, pdfs = zip(*normalised)
            output = _adapted_gaussians(model, output, _blocks(features, pdfs, count), settings)[0]
    if model.adaptation == "none":
        return replace(model, output=plain), findings
    return replace(model, output=output, unadapted_output=plain), findings


def _adapted_gaussians(
    model: Model, gmm: DiagonalGmm, blocks: Sequence[_Block], settings: AdaptSettings
) -> tuple[DiagonalGmm, Findings]:
    adapted, is_speech = gmm, model.speech_weights(0.0)[gmm.owners] > 0

    def gather(block: _Block) -> Moments:
        return block.pdfs.of_gaussians(adapted, block.features).moments(block.features)

    for _ in range(_ROUNDS):
        stats = reduce(add, parallel_map(gather, blocks))
        if settings.method == "map":
            adapted, transforms = estimate_map(gmm, stats, settings.prior_frames), 0
        else:
            adapted, transforms = estimate_mllr(gmm, stats, is_speech, settings.transforms, settings.min_frames)
    return adapted, {"transforms": transforms}


def _constrained(model: Model, target: DiagonalGmm, judge: DiagonalGmm, blocks: Sequence[_Block]) -> Tensor:
    """The transform of the features under which `target` fits best. `judge` shares out the frames at first."""
    transform = identity(target.dimension)

    def gather(block: _Block) -> AffineStats:
        gaussians = block.pdfs.weighted(model.speech_weights(0.0)).of_gaussians(
            judge, _mapped(block.features, transform)
        )
        return affine_stats(target, block.features, gaussians, np.array([0, len(block.features)]), np.zeros(1, int))[0]

    for _ in range(_ROUNDS):
        transform, judge = estimate_fmllr(reduce(add, parallel_map(gather, blocks)), target, _CMLLR_SMOOTHING), target
    return transform
