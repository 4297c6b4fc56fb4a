"""Telling audio files by their names, and finding the one that a list names."""

import os
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from gmmhmm.paths import split_suffix

# Of recordings that share a name, the one whose suffix comes first here is preferred.
_COMMON_SUFFIXES = (".wav", ".flac", ".sph", ".opus", ".ogg", ".oga", ".mp3")
_RARE_SUFFIXES = (".nist", ".aiff", ".aif", ".aifc", ".au", ".caf", ".w64", ".rf64", ".wave", ".mp2")
# These need FFmpeg.
_MEDIA_AUDIO_SUFFIXES = (".m4a", ".aac", ".wma", ".amr", ".m4b", ".mka", ".weba", ".3ga", ".ac3", ".wv")
_VIDEO_SUFFIXES = (".webm", ".mp4", ".mov", ".mkv", ".m4v", ".avi", ".wmv", ".flv", ".3gp", ".ogv")
_BROADCAST_SUFFIXES = (".mpg", ".mpeg", ".mts", ".m2ts", ".ts")
MEDIA_SUFFIXES = _MEDIA_AUDIO_SUFFIXES + _VIDEO_SUFFIXES + _BROADCAST_SUFFIXES
# Headerless audio is listed so that it is reported and not overlooked.
AUDIO_SUFFIXES = _COMMON_SUFFIXES + _RARE_SUFFIXES + MEDIA_SUFFIXES + (".raw",)

_UPPER_CASE_SUFFIXES = tuple(suffix.upper() for suffix in AUDIO_SUFFIXES)


def audio_stem(name: str) -> str:
    """A path without its audio suffix, if it has one: other dots belong to the name."""
    stem, suffix = split_suffix(name)
    return stem if suffix in AUDIO_SUFFIXES else name


def find_audio(name: str, folders: Iterable[Path]) -> Path | None:
    """The file that a list names, under the first of `folders` that has it.

    Lists travel between systems, so the name may have backslashes, another normal form or no suffix.
    """
    portable = os.path.expanduser(name.replace("\\", "/"))
    spellings = dict.fromkeys([name, unicodedata.normalize("NFC", portable), unicodedata.normalize("NFD", portable)])
    suffixes: tuple[str, ...] = ("",)
    if audio_stem(name) == name:
        suffixes += AUDIO_SUFFIXES + _UPPER_CASE_SUFFIXES
    for folder in folders:
        for spelling in spellings:
            base = os.path.join(folder, spelling)
            for suffix in suffixes:
                if os.path.isfile(base + suffix):
                    return Path(base + suffix)
    return None
