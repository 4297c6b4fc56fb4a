"""The results of each group of utterances, saved under a key that changes with all that they depend on."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Generic, TypeVar

from gmmhmm import atomic, cache
from gmmhmm.align.alignment import NO_WORDS
from gmmhmm.audio.clip import audio_identity
from gmmhmm.audio.reading import read_audio
from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Skipped, Utterance
from gmmhmm.errors import UtteranceError
from gmmhmm.serialising import json_line, read_json

RESULTS_VERSION = 4  # raise it when the same inputs and settings come to give other results

# How the reasons begin that are found once the audio has been read. A failure to read begins with the file's name.
_AFTER_READING = (NO_WORDS, "no path ", "the audio is ", "the phones given ")

Result = TypeVar("Result")


class SavedGroups(Generic[Result]):
    """A folder of files whose names start with their group's key."""

    def __init__(self, folder: Path, kind: type[Outcomes[Result]], identity: object) -> None:
        """`identity` is what every group depends on: the model and the settings."""
        self.folder = folder
        self._kind = kind
        self._common = cache.digest(RESULTS_VERSION, _package_version(), identity)

    def key(self, utterances: Sequence[Utterance]) -> str:
        """It covers every field of each utterance, and the size and time of its audio."""
        return cache.digest(self._common, [(utterance, audio_identity(utterance)) for utterance in utterances])

    def load(self, key: str) -> Outcomes[Result] | None:
        """None if the group was never saved, or its file is damaged."""
        return read_json(self._path(key), self._kind)

    def save(self, key: str, outcomes: Outcomes[Result]) -> None:
        """Whole or not at all."""
        atomic.write_text(self._path(key), json_line(outcomes))

    def forget(self, key: str) -> None:
        """So that it cannot pass for the work of a rank that has yet to save the group."""
        self._path(key).unlink(missing_ok=True)

    def keep_only(self, keys: Iterable[str]) -> None:
        """Delete the files of every other group."""
        wanted = set(keys)
        for path in list(self.folder.glob("*")):
            if path.stem not in wanted:
                path.unlink()
        with suppress(OSError):  # unless they are empty
            self.folder.rmdir()
            self.folder.parent.rmdir()

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.json"


def still_holds(skipped: Skipped, utterance: Utterance, sample_rate: int) -> bool:
    """Whether the utterance is sure to be skipped again, for the same reason.

    Audio can become readable with no change to its size or time, as when a permission is granted.
    """
    if skipped.reason.startswith(_AFTER_READING):
        return True
    try:
        read_audio(utterance, sample_rate)
    except UtteranceError as error:
        return str(error) == skipped.reason
    return False


def _package_version() -> str:
    try:
        return version("gmmhmm")
    except PackageNotFoundError:  # a checkout that was never installed
        return ""
