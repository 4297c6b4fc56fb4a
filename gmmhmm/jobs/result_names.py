"""Where an utterance's files go in a run folder.

A name mirrors the ID, so that Praat and `score` can pair the file with its recording. It departs from the ID only where
it would leave the folder, meet another file, or be refused by the file system.
"""

import os
import re
import tempfile
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from gmmhmm import cache

_LONGEST_NAME = 230  # bytes; file systems allow 255, and a suffix follows
_KEPT_OF_LONG_NAME = 40  # characters
_MARK_LENGTH = 8  # of the digest that sets two names apart

# The lone surrogates that stand for the bytes of a file's name are not among these.
_FORBIDDEN_EVERYWHERE = re.compile("[\\\\\0\ud800-\udc7f\udd00-\udfff]")
_FORBIDDEN_ON_WINDOWS = re.compile(r'[<>:"|?*\x01-\x1f]')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\..*)?", re.I | re.DOTALL)
_DRIVE = re.compile(r"[A-Za-z]:")
# What a run calls its own files, which no folder may be called.
_RESULT_NAME = re.compile(
    r".*\.(textgrid|eaf|srt|vtt|slf|fst\.txt)|(recordings\.)?(words|phones)\.(ctm|txt)|alignments\.\w+"
    r"|(report|run)\.json|index\.html|\.gmmhmm.*|\.parts",
    re.IGNORECASE | re.DOTALL,
)


@dataclass(frozen=True)
class NameRules:
    """What a file system makes of names."""

    windows: bool = False  # it refuses what Windows does, as a FAT or SMB drive may on any system
    folds: bool = False  # names that differ only in case or normal form are one

    @classmethod
    def of(cls, folder: Path) -> "NameRules":
        """Found by trying."""
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".") as trial:
            Path(trial, "a").touch()
            windows = os.name == "nt" or not _can_make(Path(trial, '<>:"|?*'))
            # Some file systems tell cases apart and normal forms not.
            joins_forms = _can_make(Path(trial, "\u00e9")) and Path(trial, "e\u0301").exists()
            return cls(windows=windows, folds=Path(trial, "A").exists() or joins_forms)


def result_stems(ids: Collection[str], folder: Path) -> dict[str, str]:
    """For each ID, the path of its files within `folder`, with `/` and without a suffix."""
    plain = stems_under(ids, NameRules())
    if plain == stems_under(ids, NameRules(windows=True, folds=True)):  # as nearly always, so nothing need be tried
        return plain
    return stems_under(ids, NameRules.of(folder))


def stems_under(ids: Collection[str], rules: NameRules) -> dict[str, str]:
    """Of IDs that would share a file, one keeps the name and the others get a mark, as in `a~1f0c9b2e`."""
    stems = {name: _stem(name, rules) for name in ids}
    taken = set()
    for name in sorted(stems, key=lambda name: (stems[name] != name, name)):
        key = unicodedata.normalize("NFD", stems[name].upper()).casefold() if rules.folds else stems[name]
        if key in taken:
            stems[name] += "~" + cache.digest(ascii(name))[:_MARK_LENGTH]
        taken.add(key)
    return stems


def _stem(utterance_id: str, rules: NameRules) -> str:
    *folders, file = utterance_id.split("/")
    return "/".join([*(_folder_name(part, rules) for part in folders), _file_name(file, rules)])


def _folder_name(part: str, rules: NameRules) -> str:
    name = _file_name(part, rules)
    if _DRIVE.fullmatch(name):  # on every system, since the ID is a Windows path
        return name.replace(":", "%3A")
    if _RESULT_NAME.fullmatch(name):
        return name.replace(".", "%2E")
    if rules.windows and name.endswith((".", " ")):  # which Windows would drop
        return name[:-1] + _encoded(name[-1])
    return name


def _file_name(part: str, rules: NameRules) -> str:
    if not part:
        return "%2F"
    if part in (".", ".."):
        return part.replace(".", "%2E")
    name = _FORBIDDEN_EVERYWHERE.sub(lambda match: _encoded(match[0]), part)
    if rules.windows:
        name = _FORBIDDEN_ON_WINDOWS.sub(lambda match: _encoded(match[0]), name)
        if _WINDOWS_DEVICE.fullmatch(name):
            name = _encoded(name[0]) + name[1:]
    if len(name.encode("utf-8", "replace")) >= _LONGEST_NAME:
        return name[:_KEPT_OF_LONG_NAME] + cache.digest(name)
    return name


def _encoded(character: str) -> str:
    return f"%{ord(character):02X}"


def _can_make(path: Path) -> bool:
    try:
        path.touch()
    except (OSError, UnicodeError):
        return False
    return True
