"""Listing and finding the files of a folder, and taking their names apart."""

import os
from pathlib import Path

from gmmhmm.errors import UserError

# macOS keeps a file's metadata under these names on foreign disks and in ZIP archives.
_MACOS_FILE_PREFIX = "._"
_MACOS_FOLDER = "__MACOSX"


def list_files(root: Path) -> list[str]:
    """Sorted paths under `root`, relative and with `/`, without hidden folders and macOS metadata.

    Links to folders are followed.
    """
    files: list[str] = []
    # Each folder that is yet to be listed, with the real paths of the folders above it.
    pending: list[tuple[str, tuple[str, ...]]] = [("", ())]
    while pending:
        prefix, ancestors = pending.pop()
        folder = os.path.realpath(root / prefix)
        if folder in ancestors:  # a link back up the tree
            continue
        try:
            with os.scandir(folder) as entries:
                for entry in entries:
                    if _is_folder(entry):
                        if not entry.name.startswith(".") and entry.name != _MACOS_FOLDER:
                            pending.append((f"{prefix}{entry.name}/", (*ancestors, folder)))
                    elif not entry.name.startswith(_MACOS_FILE_PREFIX):
                        files.append(prefix + entry.name)
        except OSError as error:
            raise UserError(f"{root / prefix} cannot be listed: {error.strerror}.") from None
    return sorted(files)


def split_suffix(name: str) -> tuple[str, str]:
    """A path without its suffix, and the suffix in lower case. A final `.gz` is disregarded.

    `s/a.LAB.gz` gives `("s/a", ".lab")`.
    """
    if name.lower().endswith(".gz"):
        name = name[: -len(".gz")]
    stem, suffix = os.path.splitext(name)
    return stem, suffix.lower()


def plain_or_gzipped(path: Path) -> Path | None:
    """`path` if it is a file, else the same with `.gz` added if that is one."""
    for candidate in (path, path.with_name(f"{path.name}.gz")):
        if candidate.is_file():
            return candidate
    return None


def _is_folder(entry: os.DirEntry[str]) -> bool:
    if entry.is_symlink():
        return os.path.isdir(entry)  # `entry.is_dir` raises for a link that loops
    return entry.is_dir()
