"""A second round of adaptation, on the lattices of the full search, which are then scored again."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.search.lattice.state_lattice import StateLattice
from gmmhmm.search.settings import SearchSettings
from gmmhmm.speakers.fmllr import AdaptationBatch, estimate_transform
from gmmhmm.speakers.pipeline import SpeakerBatch
from gmmhmm.statistics.adaptation import estimate_mean_shifts, regression_classes
from gmmhmm.statistics.cell_scores import cell_scores
from gmmhmm.statistics.occupancy import SparseOccupancy
from gmmhmm.statistics.speaker_transforms import speaker_transform
from gmmhmm.statistics.sums import Moments
from gmmhmm.threads import parallel_map

_FMLLR_ITERATIONS = 2
_HALVINGS = 3  # of the Gaussians of speech, into MLLR's classes
_RIDGE_FRAMES = 800.0
_NETWORK_SHARE = 0.7  # of a hybrid's new scores; it errs in other places than the Gaussians

# Means that were fitted to a frame's own hypothesis would only confirm it. So the frames are dealt out in turns of a
# few seconds, and each fold is scored by means that were fitted to the other folds.
_FOLDS = 5
_TURN_FRAMES = 500


class LatticeAdapter:
    """For a model that was trained with speakers' transforms. Safe to share between threads."""

    def __init__(self, model: Model, settings: SearchSettings) -> None:
        assert isinstance(model.output, DiagonalGmm)
        self._model = model
        self._gmm = model.output
        self._settings = settings
        is_speech = model.speech_weights(0.0).bool()[self._gmm.owners]
        self._classes = regression_classes(self._gmm, is_speech, _HALVINGS)

    def __call__(
        self, batch: SpeakerBatch, transform: Tensor, lattices: Sequence[StateLattice | None]
    ) -> list[StateLattice | None]:
        """The lattices of the batch's stretches, which were searched under `transform`, with better acoustic scores."""
        pdfs = batch.joined_occupancy(parallel_map(self._occupancy, lattices))
        features = batch.transformed(self._better_transform(batch, pdfs, transform))
        gmms = self._held_out_gmms(features, pdfs)
        network_share = _NETWORK_SHARE if self._model.network else 0.0

        def rescored(place: int) -> StateLattice | None:
            states = lattices[place]
            if states is None:
                return None
            cells = states.cells(self._model)
            frames = cells.frames + batch.cepstra.offsets[place]
            scores = np.zeros(len(frames))
            folds = _fold_of(frames)
            for fold in np.unique(folds):
                chosen = folds == fold
                scores[chosen] = cell_scores(gmms[fold], features, frames[chosen], cells.pdfs[chosen]).numpy()
            emissions = np.append(0, scores)[cells.of_node[states.target]]
            by_gaussians = states.hmm_weights(self._model) + emissions
            return replace(states, acoustic=network_share * states.acoustic + (1 - network_share) * by_gaussians)

        return parallel_map(rescored, range(len(lattices)))

    def _occupancy(self, states: StateLattice | None) -> SparseOccupancy | None:
        return states.occupancy(self._model, self._settings) if states else None

    def _better_transform(self, batch: SpeakerBatch, pdfs: SparseOccupancy, transform: Tensor) -> Tensor:
        aligned = [AdaptationBatch(batch.features, batch.transformed, pdfs, batch.cepstra.offsets)]
        update = partial(speaker_transform, self._model)
        better = estimate_transform(self._model, aligned, update, iterations=_FMLLR_ITERATIONS, start=transform)
        return transform if better is None else better

    def _held_out_gmms(self, features: Tensor, pdfs: SparseOccupancy) -> list[DiagonalGmm]:
        """For each fold that has frames, the Gaussians as the other folds move them."""
        fold_count = int(_fold_of(np.arange(len(features))).max()) + 1
        if fold_count == 1:
            return [self._gmm]

        def moments(fold: int) -> Moments:
            own = pdfs.entries_where(_fold_of(pdfs.frames) == fold)
            return own.of_gaussians(self._gmm, features).moments(features)

        by_fold = parallel_map(moments, range(fold_count))
        total = reduce(add, by_fold)

        def without(own: Moments) -> DiagonalGmm:
            return estimate_mean_shifts(self._gmm, total + own.map(torch.neg), self._classes, _RIDGE_FRAMES)

        return parallel_map(without, by_fold)


def _fold_of(frames: np.ndarray) -> np.ndarray:
    return frames // _TURN_FRAMES % _FOLDS
