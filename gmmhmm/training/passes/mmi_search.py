"""The search for an utterance's rivals, which leaves the lattice that MMI learns from."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.graph.decoding import compile_graph
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.lm.acceptor import Acceptor, word_loop
from gmmhmm.search.decoder.decoder import Decoder
from gmmhmm.search.lattice.frame_lattice import FrameLattice
from gmmhmm.search.settings import SearchSettings
from gmmhmm.search.trellis.banded import Pruning
from gmmhmm.search.trellis.posteriors import posteriors
from gmmhmm.statistics.cell_scores import cell_scores
from gmmhmm.threads import parallel_map
from gmmhmm.training.batch_view import MIN_POSTERIOR, BatchView
from gmmhmm.training.data import TrainingData
from gmmhmm.training.passes.mmi_lattice import MmiLattice

_MAX_ACTIVE = 1000
_TRANSCRIPT_SLOTS = 128  # for each frame, on the dense path: here even the lightest posterior marks a state as allowed


class DenominatorSearch:
    """The search for competitors under a unigram of the transcripts. A stage's passes share it."""

    def __init__(self, data: TrainingData) -> None:
        self._data = data
        self._decoder: Decoder | None = None

    def prepare(self, model: Model) -> None:
        """Compile the graph, once: MMI changes only the scores of the pdfs, which are no part of it."""
        if self._decoder is None:
            self._decoder = Decoder(compile_graph(model, self._unigram(), GraphSettings()), model)

    def _unigram(self) -> Acceptor:
        counts = self._data.word_counts()
        total = sum(counts.values())
        probabilities = {word: count / total for word, count in counts.items() if word is not None}
        loop = word_loop(probabilities)
        return replace(loop, weight=np.log([probabilities[word] for word in loop.words]).astype(np.float32))

    def lattices(self, view: BatchView) -> list[MmiLattice | None]:
        """By the aligner, for each utterance. None if either its transcript or the search has no path."""
        model = view.state.aligner.model
        gmm = model.output
        assert isinstance(gmm, DiagonalGmm)
        settings = view.stage.mmi
        features = view.features_of(view.state.aligner)
        frames, pdfs = _transcript_cells(view, features)

        def make(span: tuple[int, int]) -> MmiLattice | None:
            first, end = span
            own_features = features[first:end]
            cells = slice(frames.searchsorted(first), frames.searchsorted(end))
            denominator = self._denominator(view, own_features) if cells.start < cells.stop else None
            if denominator is None:
                return None
            acoustic_scale = 1 / settings.lm_weight
            scores = acoustic_scale * cell_scores(gmm, own_features, denominator.frames, denominator.pdfs).cpu()
            lattice = MmiLattice.of(denominator, frames[cells] - first, pdfs[cells], model)
            return lattice.pruned(scores, settings.boost)

        return parallel_map(make, pairwise(view.cepstra.offsets.tolist()))

    def _denominator(self, view: BatchView, features: Tensor) -> FrameLattice | None:
        """Of one utterance's `features` [frames, D]."""
        assert self._decoder
        model = view.state.aligner.model
        settings = view.stage.mmi
        search = SearchSettings(
            engine="native",
            lm_weight=settings.lm_weight,
            insertion_penalty=0.0,
            beam=settings.beam,
            max_active=_MAX_ACTIVE,
            lattice_beam=settings.lattice_beam,
        )
        offsets = np.array([0, len(features)])
        (states,) = self._decoder(model.output, features, offsets, search, dense=view.batch.compute.dense)
        if states is None:
            return None
        return FrameLattice.of(states, model, scale=1 / settings.lm_weight)


def _transcript_cells(view: BatchView, features: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """The rising frames, and the pdfs, of the aligner's paths through the batch's transcripts."""
    model = view.state.aligner.model
    acoustic_scale = 1 / view.stage.mmi.lm_weight
    alignment = posteriors(
        model,
        features,
        view.graphs,
        view.cepstra.offsets,
        Pruning(beam=view.stage.beam, scale=acoustic_scale, viterbi=False, min_posterior=MIN_POSTERIOR),
        dense=view.batch.compute.dense,
        lexical_scale=1 / acoustic_scale,  # as in the search, the lexicon's weights end up unscaled
        slots=_TRANSCRIPT_SLOTS,
        memory=view.batch.compute.memory,
    )
    cells = alignment.cells()
    order = cells.frames.argsort()
    return cells.frames[order], view.graphs.pdfs(model.tree)[cells.states[order]]
