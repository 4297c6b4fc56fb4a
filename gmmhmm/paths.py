"""Listing and finding the files of a folder, and taking their names apart."""

import json
import os
import re
from pathlib import Path

from gmmhmm.errors import UserError

RUN_FILE = "run.json"

# For each command, a key that its run.json has always had.
_RUN_KEYS = dict.fromkeys(("train", "align", "decode", "adapt", "calibrate", "export"), "data") | {
    "import": "model",
    "rescore": "lattices",
    "demo": "sentences",
}
# The results of a command that could be taken for transcripts, labels or speech.
_RECOGNISED = re.compile(r"(hyp|nbest|posteriors|lattices/words|lattices/.*\.fst)\.txt", re.DOTALL)
_RESULT_NAMES = {
    "align": re.compile(r".*\.TextGrid", re.DOTALL),
    "decode": _RECOGNISED,
    "rescore": _RECOGNISED,
    "demo": re.compile(r"corpus/.*"),
}
# macOS keeps a file's metadata under these names on foreign disks and in ZIP archives.
_MACOS_FILE_PREFIX = "._"
_MACOS_FOLDER = "__MACOSX"


def list_files(root: Path) -> list[str]:
    """Sorted paths under `root`, relative and with `/`, without hidden folders, macOS metadata and runs' results.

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
    return sorted(_without_results(root, files))


def run_command(folder: Path) -> str | None:
    """The command whose run folder this is. None if it has no run.json, or has someone else's."""
    try:
        run = json.loads((folder / RUN_FILE).read_bytes())
        return str(run["command"]) if _RUN_KEYS[run["command"]] in run else None
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return None


def _without_results(root: Path, names: list[str]) -> list[str]:
    """Only the results of a run are left out, since its folder may be a speaker's too.

    Whoever names the folder of an alignment or a demo itself wants what it holds.
    """
    for prefix in [name.removesuffix(RUN_FILE) for name in names if os.path.basename(name) == RUN_FILE]:
        command = run_command(root / prefix)
        is_wanted = not prefix and command in ("align", "demo")
        if command in _RESULT_NAMES and not is_wanted:
            results = _RESULT_NAMES[command]
            names = [name for name in names if not (name.startswith(prefix) and results.fullmatch(name, len(prefix)))]
    return names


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
