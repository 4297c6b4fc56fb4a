"""k2 as the FST library."""

import k2
import numpy as np
import torch

from gmmhmm.graph.fst import Fst


class K2Engine:
    name = "k2"
    # k2 names a subset of states by its paths from their common ancestor, and in parallel cycles those never end.
    merges_cycles = False

    def compose(self, left: Fst, right: Fst) -> Fst:
        return from_k2(k2.connect(k2.compose(to_k2(left), k2.arc_sort(to_k2(right)))))

    def determinize(self, acceptor: Fst) -> Fst:
        fsa = k2.arc_sort(k2.Fsa(to_k2(acceptor).arcs))
        # Without pushing, k2 holds a weight back until the arcs that share it have parted: no look-ahead.
        return from_k2(k2.connect(k2.determinize(fsa, k2.DeterminizeWeightPushingType.kLogWeightPushing)))


def to_k2(fst: Fst) -> k2.Fsa:
    """k2 wants arcs in order of source, and one last state that is entered by the label -1."""
    finals = np.flatnonzero(fst.final > -np.inf)
    closing = np.full(len(finals), -1)
    source = np.concatenate([fst.source, finals])
    order = np.argsort(source, kind="stable")
    columns = [
        source,
        np.concatenate([fst.target, np.full(len(finals), len(fst.final))]),
        np.concatenate([fst.ilabel, closing]),
        np.concatenate([fst.weight, fst.final[finals]]).astype(np.float32).view(np.int32),
    ]
    arcs = torch.from_numpy(np.stack([column[order].astype(np.int32) for column in columns], 1))
    return k2.Fsa(arcs, aux_labels=torch.from_numpy(np.concatenate([fst.olabel, closing])[order].astype(np.int32)))


def from_k2(fsa: k2.Fsa) -> Fst:
    source, target, ilabel, _ = fsa.arcs.values().numpy().T
    olabel = fsa.aux_labels.numpy() if hasattr(fsa, "aux_labels") else ilabel
    weight, inner = fsa.scores.numpy(), ilabel != -1
    final = np.full(fsa.shape[0] - 1, -np.inf, np.float32)
    np.maximum.at(final, source[~inner], weight[~inner])
    return Fst(source[inner], target[inner], ilabel[inner], olabel[inner], weight[inner], final)
