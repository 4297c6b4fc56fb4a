"""Audio files and commands opened as streams of frames."""

import io
import os
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from gmmhmm.audio.containers import WavLayout, is_cut_short, wav_layout
from gmmhmm.errors import UtteranceError


@dataclass(frozen=True)
class Stream:
    rate: int
    channels: int
    frames: int
    seek: Callable[[int], object]
    read: Callable[[int], np.ndarray]  # up to so many frames, as float32 [frames, channels]
    # An MP3 without a length tag has its length guessed from its first frames.
    length_is_estimate: bool = False
    may_hold_nan: bool = False


class _SequentialSoundFile(soundfile.SoundFile):
    def seekable(self) -> bool:
        """soundfile would seek after every read, which is slow for Ogg and leaves clicks in MP3."""
        return False


@contextmanager
def open_stream(path: Path, command: str | None, name: str) -> Iterator[Stream]:
    """Open `path`, or the output of `command`. Faults here or in the block become `UtteranceError`."""
    try:
        with io.BytesIO(_command_output(command)) if command else open(path, "rb") as file:
            if not (head := file.read(1024)):
                raise UtteranceError(f"{name} is empty")
            layout = wav_layout(file)
            if layout.is_cut_short if layout else is_cut_short(file):
                raise cut_short(name)
            if layout and layout.is_pcm16:
                yield _pcm16_stream(file, layout)
                return
            file.seek(0)
            source = file if command else str(path) if os.name == "nt" else os.fsencode(path)
            with _open_sound(source, head, name) as sound:
                yield Stream(
                    sound.samplerate,
                    sound.channels,
                    sound.frames,
                    sound.seek,
                    lambda frames: sound.read(frames, "float32", always_2d=True),
                    length_is_estimate=sound.format == "MP3" and not _has_length_tag(path, head),
                    may_hold_nan=sound.subtype in ("FLOAT", "DOUBLE"),
                )
    except OSError as error:
        raise UtteranceError(f"{name} cannot be read: {error.strerror or error}") from None
    except soundfile.SoundFileError:
        raise cut_short(name) from None


def cut_short(name: str) -> UtteranceError:
    return UtteranceError(f"{name} is cut short or damaged; copy or export it again")


def _open_sound(source: BinaryIO | str | bytes, head: bytes, name: str) -> soundfile.SoundFile:
    try:
        return _SequentialSoundFile(source)
    except (soundfile.SoundFileError, TypeError):  # TypeError is soundfile's answer to a .raw file
        if head.startswith(b"NIST_1A") and b"shorten" in head:
            raise UtteranceError(f"{name} is compressed with shorten; convert it with sph2pipe") from None
        raise UtteranceError(
            f"{name} is not audio in a known format, or its header is damaged; convert it to WAV or FLAC"
        ) from None


def _has_length_tag(path: Path, head: bytes) -> bool:
    if head.startswith(b"ID3"):
        with open(path, "rb") as file:
            file.seek(10 + sum(byte << shift for byte, shift in zip(head[6:10], (21, 14, 7, 0))))
            head = file.read(64)
    return b"Xing" in head[:64] or b"Info" in head[:64]


def _pcm16_stream(file: BinaryIO, layout: WavLayout) -> Stream:
    frame_size = 2 * layout.channels

    def read(frames: int) -> np.ndarray:
        data = file.read(frames * frame_size)
        samples = np.frombuffer(data, "<i2", len(data) // frame_size * layout.channels)
        return np.multiply(samples, np.float32(2**-15), dtype=np.float32).reshape(-1, layout.channels)

    def seek(frame: int) -> None:
        file.seek(layout.offset + frame * frame_size)

    seek(0)
    return Stream(layout.rate, layout.channels, layout.size // frame_size, seek, read)


@lru_cache(maxsize=2)
def _command_output(command: str) -> bytes:
    """Cached, since the segments of one recording come in a row."""
    result = subprocess.run(command, shell=True, stdin=subprocess.DEVNULL, capture_output=True)
    if result.returncode:
        complaint = result.stderr.decode(errors="replace").strip()[-300:]
        raise UtteranceError(f"`{command}` failed with status {result.returncode}: {complaint}")
    return result.stdout
