"""Which samples of which file are meant."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol


class Clip(Protocol):
    """A stretch of a recording. A corpus's `Utterance` is one, and so is a `FileClip`, which explains the fields."""

    @property
    def audio(self) -> Path: ...
    @property
    def start(self) -> float: ...
    @property
    def end(self) -> float | None: ...
    @property
    def channel(self) -> int | None: ...
    @property
    def command(self) -> str | None: ...
    @property
    def speed(self) -> float: ...


@dataclass(frozen=True)
class FileClip:
    """A clip that belongs to no corpus. By default it is the whole file."""

    audio: Path
    start: float = 0.0  # seconds
    end: float | None = None  # None is the end of the recording
    channel: int | None = None  # counted from 0; None mixes all channels
    command: str | None = None  # a shell command that writes the audio; `audio` is then the file that lists it
    speed: float = 1.0  # how many times faster than it was recorded it is to be played
