"""Audio files and commands opened as streams of frames. A frame is one sample of every channel."""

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

from gmmhmm.audio.containers import HEAD_BYTES, WavLayout, is_cut_short, is_shorten_sphere, wav_layout
from gmmhmm.errors import UtteranceError

_PCM16_BYTES = 2
_PCM16_STEP = np.float32(2**-15)

# An ID3 header ends with the size of the tag that follows, in four bytes of seven bits each.
_ID3_HEADER_BYTES = 10
_ID3_SIZE_SHIFTS = (21, 14, 7, 0)
_LENGTH_TAG_REACH = 64  # bytes from the start of an MP3's first frame

_QUOTED_ERROR_CHARACTERS = 300


@dataclass(frozen=True)
class Stream:
    """An open recording, whatever decodes it."""

    rate: int
    channels: int
    frames: int
    seek: Callable[[int], object]  # to a frame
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
    """Open `path`, or the output of `command`. Messages call it `name`.

    Faults here or in the `with` block become `UtteranceError`.
    """
    try:
        with _open_bytes(path, command) as file:
            head = file.read(HEAD_BYTES)
            if not head:
                raise UtteranceError(f"{name} is empty")
            layout = wav_layout(file)
            stops_early = layout.is_cut_short if layout else is_cut_short(file)
            if stops_early:
                raise cut_short_error(name)
            if layout and layout.is_pcm16:
                yield _pcm16_stream(file, layout)
                return
            has_length_tag = _has_length_tag(file, head)  # before libsndfile, which may read through `file`
            file.seek(0)
            source = file if command else _native_path(path)
            with _open_sound_file(source, head, name) as sound:
                yield _sound_file_stream(sound, has_length_tag)
    except OSError as error:
        raise UtteranceError(f"{name} cannot be read: {error.strerror or error}") from None
    except soundfile.SoundFileError:
        raise cut_short_error(name) from None


def cut_short_error(name: str) -> UtteranceError:
    """The error for a recording that ends, or cannot be decoded, before its stated length."""
    return UtteranceError(f"{name} is cut short or damaged; copy or export it again")


def _open_bytes(path: Path, command: str | None) -> BinaryIO:
    if command:
        return io.BytesIO(_command_output(command))
    return open(path, "rb")


def _native_path(path: Path) -> str | bytes:
    """The form in which soundfile can open any file name, even one that is not valid Unicode."""
    return str(path) if os.name == "nt" else os.fsencode(path)


def _open_sound_file(source: BinaryIO | str | bytes, head: bytes, name: str) -> soundfile.SoundFile:
    try:
        return _SequentialSoundFile(source)
    except (soundfile.SoundFileError, TypeError):  # TypeError is soundfile's answer to a .raw file
        if is_shorten_sphere(head):
            raise UtteranceError(f"{name} is compressed with shorten; convert it with sph2pipe") from None
        raise UtteranceError(
            f"{name} is not audio in a known format, or its header is damaged; convert it to WAV or FLAC"
        ) from None


def _sound_file_stream(sound: soundfile.SoundFile, has_length_tag: bool) -> Stream:
    return Stream(
        rate=sound.samplerate,
        channels=sound.channels,
        frames=sound.frames,
        seek=sound.seek,
        read=lambda frames: sound.read(frames, dtype="float32", always_2d=True),
        length_is_estimate=sound.format == "MP3" and not has_length_tag,
        may_hold_nan=sound.subtype in ("FLOAT", "DOUBLE"),
    )


def _has_length_tag(file: BinaryIO, head: bytes) -> bool:
    """Whether an MP3's first frame is a Xing or Info tag, which counts the frames."""
    first_frame = head[:_LENGTH_TAG_REACH]
    if head.startswith(b"ID3"):
        size_bytes = head[_ID3_HEADER_BYTES - len(_ID3_SIZE_SHIFTS) : _ID3_HEADER_BYTES]
        id3_size = sum(byte << shift for byte, shift in zip(size_bytes, _ID3_SIZE_SHIFTS))
        file.seek(_ID3_HEADER_BYTES + id3_size)
        first_frame = file.read(_LENGTH_TAG_REACH)
    return b"Xing" in first_frame or b"Info" in first_frame


def _pcm16_stream(file: BinaryIO, layout: WavLayout) -> Stream:
    """16-bit WAV, the commonest format, read without libsndfile."""
    frame_bytes = _PCM16_BYTES * layout.channels

    def read(frames: int) -> np.ndarray:
        data = file.read(frames * frame_bytes)
        whole_frames = len(data) // frame_bytes
        samples = np.frombuffer(data, dtype="<i2", count=whole_frames * layout.channels)
        return np.multiply(samples, _PCM16_STEP, dtype=np.float32).reshape(-1, layout.channels)

    def seek(frame: int) -> None:
        file.seek(layout.offset + frame * frame_bytes)

    seek(0)
    return Stream(rate=layout.rate, channels=layout.channels, frames=layout.size // frame_bytes, seek=seek, read=read)


@lru_cache(maxsize=2)
def _command_output(command: str) -> bytes:
    """Cached, since the segments of one recording come in a row."""
    result = subprocess.run(command, shell=True, stdin=subprocess.DEVNULL, capture_output=True)
    if result.returncode:
        message = result.stderr.decode(errors="replace").strip()[-_QUOTED_ERROR_CHARACTERS:]
        raise UtteranceError(f"`{command}` failed with status {result.returncode}: {message}")
    return result.stdout
