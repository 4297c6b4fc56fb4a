"""OpenFst, through kaldifst. Arrays cross in OpenFst's binary format, since its bindings go arc by arc."""

import ctypes
import struct
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import kaldifst
import numpy as np

from gmmhmm.graph.fst import Fst
from gmmhmm.kernels.compilation import kernel
from gmmhmm.kernels.ragged import offsets_of

# Magic number, FST type, arc type, version, flags, properties, start, states, arcs.
_HEADER = struct.Struct("=ii6si8siiQqqq")
_MAGIC, _EXPANDED_AND_MUTABLE = 2125659606, 3
_STATE_WORDS, _ARC_WORDS = 3, 4  # (final, arc count in two words), then (ilabel, olabel, cost, target) each
_DELTA = 1e-4  # weights closer than this count as equal


class OpenFstEngine:
    name = "openfst"
    merges_cycles = True

    def compose(self, left: Fst, right: Fst) -> Fst:
        first, second = to_openfst(left), to_openfst(right)
        kaldifst.arcsort(first, "olabel")
        kaldifst.arcsort(second, "ilabel")
        result = kaldifst.compose(first, second)
        del first, second
        return _from_openfst(result)

    def determinize(self, acceptor: Fst) -> Fst:
        result = to_openfst(replace(acceptor, olabel=acceptor.ilabel))
        _return_freed_memory()
        kaldifst.determinize_star(result, delta=_DELTA, use_log=True)
        _return_freed_memory()
        kaldifst.minimize_encoded(result, delta=_DELTA)
        return _from_openfst(result)


def _return_freed_memory() -> None:
    """OpenFst frees millions of small blocks, which glibc would keep while large arrays take fresh pages."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def to_openfst(fst: Fst) -> kaldifst.StdVectorFst:
    states, order = len(fst.final), np.argsort(fst.source, kind="stable")
    degree = np.bincount(fst.source, minlength=states)
    words = np.zeros(states * _STATE_WORDS + len(order) * _ARC_WORDS, np.int32)
    at = np.arange(states) * _STATE_WORDS + offsets_of(degree)[:-1] * _ARC_WORDS
    words.view(np.float32)[at], words[at + 1] = -fst.final, degree
    at = (fst.source[order].astype(np.int64) + 1) * _STATE_WORDS + np.arange(len(order)) * _ARC_WORDS
    words[at], words[at + 1], words[at + 3] = fst.ilabel[order], fst.olabel[order], fst.target[order]
    words.view(np.float32)[at + 2] = -fst.weight[order]
    header = _HEADER.pack(_MAGIC, 6, b"vector", 8, b"standard", 2, 0, _EXPANDED_AND_MUTABLE, 0, states, len(order))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "graph.fst"
        with path.open("wb") as file:
            file.write(header)
            file.write(words.data)
        return kaldifst.StdVectorFst.read(str(path))


def _from_openfst(fst: kaldifst.StdVectorFst) -> Fst:
    """Empties `fst`, so that the graph is never held twice."""
    states, start = fst.num_states, fst.start
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "graph.fst"
        if fst.write(str(path)) is False:
            raise OSError(28, "No room for a temporary graph (TMPDIR chooses the folder)", folder)
        fst.delete_states()
        _return_freed_memory()
        words = np.fromfile(path, np.int32, offset=_HEADER.size)
    at = np.empty(states, np.int64)
    _find_states(words, at)
    is_arc = np.ones(len(words), bool)
    is_arc[at] = is_arc[at + 1] = is_arc[at + 2] = False
    ilabel, olabel, cost, target = words[is_arc].reshape(-1, _ARC_WORDS).T
    names = np.arange(len(at), dtype=np.int32)
    names[[0, start]] = start, 0  # the start becomes state 0
    final = -words[at].view(np.float32)[names]
    return Fst(np.repeat(names, words[at + 1]), names[target], ilabel, olabel, -cost.view(np.float32), final)


@kernel
def _find_states(words: np.ndarray, at: np.ndarray) -> None:
    position = 0
    for state in range(len(at)):
        at[state] = position
        position += _STATE_WORDS + _ARC_WORDS * words[position + 1]
