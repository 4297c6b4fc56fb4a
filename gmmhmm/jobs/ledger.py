"""The record of what we wrote into a run folder, by which an edit is told from a result.

A file's digest is recorded before the file takes its place, and the digests that it had before count until the run
ends. So wherever a run is killed, each of its files has a digest that is on record. Every process appends to a journal
of its own, since appends from several machines to one file can be lost.
"""

import hashlib
import json
import os
import threading
import uuid
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from gmmhmm import atomic

UNKNOWN = ""  # stands for the digest of a file that was written before there were records

_SETTLED = "files.jsonl"
_JOURNALS = "journal-*.jsonl"
_BLOCK_BYTES = 1 << 20


def content_digest(data: bytes) -> str:
    """What `file_digest` gives for a file of these bytes."""
    return hashlib.sha256(data).hexdigest()


def file_digest(path: Path) -> str | None:
    """None if it is no file, or cannot be read."""
    hasher = hashlib.sha256()
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            while block := file.read(_BLOCK_BYTES):
                hasher.update(block)
    except OSError:
        return None
    return hasher.hexdigest()


class Ledger:
    """The digests of files, by their names within the run folder. Safe to share between threads."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._id = uuid.uuid4().hex
        self._appending = threading.Lock()
        self._digests: dict[str, set[str]] = defaultdict(set)
        self.exists = (folder / _SETTLED).exists()
        self.refresh()

    def refresh(self) -> None:
        """Take in what other processes have recorded."""
        for path in (self._folder / _SETTLED, *self._folder.glob(_JOURNALS)):
            with suppress(FileNotFoundError):
                for line in path.read_bytes().splitlines():
                    with suppress(ValueError, TypeError, AttributeError):  # a line that a kill cut short
                        name, digest = json.loads(line)
                        if _stays_inside(name):
                            self._digests[name].add(digest)

    def names(self) -> list[str]:
        """Of every file on record, sorted."""
        return sorted(self._digests)

    def digests(self, name: str) -> set[str]:
        """Every content that the file may have had from us. Empty if we never wrote it."""
        return self._digests.get(name, set())

    def record(self, name: str, digest: str) -> None:
        """To be called before the file is written."""
        with self._appending:
            if digest not in self.digests(name):
                self._folder.mkdir(parents=True, exist_ok=True)  # a run that resumes has none until now
                with self._own_journal().open("ab") as journal:
                    journal.write(_line(name, digest))
                self._digests[name].add(digest)

    def assume(self, names: Iterable[str]) -> None:
        """Take these files for ours, though not for unedited. Nothing is written."""
        for name in names:
            self._digests[name].add(UNKNOWN)

    def settle(self, digests: Mapping[str, set[str]]) -> None:
        """Make this the whole record, in place of all journals. No other process may be recording."""
        lines = (_line(name, digest) for name in sorted(digests) for digest in sorted(digests[name]))
        atomic.write_if_changed(self._folder / _SETTLED, b"".join(lines))
        for journal in self._folder.glob(_JOURNALS):
            journal.unlink()
        self._digests = defaultdict(set, {name: known for name, known in digests.items() if known})
        self.exists = True

    def _own_journal(self) -> Path:
        """A forked process has the same ledger, but another number."""
        return self._folder / _JOURNALS.replace("*", f"{self._id}-{os.getpid()}")


def _line(name: str, digest: str) -> bytes:
    return json.dumps([name, digest]).encode() + b"\n"


def _stays_inside(name: str) -> bool:
    """Files on record may be deleted, and a folder may come from anyone."""
    path = Path(name)
    return not path.anchor and ".." not in path.parts
