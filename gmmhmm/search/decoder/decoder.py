"""Search of a decoding graph by either engine, from features to lattices of states."""

import itertools
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.output import Output
from gmmhmm.acoustic.pdf_scores import all_scores
from gmmhmm.acoustic.scorer import Scorer, lazy_scorer, table_scorer
from gmmhmm.errors import UserError
from gmmhmm.graph.decoding import DecodingGraph
from gmmhmm.graph.engines.choice import require_k2
from gmmhmm.kernels.forks import k2_is_inherited
from gmmhmm.lazy import cached_property
from gmmhmm.search.decoder.beam import BeamSearch, level_count
from gmmhmm.search.lattice.state_lattice import StateLattice
from gmmhmm.search.settings import SearchSettings
from gmmhmm.threads import parallel_map

if TYPE_CHECKING:
    from gmmhmm.search.decoder.k2_search import K2Search

_K2_AFTER_FORK = (
    "k2's search can hang in a process that was forked after k2 was loaded, so the native search runs instead. "
    "To keep k2, start the workers with multiprocessing.get_context('spawn')."
)


class Decoder:
    """Searches one graph under one model's transitions. Safe to share between threads."""

    def __init__(self, graph: DecodingGraph, model: Model) -> None:
        self.graph = graph
        self._model = model
        self._levels = level_count(graph)
        self._idle_searches: list[BeamSearch] = []  # with their buffers, of which there are as many as have run at once

    def __reduce__(self) -> tuple[type["Decoder"], tuple[DecodingGraph, Model]]:
        """A copy makes its own buffers, and its own graph for k2."""
        return type(self), (self.graph, self._model)

    @cached_property
    def k2(self) -> "K2Search":
        """k2's search of the graph. It is an error if k2 is missing, or the graph is too large for it."""
        require_k2("search.engine")
        from gmmhmm.search.decoder.k2_search import K2Search

        return K2Search(self.graph, self._model)

    @cached_property
    def _suits_k2(self) -> bool:
        try:
            return self.k2 is not None
        except UserError:  # k2 is missing, or the graph is too large for it
            return False

    def engine(self, settings: SearchSettings, device_type: str) -> str:
        """The search that will run, "k2" or "native".

        On a CPU the native search is the faster, since it scores only what the beam reaches. Asking for k2 where it
        cannot serve is refused here, before any audio is read.
        """
        if k2_is_inherited():
            if settings.engine == "k2":
                warnings.warn(_K2_AFTER_FORK, stacklevel=1)
            return "native"
        if settings.engine == "auto":
            return "k2" if device_type == "cuda" and self._suits_k2 else "native"
        return "k2" if settings.engine == "k2" and self.k2 is not None else "native"

    def __call__(
        self, output: Output, features: Tensor, offsets: np.ndarray, settings: SearchSettings, dense: bool = False
    ) -> list[StateLattice | None]:
        """A lattice for each utterance, or None where no path is as long as it.

        Args:
            output: Scores the frames.
            features: [N, dimension], the utterances end to end.
            offsets: [B + 1], where each utterance's frames start.
            settings: With a definite LM weight.
            dense: Whether to score every pdf at every frame, even where the search could ask for fewer.
        """
        native_on_cpu = features.device.type == "cpu" and self.engine(settings, "cpu") == "native"
        if isinstance(output, DiagonalGmm) and native_on_cpu and not dense:
            # A lazy scorer holds a block of scores, so no two threads may share one.
            return self._search_natively(lambda: lazy_scorer(output, features), offsets, settings)
        return self.search_scores(all_scores(output, features), offsets, settings)

    def search_scores(self, scores: Tensor, offsets: np.ndarray, settings: SearchSettings) -> list[StateLattice | None]:
        """As a call, from log-likelihoods [N, pdfs]."""
        if self.engine(settings, scores.device.type) == "k2":
            return self.k2(scores, offsets, settings)
        scorer = table_scorer(scores)
        return self._search_natively(lambda: scorer, offsets, settings)

    def _search_natively(
        self, get_scorer: Callable[[], Scorer], offsets: np.ndarray, settings: SearchSettings
    ) -> list[StateLattice | None]:
        def search(span: tuple[int, int]) -> StateLattice | None:
            first, end = span
            try:
                beam_search = self._idle_searches.pop()
            except IndexError:
                beam_search = BeamSearch(self.graph, self._model, self._levels)
            lattice = beam_search(get_scorer(), first, end, settings)
            self._idle_searches.append(beam_search)
            return lattice

        return parallel_map(search, itertools.pairwise(offsets.tolist()))
