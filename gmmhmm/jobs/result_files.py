"""Writing a run's results without losing anyone's work."""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from gmmhmm import atomic
from gmmhmm.jobs.input_files import InputFiles, file_id
from gmmhmm.jobs.ledger import UNKNOWN, Ledger, content_digest, file_digest

STATE_FOLDER = ".gmmhmm"  # in a run folder: the ledger, and the saved results of groups

Cause = Literal["edited", "outdated", "unrecorded", "foreign", "obsolete", "model"]

_REASONS: dict[Cause, str] = {
    "edited": "it was edited; overwrite=true replaces it",
    "outdated": "it was edited, and lacks this run's new result; overwrite=true replaces it",
    "unrecorded": "it differs from this run's result, and may have been edited; overwrite=true replaces it",
    "foreign": "gmmhmm did not write it; move it away to get this run's result",
    "obsolete": "it is no result of this run, but may hold edits; delete it if it does not",
    "model": "it differs from this run's model; move it away to get that",
}


@dataclass(frozen=True)
class Kept:
    """A file that was left as it is, though it is not what this run would leave."""

    file: str  # within the run folder
    cause: Cause
    reason: str


class Placement(NamedTuple):
    """What a process has done about one result."""

    file: str  # within the run folder
    digest: str  # of the result
    kept: Cause | None  # why the file was left as it is, if it was


class ResultFiles:
    """Every result goes through here. It replaces only what we wrote, and touches nothing that is right already.

    Before `finish`, the first rank must have written or confirmed every file of the run. The rest are obsolete.
    """

    def __init__(self, out: Path, ledger: Ledger, inputs: InputFiles, *, overwrite: bool) -> None:
        self.out = out
        self.ledger = ledger
        self.removed: list[str] = []  # obsolete results
        self._inputs = inputs
        self._overwrite = overwrite
        self._current: dict[str, str] = {}  # the digest of each result of this run
        self._kept: dict[str, Cause] = {}
        self._spared: set[str] = set()
        self._newly_placed: list[str] = []

    def __contains__(self, path: Path) -> bool:
        """Whether this process has dealt with the file."""
        return self.name(path) in self._current

    def name(self, path: Path) -> str:
        """As the ledger and the report have it."""
        return path.relative_to(self.out).as_posix()

    def write_text(self, path: Path, text: str) -> str:
        """As `write_bytes`, in UTF-8."""
        return self.write_bytes(path, atomic.encoded(text))

    def write_bytes(self, path: Path, data: bytes) -> str:
        """Write the file, unless it has these bytes already or must be kept. Returns their digest."""
        digest = content_digest(data)
        self._place(path, digest, lambda: atomic.write_bytes(path, data))
        return digest

    def move_in(self, staged: Path, path: Path) -> None:
        """As `write_bytes`, for a file that was made in `staging`."""
        digest = file_digest(staged)
        assert digest is not None
        self._place(path, digest, lambda: os.replace(staged, path))

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """An empty folder on the same disk, for results that are too large for memory."""
        folder = self.out / STATE_FOLDER / "staging"
        shutil.rmtree(folder, ignore_errors=True)  # a killed run's
        folder.mkdir(parents=True)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)
            with suppress(OSError):
                folder.parent.rmdir()

    def needs_writing(self, path: Path, digest: str) -> bool:
        """Whether a result that has this digest would be written to `path`."""
        found = file_digest(path)
        return found != digest and self._cause_to_keep(path, found, digest) is None

    def confirm(self, path: Path, digest: str) -> None:
        """Count a file that an earlier run or another rank wrote among the results of this run."""
        if path not in self:
            self._place(path, digest, write=None)

    def new_placements(self) -> list[Placement]:
        """Those since the last call, for a forked process to hand to its parent."""
        names, self._newly_placed = self._newly_placed, []
        return [Placement(name, self._current[name], self._kept.get(name)) for name in names]

    def adopt(self, placements: Iterable[Placement]) -> None:
        """Count them as this process's own. Unlike `confirm`, it reads no file again."""
        for placement in placements:
            self._current[placement.file] = placement.digest
            if placement.kept:
                self._kept[placement.file] = placement.kept

    def keep(self, path: Path, cause: Cause) -> None:
        """Name a file among those that were kept."""
        self._kept[self.name(path)] = cause

    def spare(self, path: Path) -> bool:
        """Whether the user has made the file their own, by editing it or giving it as an input.

        If so, `finish` neither deletes nor lists it.
        """
        name = self.name(path)
        is_theirs = os.path.lexists(path) and (
            path in self._inputs or file_digest(path) not in self.ledger.digests(name)
        )
        if is_theirs:
            self._spared.add(name)
        return is_theirs

    def finish(self) -> list[Kept]:
        """Delete the obsolete results that nobody has edited, and return every file that was kept."""
        obsolete = [name for name in self.ledger.names() if name not in self._current and name not in self._spared]
        if obsolete:
            self._remove(obsolete)
        record = {name: {digest} for name, digest in self._current.items() if name not in self._kept}
        record |= {name: self.ledger.digests(name) for name in self._kept}
        if self.ledger.exists or record:
            self.ledger.settle(record)
        return [Kept(name, cause, _REASONS[cause]) for name, cause in sorted(self._kept.items())]

    def _place(self, path: Path, digest: str, write: Callable[[], None] | None) -> None:
        name = self.name(path)
        self._current[name] = digest
        self._newly_placed.append(name)
        found = file_digest(path)
        if found == digest:
            self.ledger.record(name, digest)
        elif cause := self._cause_to_keep(path, found, digest):
            self._kept[name] = cause
        elif write:
            self.ledger.record(name, digest)
            write()

    def _cause_to_keep(self, path: Path, found: str | None, wanted: str) -> Cause | None:
        """Why a file whose digest is `found` may not be replaced, if it may not."""
        written = self.ledger.digests(self.name(path))
        if found in written or not os.path.lexists(path):
            return None
        if not written or not path.is_file():
            return "foreign"
        if self._overwrite:
            return None
        if written == {UNKNOWN}:
            return "unrecorded"
        return "edited" if wanted in written else "outdated"

    def _remove(self, obsolete: list[str]) -> None:
        # Where case does not matter, an obsolete name may lead to a current result.
        current = {file_id(self.out / name) for name in self._current}
        for name in obsolete:
            path = self.out / name
            if not path.is_file() or file_id(path) in current:
                continue
            if path in self._inputs or file_digest(path) not in self.ledger.digests(name):
                self._kept[name] = "obsolete"
                continue
            path.unlink()
            self.removed.append(name)
            with suppress(OSError):  # at the first folder that is not empty
                for folder in Path(name).parents[:-1]:
                    (self.out / folder).rmdir()
