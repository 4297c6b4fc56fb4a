"""Arrays kept on disk between runs: memory-mapped, checksummed, and safe to share between processes.

A file is a prefix, a JSON header with the notes and each array's dtype and shape, and then the arrays, each aligned.
What cannot be written where it belongs goes to a temporary folder of the user's own, or else is made again when needed.
"""

import atexit
import hashlib
import json
import math
import mmap
import os
import shutil
import stat
import struct
import sys
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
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

_diverted: dict[Path, Path] = {}  # where this process has found or put the entries that could not be written


def cache_folder(chosen: str | Path | None = None) -> Path:
    """`chosen`, or else $GMMHMM_CACHE, or else `gmmhmm` in the user's cache folder."""
    if chosen := chosen or os.environ.get("GMMHMM_CACHE"):
        return Path(os.path.expanduser(chosen))
    # With no folder at all, the null device stands for one in which nothing can be kept.
    return (users_cache_folder() or private_temporary_folder() or Path(os.devnull)) / "gmmhmm"


def users_cache_folder() -> Path | None:
    """$XDG_CACHE_HOME or `~/.cache`. None for a user with no home, as in many containers."""
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser()
    except RuntimeError:
        return None


def give_matplotlib_a_folder() -> None:
    """For a command to call before matplotlib is imported. It does nothing for a user who can write to their home.

    Otherwise matplotlib warns and lists the fonts anew on every run, and some versions fail if there is no home.
    """
    has_a_folder = os.environ.get("MPLCONFIGDIR") or os.environ.keys() >= {"XDG_CACHE_HOME", "XDG_CONFIG_HOME"}
    home = os.path.expanduser("~")
    if has_a_folder or (os.path.isabs(home) and os.access(home, os.W_OK)):
        return
    if folder := private_temporary_folder():
        os.environ["MPLCONFIGDIR"] = str(folder / "matplotlib")


def is_writable(folder: Path) -> bool:
    """Whether files can be made in `folder`, which is itself made if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def private_temporary_folder() -> Path | None:
    """A folder that no other user can read, write or replace, or None. Later runs get the same one if they can.

    numba unpickles what it finds in its cache, so whoever can write there can run code as this user.
    """
    try:
        folder = _usual_temporary_folder()
        if _others_may_rename_in(folder.parent):
            return None
        with suppress(FileExistsError):
            folder.mkdir(mode=stat.S_IRWXU)
        if _is_private(folder):
            return folder
        for_this_run = tempfile.mkdtemp(prefix="gmmhmm-", dir=folder.parent)
    except OSError:
        return None
    atexit.register(shutil.rmtree, for_this_run, ignore_errors=True)
    return Path(for_this_run)


def _usual_temporary_folder() -> Path:
    user = os.geteuid() if os.name == "posix" else "cache"  # Windows gives each user a temporary folder
    return Path(tempfile.gettempdir()) / f"gmmhmm-{user}"


def _others_may_rename_in(folder: Path) -> bool:
    mode = folder.stat().st_mode
    return os.name == "posix" and bool(mode & stat.S_IWOTH) and not mode & stat.S_ISVTX


def _is_private(folder: Path) -> bool:
    status = folder.lstat()  # a link does not count
    if os.name != "posix":
        return stat.S_ISDIR(status.st_mode)
    is_closed = not status.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    return stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid() and is_closed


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
    """Keep `entry` for `load`, if there is anywhere to keep it. A reader sees the whole file or none."""
    try:
        _write(path, entry)
        _diverted.pop(path, None)
    except OSError as error:
        _report_once(path.parent, error.strerror)
        if spare := _spare_path(path):
            with suppress(OSError):
                _write(spare, entry)
                _diverted[path] = spare


def _spare_path(path: Path) -> Path | None:
    """Where an entry goes that cannot be written at `path`."""
    folder = private_temporary_folder()
    return folder and folder / "entries" / digest(os.path.abspath(path))


@cache
def _report_once(folder: Path, reason: str | None) -> None:
    print(
        f"gmmhmm: cannot write to the cache {folder} ({reason}), so runs may be slower. "
        "Set cache= or GMMHMM_CACHE to a folder that can be written.",
        file=sys.stderr,
    )


def _write(path: Path, entry: Entry) -> None:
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
        with _diverted.get(path, path).open("rb") as file:
            memory = mmap.mmap(file.fileno(), length=0, access=mmap.ACCESS_COPY)
        checksum, header_size = _PREFIX.unpack_from(memory)
        if verify and zlib.crc32(memoryview(memory)[_PREFIX.size :]) != checksum:
            return None
        position = _PREFIX.size + header_size
        header = json.loads(memory[_PREFIX.size : position])
        arrays = {}
        for name, (dtype, shape) in header["arrays"].items():
            position += _padding(position)
            flat = np.frombuffer(memory, dtype, count=math.prod(shape), offset=position)
            arrays[name] = flat.reshape(shape)
            position += flat.nbytes
    except (OSError, ValueError, struct.error):
        return None
    return arrays, header["notes"]


def fetch(path: Path, make: Callable[[], Entry]) -> Entry:
    """The entry at `path`, made first if need be. Two processes that race write the same bytes."""
    _remove_abandoned_once(path.parent)
    entry = load(path)
    if entry is None and not is_writable(path.parent) and (spare := _spare_path(path)):
        _diverted[path] = spare  # an earlier run, or another rank, may have put it there
        entry = load(path)
    if entry is not None:
        return entry
    made = make()
    save(path, made)
    return load(path, verify=False) or made  # mapped, so that the memory of `made` can be freed


@cache
def _remove_abandoned_once(folder: Path) -> None:
    with suppress(OSError):  # the folder may be closed to this user
        atomic.remove_scratch([folder], idle_seconds=_ABANDONED_SECONDS)
