"""Kaldi's binary archives (`.ark`) and their indices (`.scp`)."""

import struct
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gmmhmm import atomic

_BINARY = b"\0B"
_INTEGER_BYTES = 4  # Kaldi writes this before each integer


def kaldi_bytes(array: np.ndarray) -> bytes:
    """Kaldi's binary form of a vector of integers, or of a vector or matrix of floats."""
    sizes = b"".join(struct.pack("<bi", _INTEGER_BYTES, size) for size in array.shape)
    if array.dtype.kind == "f":
        token = b"FM " if array.ndim == 2 else b"FV "
        return _BINARY + token + sizes + array.astype("<f4").tobytes()
    items = np.empty(len(array), [("width", "i1"), ("value", "<i4")])
    items["width"] = _INTEGER_BYTES
    items["value"] = array
    return _BINARY + sizes + items.tobytes()


def write_archive(path: Path, entries: Iterable[tuple[str, np.ndarray]]) -> None:
    """Write each key and its array to `path`, and an index of the same name that ends in .scp."""
    absolute = path.resolve()
    index = []
    with atomic.replacing(path) as scratch, scratch.open("wb") as file:
        for key, array in entries:
            file.write(f"{key} ".encode("utf-8", "backslashreplace"))
            index.append(f"{key} {absolute}:{file.tell()}\n")
            file.write(kaldi_bytes(array))
    atomic.write_text(path.with_suffix(".scp"), "".join(index))
