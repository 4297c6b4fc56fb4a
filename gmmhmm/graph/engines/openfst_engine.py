"""OpenFst, through kaldifst. Arrays cross in OpenFst's binary format, since its bindings go arc by arc.

After its header a file is made of 32-bit words: each state's three, followed by four for each of its arcs. So
if state 0 has two arcs, they start at words 3 and 7, and state 1 at word 11. Costs are minus our weights.
"""

import ctypes
import errno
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

_HEADER = struct.Struct("=ii6si8siiQqqq")
_MAGIC = 2125659606
_FST_TYPE = b"vector"
_ARC_TYPE = b"standard"
_FILE_VERSION = 2
_NO_FLAGS = 0
_EXPANDED_AND_MUTABLE = 3  # its properties

_STATE_WORDS = 3
_FINAL_COST, _ARC_COUNT = range(2)  # the count takes two words
_ARC_WORDS = 4
_ILABEL, _OLABEL, _COST, _TARGET = range(_ARC_WORDS)

_DELTA = 1e-4  # weights closer than this count as equal


class OpenFstEngine:
    """An `Engine` on OpenFst, which also minimises what it determinises."""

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
    if sys.platform == "linux":
        libc = ctypes.CDLL(None)
        if hasattr(libc, "malloc_trim"):
            libc.malloc_trim(0)


def to_openfst(fst: Fst) -> kaldifst.StdVectorFst:
    """The same transducer in OpenFst's memory, by way of a temporary file."""
    words = _file_words(fst)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "graph.fst"
        with path.open("wb") as file:
            file.write(_header(state_count=len(fst.final), arc_count=len(fst.source)))
            file.write(words.data)
        return kaldifst.StdVectorFst.read(str(path))


def _header(state_count: int, arc_count: int) -> bytes:
    start_state = 0
    return _HEADER.pack(
        _MAGIC,
        len(_FST_TYPE),
        _FST_TYPE,
        len(_ARC_TYPE),
        _ARC_TYPE,
        _FILE_VERSION,
        _NO_FLAGS,
        _EXPANDED_AND_MUTABLE,
        start_state,
        state_count,
        arc_count,
    )


def _file_words(fst: Fst) -> np.ndarray:
    """All that follows the header, as int32."""
    state_count, arc_count = len(fst.final), len(fst.source)
    order = np.argsort(fst.source, kind="stable")
    out_degree = np.bincount(fst.source, minlength=state_count)
    words = np.zeros(state_count * _STATE_WORDS + arc_count * _ARC_WORDS, np.int32)
    floats = words.view(np.float32)

    state_starts = np.arange(state_count) * _STATE_WORDS + offsets_of(out_degree)[:-1] * _ARC_WORDS
    floats[state_starts + _FINAL_COST] = -fst.final
    words[state_starts + _ARC_COUNT] = out_degree

    arc_starts = (fst.source[order].astype(np.int64) + 1) * _STATE_WORDS + np.arange(arc_count) * _ARC_WORDS
    words[_ILABEL:][arc_starts] = fst.ilabel[order]
    words[_OLABEL:][arc_starts] = fst.olabel[order]
    floats[_COST:][arc_starts] = -fst.weight[order]
    words[_TARGET:][arc_starts] = fst.target[order]
    return words


def _from_openfst(fst: kaldifst.StdVectorFst) -> Fst:
    """Empties `fst`, so that the graph is never held twice."""
    state_count, start = fst.num_states, fst.start
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "graph.fst"
        if fst.write(str(path)) is False:
            raise OSError(errno.ENOSPC, "No room for a temporary graph (TMPDIR chooses the folder)", folder)
        fst.delete_states()
        _return_freed_memory()
        words = np.fromfile(path, np.int32, offset=_HEADER.size)

    state_starts = np.empty(state_count, np.int64)
    _find_state_starts(words, state_starts)
    in_arc = np.ones(len(words), bool)
    for word in range(_STATE_WORDS):
        in_arc[state_starts + word] = False
    arcs = words[in_arc].reshape(-1, _ARC_WORDS)

    # The start trades numbers with state 0.
    renumbered = np.arange(state_count, dtype=np.int32)
    renumbered[[0, start]] = start, 0
    return Fst(
        source=np.repeat(renumbered, words[state_starts + _ARC_COUNT]),
        target=renumbered[arcs[:, _TARGET]],
        ilabel=arcs[:, _ILABEL],
        olabel=arcs[:, _OLABEL],
        weight=-arcs[:, _COST].view(np.float32),
        final=-words[state_starts + _FINAL_COST].view(np.float32)[renumbered],
    )


@kernel
def _find_state_starts(words: np.ndarray, state_starts: np.ndarray) -> None:
    position = 0
    for state in range(len(state_starts)):
        state_starts[state] = position
        position += _STATE_WORDS + _ARC_WORDS * words[position + _ARC_COUNT]
