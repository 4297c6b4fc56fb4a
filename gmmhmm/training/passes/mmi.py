"""Boosted maximum mutual information: raise the transcript's likelihood against that of its competitors."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.runtime.ranks import Sums
from gmmhmm.statistics.cell_scores import cell_scores
from gmmhmm.statistics.diagonal import accumulate
from gmmhmm.statistics.discriminative import extended_baum_welch
from gmmhmm.statistics.occupancy import SparseOccupancy
from gmmhmm.statistics.sums import Stats, add_by
from gmmhmm.training.batch_view import MIN_POSTERIOR, BatchView
from gmmhmm.training.passes.base import Outcome, Pass, diagonal_output
from gmmhmm.training.passes.mmi_lattice import MmiLattice, MmiObjective, objectives
from gmmhmm.training.passes.mmi_search import DenominatorSearch
from gmmhmm.training.shared_sums import FAILED, TRAINING_TOTALS, failed_utterances
from gmmhmm.training.state import State


class _BatchLattices(list[MmiLattice | None]):
    """A lattice for each utterance of a batch, or None if it has no path. `nbytes` lets the batch keep them."""

    @property
    def nbytes(self) -> int:
        return sum(lattice.nbytes for lattice in self if lattice is not None)


class _Found(NamedTuple):
    """An utterance's lattice, and its frames in the batch."""

    lattice: MmiLattice
    first: int
    end: int


class _Gradient(NamedTuple):
    """Numerator less denominator occupancy, in the cells where it is not negligible."""

    frames: np.ndarray  # int32 [cells]: counted from the start of the batch
    pdfs: np.ndarray  # int32 [cells]
    weights: np.ndarray  # float32 [cells]

    @classmethod
    def joined(cls, parts: list["_Gradient"]) -> "_Gradient":
        if not parts:
            return cls(frames=np.zeros(0, np.int32), pdfs=np.zeros(0, np.int32), weights=np.zeros(0, np.float32))
        return cls(
            frames=np.concatenate([part.frames for part in parts]),
            pdfs=np.concatenate([part.pdfs for part in parts]),
            weights=np.concatenate([part.weights for part in parts]),
        )

    def accumulated(self, cells: np.ndarray, gmm: DiagonalGmm, view: BatchView) -> Stats:
        """The Gaussians' statistics, with the weights' magnitudes in `cells` (a mask) as the occupancy."""
        shape = (len(view.features), gmm.pdf_count)
        occupancy = SparseOccupancy(self.frames[cells], self.pdfs[cells], np.abs(self.weights[cells]), shape)
        return accumulate(gmm, view.features, view.placed(occupancy))


@dataclass(frozen=True, eq=False)
class Mmi(Pass):
    """Updates weights, means and variances. The lattices are the aligner's, so a resumed run finds the same ones."""

    kind = "mmi"
    discriminates = True

    denominator_search: DenominatorSearch

    def prepare(self, state: State) -> None:
        diagonal_output(state, "MMI")
        self.denominator_search.prepare(state.aligner.model)

    def gather(self, view: BatchView) -> Sums:
        gmm = diagonal_output(view.state, "MMI")
        version = (view.state.aligned_at, self.stage)
        lattices = view.data.batch_cache.fetch(
            view.batch, "lattices", version, lambda: _BatchLattices(self.denominator_search.lattices(view))
        )

        spans = pairwise(view.cepstra.offsets.tolist())
        found = [_Found(lattice, *span) for lattice, span in zip(lattices, spans) if lattice is not None]
        totals = np.zeros(3)  # the objective, the frames, and the dropped frames
        gradients = []
        for (lattice, first, end), objective in zip(found, self._objectives(gmm, view.features, found)):
            frames, pdfs = lattice.denominator.frames, lattice.denominator.pdfs
            totals += (objective.log_ratio, end - first, objective.dropped_frames)
            kept = np.abs(objective.gradient) > MIN_POSTERIOR
            weights = objective.gradient[kept].astype(np.float32)
            gradients.append(_Gradient(frames=frames[kept] + np.int32(first), pdfs=pdfs[kept], weights=weights))

        gradient = _Gradient.joined(gradients)
        failed = torch.tensor([lattice is None for lattice in lattices])
        return {
            TRAINING_TOTALS: torch.from_numpy(totals),
            FAILED: add_by(view.batch.numbers, failed, len(view.data.utterances)),
            "numerator": gradient.accumulated(gradient.weights > 0, gmm, view),
            "denominator": gradient.accumulated(gradient.weights < 0, gmm, view),
        }

    def _objectives(self, gmm: DiagonalGmm, features: Tensor, found: list[_Found]) -> list[MmiObjective]:
        """The device scores the cells of all the lattices at once, and then the host's threads sweep the lattices."""
        if not found:
            return []
        settings = self.stage.mmi
        frames = [item.lattice.denominator.frames + item.first for item in found]
        pdfs = [item.lattice.denominator.pdfs for item in found]
        scores = cell_scores(gmm, features, np.concatenate(frames), np.concatenate(pdfs)).cpu() / settings.lm_weight
        return objectives([item.lattice for item in found], scores, settings.boost)

    def update(self, state: State, sums: Sums) -> Outcome:
        gmm = diagonal_output(state, "MMI")
        settings = self.stage.mmi
        output = extended_baum_welch(gmm, sums["numerator"], sums["denominator"], settings.e, settings.smoothing)
        objective, frames, dropped_frames = sums[TRAINING_TOTALS].tolist()
        model = state.current.model
        ml_output = (model.ml_output or gmm) if model.adaptation == "fmllr" else None  # no other model has a use for it
        state = replace(state, failed=failed_utterances(sums)).with_model(output=output, ml_output=ml_output)
        return state, {"objective": objective / frames, "dropped_frames": int(dropped_frames)}
