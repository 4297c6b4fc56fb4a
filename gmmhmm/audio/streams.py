"""Audio files and commands opened as streams of frames. A frame is one sample of every channel."""

import io
import os
import subprocess
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from gmmhmm.audio import mp3, parts
from gmmhmm.audio.clip import file_stamp
from gmmhmm.audio.containers import HEAD_BYTES, WavLayout, is_cut_short, is_media, is_shorten_sphere, wav_layout
from gmmhmm.audio.copies import COPIES, Decoder
from gmmhmm.audio.faults import cut_short_error, not_audio_error
from gmmhmm.audio.file_names import MEDIA_SUFFIXES
from gmmhmm.audio.media import decode_media, has_decoder
from gmmhmm.errors import UtteranceError

_PCM16_BYTES = 2
_PCM16_STEP = np.float32(2**-15)
_REMEMBERED_FILES = 4096

_QUOTED_ERROR_CHARACTERS = 300


@dataclass(frozen=True)
class Stream:
    """An open recording, whatever decodes it."""

    rate: int
    channels: int
    frames: int
    seek: Callable[[int], object]  # to a frame
    read: Callable[[int], np.ndarray]  # up to so many frames, as float32 [frames, channels]
    may_hold_nan: bool = False


@dataclass(frozen=True)
class _Source:
    """The bytes of a recording, as a key to what has been found out about them."""

    path: Path
    command: str | None
    name: str
    stamp: Hashable  # which changes with the bytes

    def read(self) -> bytes:
        return _command_output(self.command) if self.command else self.path.read_bytes()


@contextmanager
def open_stream(path: Path, command: str | None, name: str) -> Iterator[Stream]:
    """Open `path`, or the output of `command`. Messages call it `name`.

    Faults here or in the `with` block become `UtteranceError`.
    """
    try:
        with _open_bytes(path, command) as file, ExitStack() as opened:
            stamp = hash(_command_output(command)) if command else file_stamp(os.path.abspath(path))
            yield _open(_Source(path, command, name, stamp), file, opened)
    except OSError as error:
        raise UtteranceError(f"{name} cannot be read: {error.strerror or error}") from None
    except soundfile.SoundFileError:
        raise cut_short_error(name) from None


def _open_bytes(path: Path, command: str | None) -> BinaryIO:
    if command:
        return io.BytesIO(_command_output(command))
    return open(path, "rb")


def _open(source: _Source, file: BinaryIO, opened: ExitStack) -> Stream:
    """A stream that goes to the recording's true end: of the file itself if possible, else of a decoded copy."""
    head = file.read(HEAD_BYTES)
    if not head:
        raise UtteranceError(f"{source.name} is empty")
    if is_cut_short(file):
        raise cut_short_error(source.name)
    wav = wav_layout(file)
    if wav and wav.is_pcm16 and wav.next_file is None:
        return _pcm16_stream(file, wav)
    may_be_mp3 = wav.is_mpeg if wav else mp3.may_be_mp3(head, source.path.suffix)
    if may_be_mp3 and (runs := _mp3_runs(source)):
        return _mp3_stream(source, runs, opened)
    if wav and (wav.is_understated or wav.next_file):
        return _joined_stream(source, parts.wav_parts)

    sound = _open_sound_file(source, opened)
    if sound is None:
        return _media_stream(source, head)
    if sound.format == "MP3":  # of a kind whose frames cannot be counted
        return _joined_stream(source, lambda data: [parts.Part(data)])
    if head.startswith(b"OggS") and _is_chained_ogg(source):
        return _joined_stream(source, parts.ogg_parts)
    if head.startswith(b"fLaC") and parts.is_understated_flac(file, head):
        return _joined_stream(source, parts.flac_parts)
    return _sound_file_stream(sound)


@lru_cache(maxsize=_REMEMBERED_FILES)
def _mp3_runs(source: _Source) -> list[mp3.Run]:
    return mp3.find_runs(source.read())


@lru_cache(maxsize=_REMEMBERED_FILES)
def _is_chained_ogg(source: _Source) -> bool:
    return parts.is_chained_ogg(source.read())


def _mp3_stream(source: _Source, runs: list[mp3.Run], opened: ExitStack) -> Stream:
    if runs[-1].is_cut_short:
        raise cut_short_error(source.name)
    run = runs[0]
    if len(runs) == 1 and run.is_plain and (sound := _open_sound_file(source, opened)):
        if run.stated_frames is not None:
            return _sound_file_stream(sound)
        if sound.frames >= run.samples:  # libsndfile has guessed enough
            return replace(_sound_file_stream(sound), frames=run.samples)
    return _joined_stream(source, parts.mp3_parts)


def _open_sound_file(source: _Source, opened: ExitStack) -> soundfile.SoundFile | None:
    """None if libsndfile does not know the format."""
    # As bytes, soundfile can open any file name, even one that is not valid Unicode.
    path = str(source.path) if os.name == "nt" else os.fsencode(source.path)
    try:
        return opened.enter_context(parts.SequentialSoundFile(io.BytesIO(source.read()) if source.command else path))
    except (soundfile.SoundFileError, TypeError):  # TypeError is soundfile's answer to a .raw file
        return None


def _sound_file_stream(sound: soundfile.SoundFile) -> Stream:
    return Stream(
        rate=sound.samplerate,
        channels=sound.channels,
        frames=sound.frames,
        seek=sound.seek,
        read=lambda frames: sound.read(frames, dtype="float32", always_2d=True),
        may_hold_nan=sound.subtype in ("FLOAT", "DOUBLE"),
    )


def _media_stream(source: _Source, head: bytes) -> Stream:
    if is_shorten_sphere(head):
        raise UtteranceError(f"{source.name} is compressed with shorten; convert it with sph2pipe")
    if has_decoder():
        path_or_bytes = source.read() if source.command else source.path
        return _copy_stream(source, partial(decode_media, path_or_bytes, source.name))
    if is_media(head) or source.path.suffix.lower() in MEDIA_SUFFIXES:
        raise UtteranceError(f"{source.name} needs a decoder; run `pip install av`, or put ffmpeg on the PATH")
    raise not_audio_error(source.name)


def _joined_stream(source: _Source, split: Callable[[bytes], Iterable[parts.Part]]) -> Stream:
    return _copy_stream(source, lambda out: parts.decode_parts(list(split(source.read())), source.name, out))


def _copy_stream(source: _Source, decode: Decoder) -> Stream:
    """The copy is only made again if frames are read."""
    rate, channels, frames = COPIES.shape(source, decode, source.name)
    samples = None
    position = 0

    def read(count: int) -> np.ndarray:
        nonlocal samples, position
        if samples is None:
            samples = COPIES.samples(source, decode, source.name)
        block = samples[position : position + count]
        position += len(block)
        return block

    def seek(frame: int) -> None:
        nonlocal position
        position = frame

    return Stream(rate=rate, channels=channels, frames=frames, seek=seek, read=read)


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
