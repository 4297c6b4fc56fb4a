"""The little that the composition recipe asks of an FST library."""

from typing import Protocol

from gmmhmm.graph.fst import Fst


class Engine(Protocol):
    """An FST library."""

    name: str
    merges_cycles: bool  # whether `determinize` ends when two cycles with the same labels run side by side

    def compose(self, left: Fst, right: Fst) -> Fst:
        """Only states on a path from the start to a final state remain."""

    def determinize(self, acceptor: Fst) -> Fst:
        """Of the input labels, none of which is epsilon; no two paths have the same labels.

        An arc carries the total probability still open to it, which a beam prunes better than the best path's.
        """
