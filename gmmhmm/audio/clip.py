"""Which samples of which file are meant."""

import os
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


def audio_identity(clip: Clip) -> str:
    """A cache key that changes when the clip's samples may have."""
    # Any word of a command may name a file that it reads.
    command_words = [word.strip("\"'") for word in (clip.command or "").split()]
    stamps = [file_stamp(path) for path in (os.path.abspath(clip.audio), *command_words)]
    return ascii((stamps, clip.start, clip.end, clip.channel, clip.speed))


def file_stamp(path: str) -> tuple[str, int, int]:
    """A path with its size and time of change. It is a plain tuple because its `repr` goes into a key."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return path, -1, -1
    return path, status.st_size, status.st_mtime_ns
