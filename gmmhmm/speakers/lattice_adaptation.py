"""Further adaptation on the lattices of the full search, which are then scored again.

Each round takes the lattices' posteriors, improves the speaker's transform, and moves the Gaussians by MLLR and MAP.
All three maximise the likelihood, and so would undo MMI. A model that has had MMI is therefore adapted as it was
before, and then moved as MMI moved it.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.search.lattice.state_lattice import Cells, StateLattice
from gmmhmm.search.settings import SearchSettings
from gmmhmm.speakers.fmllr import AdaptationBatch, estimate_transform
from gmmhmm.speakers.pipeline import SpeakerBatch
from gmmhmm.statistics.adaptation import estimate_map, estimate_mean_shifts, regression_classes
from gmmhmm.statistics.cell_scores import cell_scores
from gmmhmm.statistics.discriminative import moved_alike
from gmmhmm.statistics.occupancy import SparseOccupancy
from gmmhmm.statistics.speaker_transforms import speaker_transform
from gmmhmm.statistics.sums import Moments
from gmmhmm.threads import parallel_map

_ROUNDS = 2
_FMLLR_ITERATIONS = 2  # in each
_HALVINGS = 3  # of the Gaussians of speech, into MLLR's classes
_MLLR_RIDGE_FRAMES = 800.0
_MAP_PRIOR_FRAMES = 5.0
_NETWORK_SHARE = 0.6  # of a hybrid's new scores; it errs in other places than the Gaussians

# Gaussians that were fitted to a frame's own hypothesis would only confirm it. So the frames are dealt out in turns
# of some seconds, and each fold is scored by Gaussians that were fitted to the other folds.
_FOLDS = 5
_TURN_FRAMES = (100, 500)  # the least and the most
_TURNS = 20  # within those limits, so that little speech too is dealt evenly


class LatticeAdapter:
    """For a model that was trained with speakers' transforms. Safe to share between threads."""

    def __init__(self, model: Model, settings: SearchSettings) -> None:
        assert isinstance(model.output, DiagonalGmm)
        self._scoring_gmm = model.output
        self._gmm = model.ml_output or model.output
        self._model = replace(model, output=self._gmm)
        self._settings = settings
        is_speech = model.speech_weights(0.0).bool()[self._gmm.owners]
        self._classes = regression_classes(self._gmm, is_speech, _HALVINGS)

    def __call__(
        self, batch: SpeakerBatch, transform: Tensor, lattices: Sequence[StateLattice | None]
    ) -> list[StateLattice | None]:
        """The lattices of the batch's stretches, which were searched under `transform`, with better acoustic scores."""
        cells = parallel_map(lambda states: states.cells(self._model) if states else None, lattices)

        def rescored(gmms: Sequence[DiagonalGmm], features: Tensor, place: int) -> StateLattice | None:
            states = lattices[place]
            own_cells = cells[place]
            if states is None or own_cells is None:
                return None
            frames = own_cells.frames + batch.cepstra.offsets[place]
            return self._with_scores(states, own_cells, _held_out_scores(gmms, features, frames, own_cells.pdfs))

        latest = list(lattices)
        for _ in range(_ROUNDS):
            pdfs = batch.joined_occupancy(parallel_map(self._occupancy, latest))
            transform = self._better_transform(batch, pdfs, transform)
            features = batch.transformed(transform)
            gmms = self._held_out_gmms(features, pdfs)
            latest = parallel_map(partial(rescored, gmms, features), range(len(lattices)))
        return latest

    def _with_scores(self, searched: StateLattice, cells: Cells, scores: np.ndarray) -> StateLattice:
        """`scores` [cells] are the Gaussians'. A hybrid keeps a share of its network's, which `searched` has."""
        emissions = np.append(0, scores)[cells.of_node[searched.target]]
        by_gaussians = searched.hmm_weights(self._model) + emissions
        network_share = _NETWORK_SHARE if self._model.network else 0.0
        return replace(searched, acoustic=network_share * searched.acoustic + (1 - network_share) * by_gaussians)

    def _occupancy(self, states: StateLattice | None) -> SparseOccupancy | None:
        return states.occupancy(self._model, self._settings) if states else None

    def _better_transform(self, batch: SpeakerBatch, pdfs: SparseOccupancy, transform: Tensor) -> Tensor:
        aligned = [AdaptationBatch(batch.features, batch.transformed, pdfs, batch.cepstra.offsets)]
        update = partial(speaker_transform, self._model)
        better = estimate_transform(self._model, aligned, update, iterations=_FMLLR_ITERATIONS, start=transform)
        return transform if better is None else better

    def _held_out_gmms(self, features: Tensor, pdfs: SparseOccupancy) -> list[DiagonalGmm]:
        """For each fold that has frames, the Gaussians as the other folds move them."""
        fold_count = int(_fold_of(np.arange(len(features)), len(features)).max()) + 1
        if fold_count == 1:
            return [self._scoring_gmm]

        def moments(fold: int) -> Moments:
            own = pdfs.entries_where(_fold_of(pdfs.frames, len(features)) == fold)
            return own.of_gaussians(self._gmm, features).moments(features)

        by_fold = parallel_map(moments, range(fold_count))
        total = reduce(add, by_fold)

        def without(own: Moments) -> DiagonalGmm:
            others = total + own.map(torch.neg)
            shifted = estimate_mean_shifts(self._gmm, others, self._classes, _MLLR_RIDGE_FRAMES)
            adapted = estimate_map(shifted, others, _MAP_PRIOR_FRAMES)
            return moved_alike(adapted, self._gmm, self._scoring_gmm) if self._model.ml_output else adapted

        return parallel_map(without, by_fold)


def _fold_of(frames: np.ndarray, frame_count: int) -> np.ndarray:
    turn_frames = np.clip(frame_count // _TURNS, *_TURN_FRAMES)
    return frames // turn_frames % _FOLDS


def _held_out_scores(gmms: Sequence[DiagonalGmm], features: Tensor, frames: np.ndarray, pdfs: np.ndarray) -> np.ndarray:
    """[cells]: each by the Gaussians of its frame's fold."""
    scores = np.zeros(len(frames))
    folds = _fold_of(frames, len(features))
    for fold in np.unique(folds):
        chosen = folds == fold
        scores[chosen] = cell_scores(gmms[fold], features, frames[chosen], pdfs[chosen]).numpy()
    return scores
