"""The files that a command reads, and so must never replace."""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gmmhmm.audio.file_names import audio_stem
from gmmhmm.errors import UserError
from gmmhmm.lazy import cached_property
from gmmhmm.paths import split_suffix

FileId = tuple[int, int]  # device and inode


@dataclass(frozen=True)
class InputFiles:
    """Files are told apart as the system tells them, so no link or spelling of a path hides one."""

    by_setting: Mapping[str, Iterable[Path]]  # each is gone through once, and only if there is a file to compare

    def __contains__(self, path: Path) -> bool:
        return self._setting_of(path) is not None

    def protect(self, results: Iterable[Path]) -> None:
        """Raise `UserError` if any of `results` is an input."""
        for path in results:
            if setting := self._setting_of(path):
                raise UserError(f"This would overwrite {path}, which is read as {setting}=. Choose another out=.")

    def _setting_of(self, path: Path) -> str | None:
        identity = file_id(path)
        return None if identity is None else self._settings.get(identity)

    @cached_property
    def _settings(self) -> dict[FileId | None, str]:
        return {file_id(path): setting for setting, paths in self.by_setting.items() for path in paths}


def file_id(path: Path) -> FileId | None:
    """What all names of one file have in common. None if there is no such file."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    # Some network drives number every file 0.
    return status.st_dev, status.st_ino or hash(os.path.normcase(os.path.realpath(path)))


def transcripts_beside(recordings: Iterable[Path]) -> Iterator[Path]:
    """The files that give recordings their words in a folder corpus: a .lab or .txt, or else a TextGrid."""
    stems: dict[Path, set[str]] = defaultdict(set)
    for recording in recordings:
        stems[recording.parent].add(_stem(recording.name))
    for folder, wanted in stems.items():
        names: list[str] = []
        with suppress(OSError):
            names = [name for name in os.listdir(folder) if _stem(name) in wanted]
        texts = [name for name in names if split_suffix(name)[1] in (".lab", ".txt")]
        with_text = set(map(_stem, texts))
        textgrids = [name for name in names if split_suffix(name)[1] == ".textgrid" and _stem(name) not in with_text]
        yield from (folder / name for name in texts + textgrids)


def _stem(name: str) -> str:
    return unicodedata.normalize("NFC", audio_stem(split_suffix(name)[0])).casefold()
