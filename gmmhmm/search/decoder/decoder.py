"""Search of a decoding graph by either engine, from features to lattices of states."""

import threading
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.output import Output
from gmmhmm.acoustic.scorer import lazy_scorer, table_scorer
from gmmhmm.errors import UserError
from gmmhmm.graph.decoding import DecodingGraph
from gmmhmm.graph.engines.choice import require_k2
from gmmhmm.search.decoder.beam import BeamSearch, level_count
from gmmhmm.search.lattice.state_lattice import StateLattice
from gmmhmm.search.settings import SearchSettings
from gmmhmm.search.trellis.posteriors import all_scores
from gmmhmm.threads import parallel_map

if TYPE_CHECKING:
    from gmmhmm.search.decoder.k2_search import K2Search


class Decoder:
    """Safe to share between threads."""

    def __init__(self, graph: DecodingGraph, model: Model) -> None:
        self.graph, self._model = graph, model
        self._levels = level_count(graph)
        self._threads = threading.local()

    def _native(self) -> BeamSearch:
        if not hasattr(self._threads, "search"):
            self._threads.search = BeamSearch(self.graph, self._model, self._levels)
        return self._threads.search

    @cached_property
    def _k2(self) -> "K2Search":
        require_k2("search.engine")
        from gmmhmm.search.decoder.k2_search import K2Search

        return K2Search(self.graph, self._model)

    @cached_property
    def _suits_k2(self) -> bool:
        try:
            return self._k2 is not None
        except UserError:  # k2 is missing, or the graph is too large for it
            return False

    def engine(self, settings: SearchSettings, device_type: str) -> str:
        """On a CPU the native search is the faster, since it scores only what the beam reaches.

        Asking for k2 where it cannot serve is refused here, before any audio is read.
        """
        if settings.engine == "auto":
            return "k2" if device_type == "cuda" and self._suits_k2 else "native"
        return "k2" if settings.engine == "k2" and self._k2 is not None else "native"

    def __call__(
        self, output: Output, features: Tensor, offsets: np.ndarray, settings: SearchSettings, dense: bool = False
    ) -> list[StateLattice | None]:
        """A lattice for each utterance, or None where no path is as long as it."""
        on_demand = isinstance(output, DiagonalGmm) and not dense and features.device.type == "cpu"
        if not on_demand or self.engine(settings, "cpu") == "k2":
            return self.search_scores(all_scores(output, features), offsets, settings)
        assert isinstance(output, DiagonalGmm)
        spans = zip(offsets.tolist(), offsets[1:].tolist())
        return parallel_map(lambda span: self._native()(lazy_scorer(output, features), *span, settings), spans)

    def search_scores(self, scores: Tensor, offsets: np.ndarray, settings: SearchSettings) -> list[StateLattice | None]:
        if self.engine(settings, scores.device.type) == "k2":
            return self._k2(scores, offsets, settings)
        scorer, spans = table_scorer(scores), zip(offsets.tolist(), offsets[1:].tolist())
        return parallel_map(lambda span: self._native()(scorer, *span, settings), spans)
