"""Writes that leave either the old file or the whole new one."""

import os
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_SCRATCH_PATTERN = "." + "[0-9a-f]" * 32 + ".partial*"  # the names that `replacing` gives, and no file of a user's


@contextmanager
def replacing(path: Path, *, durable: bool = False, suffix: str = "") -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` if the block succeeds.

    `durable` also survives a power cut, at the price of waiting for the disk. `suffix` ends the scratch
    name, for a writer that goes by it.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}.partial{suffix}")
    try:
        yield scratch
        if durable:
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
        os.replace(scratch, path)
    except BaseException as error:
        scratch.unlink(missing_ok=True)
        if isinstance(error, OSError) and error.filename in (None, str(scratch)):
            error.filename = str(path)  # the scratch name would mean nothing to the user
        raise


def remove_scratch(folders: Iterable[Path], *, idle_seconds: float = -float("inf")) -> None:
    """Delete what killed writers left. Where others may be writing, give the least time since the last write."""
    for folder in folders:
        for scratch in folder.glob(_SCRATCH_PATTERN):
            with suppress(OSError):
                since_last_write = time.time() - scratch.stat().st_mtime
                if since_last_write > idle_seconds:
                    scratch.unlink()


def write_bytes(path: Path, data: bytes, *, durable: bool = False) -> None:
    """Write the whole file, and make its folder if need be. See `replacing` for `durable`."""
    with replacing(path, durable=durable) as scratch:
        scratch.write_bytes(data)


def write_text(path: Path, text: str) -> None:
    """Write the whole file as UTF-8, and make its folder if need be."""
    write_bytes(path, encoded(text))


def write_if_changed(path: Path, data: bytes) -> None:
    """As `write_bytes`, but a file that has these bytes already is left untouched."""
    with suppress(OSError):
        if path.read_bytes() == data:
            return
    write_bytes(path, data)


def encoded(text: str) -> bytes:
    """As UTF-8. A file name that is not valid Unicode may reach a report, and must not end the run."""
    return text.encode("utf-8", errors="backslashreplace")
