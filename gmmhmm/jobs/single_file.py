"""The guard of a command whose result is one file, with no run folder around it.

The file that is there already is told by its form. Whether we wrote it, and whether it was edited since, is noted in
the cache, so that nothing is left beside it.
"""

import gzip
import json
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from gmmhmm import atomic, cache
from gmmhmm.errors import UserError
from gmmhmm.jobs.input_files import InputFiles
from gmmhmm.jobs.ledger import file_digest
from gmmhmm.serialising import read_json

_SNIFFED_BYTES = 65536


@dataclass(frozen=True)
class Kind:
    """A kind of result."""

    name: str  # as a message has it
    recognises: Callable[[Path], bool] | None  # None where the form tells nothing, as with plain text


@dataclass(frozen=True)
class SingleFile:
    """Making one raises `UserError` if the result may not go to `path`, so make it before the work."""

    path: Path
    kind: Kind
    inputs: InputFiles
    overwrite: bool

    def __post_init__(self) -> None:
        if self.path.is_dir():
            raise UserError(f"out={self.path} is a folder. Name a file.")
        self.inputs.protect([self.path])
        if self.kind.recognises:  # otherwise only the new result can tell
            self._check(new_digest=None)

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yield a scratch path with the same suffixes, which takes the file's place if the block succeeds."""
        with atomic.replacing(self.path, suffix="".join(self.path.suffixes[-2:])) as scratch:
            yield scratch
            digest = file_digest(scratch)
            self._check(digest)
            # Until the new file is in place, the old one must still count as ours.
            self._note([digest, file_digest(self.path)])
        self._note([digest])

    def write_text(self, text: str) -> None:
        """As UTF-8."""
        with self.writing() as scratch:
            scratch.write_bytes(atomic.encoded(text))

    def _check(self, new_digest: str | None) -> None:
        path = self.path
        if not os.path.lexists(path):
            return
        found = file_digest(path)
        written = read_json(self._notes, list[str]) or []
        if found is not None and (found == new_digest or found in written or path.stat().st_size == 0):
            return
        if found is None or not (self.kind.recognises(path) if self.kind.recognises else written):
            raise UserError(
                f"{path} is not {self.kind.name}, and would be lost. Choose another out=, or delete that first."
            )
        if written and not self.overwrite:
            raise UserError(f"{path} was edited since gmmhmm wrote it. Choose another out=, or add overwrite=true.")

    @property
    def _notes(self) -> Path:
        place = os.path.join(os.path.realpath(self.path.parent), self.path.name)
        return cache.cache_folder() / "written" / cache.digest(self.kind.name, place)

    def _note(self, digests: list[str | None]) -> None:
        with suppress(OSError):  # without a cache, the form alone tells
            atomic.write_text(self._notes, json.dumps([digest for digest in digests if digest]))


def json_with(*keys: str) -> Callable[[Path], bool]:
    """Recognises a JSON object that has these keys."""
    return lambda path: set(keys) <= (read_json(path, dict[str, object]) or {}).keys()


def opening_text(path: Path) -> str:
    """The start of a file, which may be gzipped. Empty if it cannot be read."""
    with suppress(OSError, EOFError, zlib.error):
        with path.open("rb") as file:
            start = file.read(_SNIFFED_BYTES)
        if start.startswith(b"\x1f\x8b"):
            with gzip.open(path) as zipped:
                start = zipped.read(_SNIFFED_BYTES)
        return start.decode("utf-8-sig", "replace")
    return ""
