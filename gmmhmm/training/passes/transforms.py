"""Passes that change the features of every speaker: LDA and MLLT."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.features.front_end import FrontEnd
from gmmhmm.runtime.ranks import Sums
from gmmhmm.statistics.affine import affine_stats, estimate_mllt
from gmmhmm.statistics.lda import estimate_lda, lda_stats
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.passes.base import Outcome, Pass, diagonal_output
from gmmhmm.training.state import State, System

_LDA_SILENCE_WEIGHT = 0.01


class Lda(Pass):
    """Project spliced frames onto the directions that best part the pdfs of speech."""

    kind = "lda"

    def _spliced_front_end(self, state: State) -> FrontEnd:
        return FrontEnd.spliced(state.current.model.front_end.settings, self.stage.splice)

    def gather(self, view: BatchView) -> Sums:
        occupancy = view.pdf_occupancy.weighted(view.model.speech_weights(other=_LDA_SILENCE_WEIGHT))
        front_end = self._spliced_front_end(view.state)
        spliced = front_end(view.cepstra, view.device, dense=view.batch.compute.dense)
        return {"lda": lda_stats(spliced, occupancy)}

    def update(self, state: State, sums: Sums) -> Outcome:
        """The old Gaussians and speaker transforms do not fit the new features, so each pdf starts again with one."""
        assert self.stage.lda
        stats = sums["lda"]
        projection, separations = estimate_lda(stats, self.stage.lda)
        spliced_means, _ = stats.classes.mean_and_variance()
        means = spliced_means @ projection.T
        model = replace(
            state.current.model,
            front_end=self._spliced_front_end(state).followed_by(projection),
            output=DiagonalGmm.single(means, torch.ones_like(means)),
            adaptation="none",
        )
        return replace(state, current=System(model)), {"separation": float(separations.sum())}


class Mllt(Pass):
    """Rotate the features so that diagonal covariances fit them best."""

    kind = "mllt"

    def gather(self, view: BatchView) -> Sums:
        gmm = diagonal_output(view.state, "MLLT")
        speech = view.pdf_occupancy.weighted(view.model.speech_weights(other=0.0))
        occupancy = speech.of_gaussians(gmm, view.features)
        one_group = np.zeros_like(view.cepstra.speakers)
        by_group = affine_stats(gmm, view.features, occupancy, view.cepstra.offsets, groups=one_group)
        return {"products": by_group[0], "moments": occupancy.moments(view.features)}

    def update(self, state: State, sums: Sums) -> Outcome:
        gmm = diagonal_output(state, "MLLT")
        matrix, gain = estimate_mllt(sums["products"], sums["moments"], gmm)
        model = replace(
            state.current.model,
            front_end=state.current.model.front_end.followed_by(matrix),
            output=replace(gmm, means=(gmm.means.double() @ matrix.T).float()),
        )
        transforms = state.current.transforms
        if transforms is not None:
            transforms = _between_rotated_spaces(transforms, matrix)
        return replace(state, current=System(model, transforms)), {"gain": gain}


def _between_rotated_spaces(transforms: Tensor, matrix: Tensor) -> Tensor:
    """Speaker transforms [speakers, D, D + 1] that undo `matrix` [D, D], adapt as before, and apply it again."""
    undo = torch.block_diag(matrix.inverse(), torch.ones(1, 1))
    return (matrix @ transforms.double() @ undo).float()
