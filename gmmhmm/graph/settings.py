"""How the decoding graph is compiled."""

from dataclasses import dataclass
from typing import Literal

from gmmhmm.schema import bounded


@dataclass(frozen=True)
class GraphSettings:
    """The FST library, and limits on size. The engine "auto" is k2 if that imports, and otherwise OpenFst."""

    engine: Literal["auto", "k2", "openfst"] = "auto"
    max_arcs: int = bounded(50_000_000, 1)  # refuse a graph that is expected to be larger
    ngrams: int = bounded(0, 0)  # in the graph, besides unigrams; the rest apply by rescoring. 0: what suits the model
