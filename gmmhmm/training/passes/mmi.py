"""Boosted maximum mutual information: raise the transcript's likelihood against that of its competitors."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.graph.decoding import compile_graph
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.lm.acceptor import Acceptor, word_loop
from gmmhmm.runtime.ranks import Sums
from gmmhmm.search.decoder.decoder import Decoder
from gmmhmm.search.lattice.frame_lattice import FrameLattice
from gmmhmm.search.settings import SearchSettings
from gmmhmm.search.trellis.banded import Pruning
from gmmhmm.search.trellis.posteriors import posteriors
from gmmhmm.statistics.cell_scores import cell_scores
from gmmhmm.statistics.diagonal import accumulate
from gmmhmm.statistics.discriminative import extended_baum_welch
from gmmhmm.statistics.occupancy import SparseOccupancy
from gmmhmm.statistics.sums import Stats, add_by
from gmmhmm.threads import parallel_map
from gmmhmm.training.batch_view import MIN_POSTERIOR, BatchView
from gmmhmm.training.data import TrainingData
from gmmhmm.training.passes.base import Outcome, Pass, diagonal_output
from gmmhmm.training.passes.mmi_lattice import MmiLattice, MmiObjective
from gmmhmm.training.settings import MmiSettings
from gmmhmm.training.shared_sums import FAILED, TRAINING_TOTALS, failed_utterances
from gmmhmm.training.state import State

_MAX_ACTIVE = 1000
_TRANSCRIPT_SLOTS = 128  # for each frame, on the dense path: here even the lightest posterior marks a state as allowed


class DenominatorSearch:
    """The search for competitors under a unigram of the transcripts. A stage's passes share it."""

    def __init__(self, data: TrainingData) -> None:
        self._data = data
        self._decoder: Decoder | None = None

    def prepare(self, model: Model) -> None:
        """Compile the graph, once: MMI changes only the Gaussians, which are no part of it."""
        if self._decoder is None:
            self._decoder = Decoder(compile_graph(model, self._unigram(), GraphSettings()), model)

    def _unigram(self) -> Acceptor:
        counts = self._data.word_counts()
        total = sum(counts.values())
        probabilities = {word: count / total for word, count in counts.items() if word is not None}
        loop = word_loop(probabilities)
        return replace(loop, weight=np.log([probabilities[word] for word in loop.words]).astype(np.float32))

    def lattice(self, model: Model, features: Tensor, settings: MmiSettings, dense: bool) -> FrameLattice | None:
        """The denominator of one utterance's `features` [frames, D], or None if the search finds no path."""
        assert self._decoder
        search = SearchSettings(
            engine="native",
            lm_weight=settings.lm_weight,
            insertion_penalty=0.0,
            beam=settings.beam,
            max_active=_MAX_ACTIVE,
            lattice_beam=settings.lattice_beam,
        )
        (states,) = self._decoder(model.output, features, np.array([0, len(features)]), search, dense=dense)
        if states is None:
            return None
        return FrameLattice.of(states, model, scale=1 / settings.lm_weight)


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

    denominator_search: DenominatorSearch

    def prepare(self, state: State) -> None:
        diagonal_output(state, "MMI")
        self.denominator_search.prepare(state.aligner.model)

    def gather(self, view: BatchView) -> Sums:
        gmm = diagonal_output(view.state, "MMI")
        version = (view.state.aligned_at, self.stage)
        lattices = view.data.batch_cache.fetch(view.batch, "lattices", version, lambda: self._make_lattices(view))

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
        by_lattice = scores.split([len(cells) for cells in pdfs])
        return parallel_map(lambda n: found[n].lattice.objective(by_lattice[n], settings.boost), range(len(found)))

    def _make_lattices(self, view: BatchView) -> _BatchLattices:
        features = view.features_of(view.state.aligner)
        frames, pdfs = self._transcript_cells(view, features)

        def make(span: tuple[int, int]) -> MmiLattice | None:
            first, end = span
            cells = slice(frames.searchsorted(first), frames.searchsorted(end))
            return self._make_lattice(view, features[first:end], frames[cells] - first, pdfs[cells])

        return _BatchLattices(parallel_map(make, pairwise(view.cepstra.offsets.tolist())))

    def _transcript_cells(self, view: BatchView, features: Tensor) -> tuple[np.ndarray, np.ndarray]:
        """The rising frames, and the pdfs, of the aligner's paths through the batch's transcripts."""
        model = view.state.aligner.model
        acoustic_scale = 1 / self.stage.mmi.lm_weight
        alignment = posteriors(
            model,
            features,
            view.graphs,
            view.cepstra.offsets,
            Pruning(beam=self.stage.beam, scale=acoustic_scale, viterbi=False, min_posterior=MIN_POSTERIOR),
            dense=view.batch.compute.dense,
            lexical_scale=1 / acoustic_scale,  # as in the search, the lexicon's weights end up unscaled
            slots=_TRANSCRIPT_SLOTS,
            memory=view.batch.compute.memory,
        )
        cells = alignment.cells()
        order = cells.frames.argsort()
        return cells.frames[order], view.graphs.pdfs(model.tree)[cells.states[order]]

    def _make_lattice(
        self, view: BatchView, features: Tensor, frames: np.ndarray, pdfs: np.ndarray
    ) -> MmiLattice | None:
        """For one utterance, given its transcript's cells. None if either the transcript or the search has no path."""
        if not len(frames):
            return None
        model = view.state.aligner.model
        assert isinstance(model.output, DiagonalGmm)
        settings = self.stage.mmi
        denominator = self.denominator_search.lattice(model, features, settings, dense=view.batch.compute.dense)
        if denominator is None:
            return None
        acoustic_scale = 1 / settings.lm_weight
        scores = acoustic_scale * cell_scores(model.output, features, denominator.frames, denominator.pdfs).cpu()
        return MmiLattice.of(denominator, frames, pdfs, model).pruned(scores, settings.boost)

    def update(self, state: State, sums: Sums) -> Outcome:
        gmm = diagonal_output(state, "MMI")
        settings = self.stage.mmi
        output = extended_baum_welch(gmm, sums["numerator"], sums["denominator"], settings.e, settings.smoothing)
        objective, frames, dropped_frames = sums[TRAINING_TOTALS].tolist()
        state = replace(state, failed=failed_utterances(sums)).with_model(output=output)
        return state, {"objective": objective / frames, "dropped_frames": int(dropped_frames)}
