"""Arrays kept on disk between runs: memory-mapped, checksummed, and safe to share between processes.

A file is a prefix, a JSON header with the notes and each array's dtype and shape, and then the arrays, each aligned.
"""

import hashlib
import json
import mmap
import os
import struct
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gmmhmm import atomic

Entry = tuple[dict[str, np.ndarray], Any]  # arrays, and notes that JSON can hold

_PREFIX = struct.Struct("<IQ")  # CRC-32 of all that follows, and the length of the JSON header
_ALIGNMENT = 64  # bytes
_ABANDONED_SECONDS = 600.0  # after which a half-written file has no writer
_DIGEST_LENGTH = 32  # hexadecimal digits


def cache_folder(chosen: str | Path | None = None) -> Path:
    """`chosen`, or else $GMMHMM_CACHE, or else `gmmhmm` in the user's cache folder."""
    users_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(chosen or os.environ.get("GMMHMM_CACHE") or users_cache / "gmmhmm").expanduser()


def digest(*parts: object) -> str:
    """A key for arrays, bytes, and values with a faithful `repr`."""
    hasher = hashlib.sha256()
    for part in parts:
        data = _as_bytes(part)
        hasher.update(b"%d:" % len(data))  # or ("ab", "c") would have the key of ("a", "bc")
        hasher.update(data)
    return hasher.hexdigest()[:_DIGEST_LENGTH]


def _as_bytes(part: object) -> bytes:
    if isinstance(part, np.ndarray):
        return part.tobytes()
    if isinstance(part, bytes):
        return part
    return repr(part).encode("utf-8", errors="backslashreplace")


def _padding(position: int) -> int:
    """The bytes from `position` to the next aligned one: 58 from 70, and 0 from 128."""
    return -position % _ALIGNMENT


def save(path: Path, entry: Entry) -> None:
    """Write `entry`. A reader sees the whole file or none."""
    arrays, notes = entry
    layout = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
    header = json.dumps({"arrays": layout, "notes": notes}).encode()
    checksum = zlib.crc32(header)
    with atomic.replacing(path) as scratch, scratch.open("wb") as file:
        file.write(bytes(_PREFIX.size) + header)  # the prefix is filled in once the checksum is known
        for array in arrays.values():
            padding = bytes(_padding(file.tell()))
            contents = array.reshape(-1).view(np.uint8).data
            for data in (padding, contents):
                checksum = zlib.crc32(data, checksum)
                file.write(data)
        file.seek(0)
        file.write(_PREFIX.pack(checksum, len(header)))


def load(path: Path, *, verify: bool = True) -> Entry | None:
    """The entry, or None if it is missing or damaged. Writes to its arrays never reach the file.

    `verify` reads the whole file, to compare it with its checksum.
    """
    try:
        with path.open("rb") as file:
            memory = mmap.mmap(file.fileno(), length=0, access=mmap.ACCESS_COPY)
        checksum, header_size = _PREFIX.unpack_from(memory)
        if verify and zlib.crc32(memoryview(memory)[_PREFIX.size :]) != checksum:
            return None
        position = _PREFIX.size + header_size
        header = json.loads(memory[_PREFIX.size : position])
        arrays = {}
        for name, (dtype, shape) in header["arrays"].items():
            position += _padding(position)
            flat = np.frombuffer(memory, dtype, count=int(np.prod(shape)), offset=position)
            arrays[name] = flat.reshape(shape)
            position += flat.nbytes
    except (OSError, ValueError, struct.error):
        return None
    return arrays, header["notes"]


def fetch(path: Path, make: Callable[[], Entry]) -> Entry:
    """The entry at `path`, made first if need be. Two processes that race write the same bytes."""
    _remove_abandoned_once(path.parent)
    entry = load(path)
    if entry is not None:
        return entry
    made = make()
    save(path, made)
    return load(path, verify=False) or made  # mapped, so that the memory of `made` can be freed


@cache
def _remove_abandoned_once(folder: Path) -> None:
    atomic.remove_scratch([folder], idle_seconds=_ABANDONED_SECONDS)
