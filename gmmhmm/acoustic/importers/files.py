"""The files of another tool's model, in a folder or a ZIP archive. Nothing is extracted."""

import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Protocol

from gmmhmm.errors import UserError

MODEL_FILE = "final.mdl"
MAX_MODEL_BYTES = 500_000_000  # of a file of Gaussians
MAX_OTHER_BYTES = 20_000_000  # of a tree, a matrix, or a file of phones or settings

_MAX_LISTED = 8
_BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # Python inflates the others without a limit
_ARCHIVE_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError, OSError)


class ModelFiles(Protocol):
    """The files that lie beside `final.mdl`, by their names."""

    def has(self, name: str) -> bool: ...

    def read(self, name: str, limit: int = MAX_OTHER_BYTES) -> bytes:
        """Raises `UserError` if the file is missing, or has more bytes than `limit`."""

    def label(self, name: str) -> str:
        """The file as a message names it."""


@dataclass(frozen=True)
class Folder:
    path: Path

    def has(self, name: str) -> bool:
        return (self.path / name).is_file()  # and so no pipe or device

    def read(self, name: str, limit: int = MAX_OTHER_BYTES) -> bytes:
        if not self.has(name):
            raise UserError(f"{self.label(name)} is missing, or is not a file.")
        _check_size(self.label(name), (self.path / name).stat().st_size, limit)
        with (self.path / name).open("rb") as file:
            return file.read(limit)

    def label(self, name: str) -> str:
        return str(self.path / name)


@dataclass(frozen=True)
class Archive:
    path: Path
    members: dict[str, zipfile.ZipInfo]

    @classmethod
    def of(cls, path: Path) -> "Archive":
        try:
            with zipfile.ZipFile(path) as archive:
                entries = {PurePosixPath(info.filename.replace("\\", "/")): info for info in archive.infolist()}
        except _ARCHIVE_FAULTS as error:
            raise UserError(f"{path} is not a whole ZIP archive ({error}). Download it again.") from error
        folder = _only(path, [name.parent for name in entries if name.name == MODEL_FILE])
        return cls(path, {name.name: info for name, info in entries.items() if name.parent == folder})

    def has(self, name: str) -> bool:
        return name in self.members

    def read(self, name: str, limit: int = MAX_OTHER_BYTES) -> bytes:
        if not self.has(name):
            raise UserError(f"{self.path} lacks {name}.")
        info = self.members[name]
        _check_size(self.label(name), info.file_size, limit)
        if info.compress_type not in _BOUNDED_METHODS:
            raise UserError(f"{self.label(name)} is compressed in an unusual way. Unpack it, and name the folder.")
        try:
            with zipfile.ZipFile(self.path) as archive, archive.open(info) as file:
                return file.read(info.file_size + 1)  # to its end, where the checksum is compared
        except _ARCHIVE_FAULTS as error:
            raise UserError(f"{self.label(name)} is damaged ({error}). Download the archive again.") from error

    def label(self, name: str) -> str:
        return f"{name} in {self.path}"


def open_files(path: Path) -> Folder | Archive:
    """`path` is an archive, `final.mdl`, its folder, or a folder one or two levels above that has no other."""
    if path.is_file() and path.name == MODEL_FILE:
        return Folder(path.parent)
    if path.is_file() and path.suffix == ".mdl":
        raise UserError(f"Only {MODEL_FILE} is read. Name the folder, with {path.name} copied to that name.")
    if path.is_file():
        return Archive.of(path)
    if not path.is_dir():
        raise UserError(f"{path} does not exist. Name an archive of MFA's, or a folder of Kaldi's such as exp/tri3.")
    if (path / MODEL_FILE).exists():
        return Folder(path)
    return Folder(path / _only(path, _folders_of_models(path)))


def is_foreign_model(path: Path) -> bool:
    """Whether `open_files` is likely to find a model there."""
    if path.is_file():
        return path.name == MODEL_FILE or path.suffix.lower() == ".zip" or zipfile.is_zipfile(path)
    return path.is_dir() and ((path / MODEL_FILE).exists() or bool(_folders_of_models(path)))


def read_text(files: ModelFiles, name: str) -> str:
    try:
        return files.read(name).decode("utf-8-sig")
    except UnicodeDecodeError as error:
        raise UserError(f"{files.label(name)} is not UTF-8 text. Convert it, for example with iconv.") from error


def _folders_of_models(path: Path) -> list[PurePosixPath]:
    found = [*path.glob(f"*/{MODEL_FILE}")] or [*path.glob(f"*/*/{MODEL_FILE}")]
    return [PurePosixPath(model.parent.relative_to(path)) for model in found]


def _only(path: Path, folders: list[PurePosixPath]) -> PurePosixPath:
    if not folders:
        raise UserError(f"{path} has no {MODEL_FILE}, so it is no acoustic model of Kaldi's or MFA's.")
    if len(folders) > 1:
        listed = ", ".join(map(str, sorted(folders)[:_MAX_LISTED]))
        raise UserError(f"{path} holds {len(folders)} models: {listed}. Name the folder of one.")
    return folders[0]


def _check_size(label: str, size: int, limit: int) -> None:
    if size > limit:
        raise UserError(f"{label} has {size / 1e6:,.0f} MB, over the limit of {limit / 1e6:,.0f} MB for such a file.")
