"""Listing the files of a folder, and taking their names apart."""

import os
from pathlib import Path

from gmmhmm.errors import UserError


def list_files(root: Path) -> list[str]:
    """Sorted paths under `root`, relative and with `/`, without hidden folders and macOS litter."""
    found: list[str] = []
    pending: list[tuple[str, tuple[str, ...]]] = [("", ())]
    while pending:
        prefix, ancestors = pending.pop()
        folder = os.path.realpath(root / prefix)
        if folder in ancestors:  # a link back up the tree
            continue
        try:
            with os.scandir(folder) as entries:
                for entry in entries:
                    if not os.path.isdir(entry) if entry.is_symlink() else not entry.is_dir():
                        if not entry.name.startswith("._"):
                            found.append(prefix + entry.name)
                    elif not entry.name.startswith(".") and entry.name != "__MACOSX":
                        pending.append((f"{prefix}{entry.name}/", (*ancestors, folder)))
        except OSError as error:
            raise UserError(f"{root / prefix} cannot be listed: {error.strerror}.") from None
    return sorted(found)


def split_suffix(name: str) -> tuple[str, str]:
    """A path without its suffix, and the suffix in lower case. A final `.gz` is disregarded."""
    stem, suffix = os.path.splitext(name[:-3] if name.lower().endswith(".gz") else name)
    return stem, suffix.lower()
