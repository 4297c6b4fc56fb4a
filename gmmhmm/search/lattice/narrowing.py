"""Giving arcs times of their own, although a node has only one."""

import numpy as np

from gmmhmm.search.lattice.word_lattice import NO_WORD, Lattice


def with_narrowed_arcs(lattice: Lattice, arcs: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> Lattice:
    """`lattice` with `arcs` running from `starts` to `ends`, which lie within the times of their nodes.

    An arc that is narrowed gets a new node, which a pause with no score joins to the old one. So every sentence keeps
    its score and every arc its posterior. With `b` narrowed to start at 9 s:

        (0 s) -a- (1 s) -b- (10 s)    becomes    (0 s) -a- (1 s) -pause- (9 s) -b- (10 s)
    """
    # A place is an old node and a time beside it. In their order, every arc still leads to a later one.
    old_places = _places(np.arange(len(lattice.times)), lattice.times)
    sources = old_places[lattice.source]
    sources["time"][arcs] = starts
    targets = old_places[lattice.target]
    targets["time"][arcs] = ends
    places = np.unique(np.concatenate([old_places, sources, targets]))

    old_nodes = places.searchsorted(old_places)
    new_nodes = np.setdiff1d(np.arange(len(places)), old_nodes)
    their_old_nodes = old_nodes[places["node"][new_nodes]]
    source = np.append(places.searchsorted(sources), np.minimum(new_nodes, their_old_nodes))
    target = np.append(places.searchsorted(targets), np.maximum(new_nodes, their_old_nodes))
    order = np.argsort(target, kind="stable")

    def with_pauses(column: np.ndarray, value: float) -> np.ndarray:
        return np.pad(column, (0, len(new_nodes)), constant_values=value)[order]

    return Lattice(
        words=lattice.words,
        times=places["time"].copy(),
        source=source[order],
        target=target[order],
        word=with_pauses(lattice.word, NO_WORD),
        acoustic=with_pauses(lattice.acoustic, 0),
        language=with_pauses(lattice.language, 0),
        pronunciation=with_pauses(lattice.pronunciation, 0),
    )


def _places(nodes: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Records that sort by node, and then by time."""
    places = np.empty(len(nodes), [("node", np.int64), ("time", np.float64)])
    places["node"] = nodes
    places["time"] = times
    return places
