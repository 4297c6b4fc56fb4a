"""k2 as the FST library."""

import k2
import numpy as np
import torch

from gmmhmm.graph.fst import Fst

_FINAL_LABEL = -1  # on the arcs into k2's one final state


class K2Engine:
    """An `Engine` on k2, on the CPU."""

    name = "k2"
    # k2 names a subset of states by its paths from their common ancestor, and in parallel cycles those never end.
    merges_cycles = False

    def compose(self, left: Fst, right: Fst) -> Fst:
        composed = k2.connect(k2.compose(to_k2(left), k2.arc_sort(to_k2(right))))
        return from_k2(composed)

    def determinize(self, acceptor: Fst) -> Fst:
        fsa = k2.arc_sort(k2.Fsa(to_k2(acceptor).arcs))
        # Without pushing, k2 holds a weight back until the arcs that share it have parted: no look-ahead.
        pushing = k2.DeterminizeWeightPushingType.kLogWeightPushing
        return from_k2(k2.connect(k2.determinize(fsa, pushing)))


def to_k2(fst: Fst) -> k2.Fsa:
    """k2 wants arcs in order of source, and one last state that is entered by the label -1."""
    final_states = np.flatnonzero(fst.final > -np.inf)
    final_labels = np.full(len(final_states), _FINAL_LABEL)
    last_state = np.full(len(final_states), len(fst.final))
    source = np.concatenate([fst.source, final_states])
    target = np.concatenate([fst.target, last_state])
    ilabel = np.concatenate([fst.ilabel, final_labels])
    weight_bits = np.concatenate([fst.weight, fst.final[final_states]]).astype(np.float32).view(np.int32)

    order = np.argsort(source, kind="stable")
    arcs = np.stack([column[order].astype(np.int32) for column in (source, target, ilabel, weight_bits)], axis=1)
    aux_labels = np.concatenate([fst.olabel, final_labels])[order].astype(np.int32)
    return k2.Fsa(torch.from_numpy(arcs), aux_labels=torch.from_numpy(aux_labels))


def from_k2(fsa: k2.Fsa) -> Fst:
    """The inverse of `to_k2`. An acceptor gets its labels on both sides."""
    source, target, ilabel, _ = fsa.arcs.values().numpy().T
    olabel = fsa.aux_labels.numpy() if hasattr(fsa, "aux_labels") else ilabel
    weight = fsa.scores.numpy()
    inner = ilabel != _FINAL_LABEL
    final = np.full(fsa.shape[0] - 1, -np.inf, np.float32)
    np.maximum.at(final, source[~inner], weight[~inner])
    return Fst(
        source=source[inner],
        target=target[inner],
        ilabel=ilabel[inner],
        olabel=olabel[inner],
        weight=weight[inner],
        final=final,
    )
