"""M4A, video and whatever else libsndfile cannot read, through the `av` package or the `ffmpeg` program.

Both give the first audio track on the file's clock, which is that of its subtitles: a track that starts late, or has
gaps, is filled with silence.
"""

import errno
import importlib.util
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from gmmhmm.audio.containers import wav_layout
from gmmhmm.audio.copies import MAX_SECONDS, Layout
from gmmhmm.audio.faults import cut_short_error, not_audio_error
from gmmhmm.errors import UtteranceError

if TYPE_CHECKING:
    import av

# FFmpeg tells a format by its contents. Playlists are left out, since they would have it open other files and URLs.
_FORMATS = "mov,matroska,aac,asf,amr,avi,flv,mpeg,mpegts,ogg,ac3,eac3,wav,w64,caf,aiff,wv"
# Time stamps are rounded, and a live recording's jitter, so smaller differences from them are no gaps.
_LATE_START_SECONDS = 0.03
_GAP_SECONDS = 0.1


def has_decoder() -> bool:
    return _has_av() or shutil.which("ffmpeg") is not None


def decode_media(source: Path | bytes, name: str, out: BinaryIO) -> Layout:
    """A `Decoder` for a file, or for the bytes of one."""
    if isinstance(source, bytes):  # MP4 cannot be read from a pipe
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "audio")
            path.write_bytes(source)
            return decode_media(path, name, out)
    return _decode_with_av(source, name, out) if _has_av() else _decode_with_ffmpeg(source, name, out)


def _has_av() -> bool:
    return importlib.util.find_spec("av") is not None


def _no_track_error(name: str) -> UtteranceError:
    return UtteranceError(f"{name} has no audio track")


def _decode_with_ffmpeg(path: Path, name: str, out: BinaryIO) -> Layout:
    # With `file:` before it, no name can pass for an option or a URL.
    reading = ["-protocol_whitelist", "file", "-format_whitelist", _FORMATS, "-i", f"file:{os.path.abspath(path)}"]
    filling = f"aresample=first_pts=0:min_comp={_LATE_START_SECONDS}:min_hard_comp={_GAP_SECONDS}"
    converting = ["-map", "0:a:0", "-af", filling, "-t", str(MAX_SECONDS), "-map_metadata", "-1"]
    writing = ["-c:a", "pcm_f32le", "-f", "wav", "pipe:1"]
    command = ["ffmpeg", "-nostdin", "-v", "error", "-xerror", *reading, *converting, *writing]
    result = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=out, stderr=subprocess.PIPE)
    if b"matches no streams" in result.stderr:
        raise _no_track_error(name)
    if b"No space left" in result.stderr:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    written = wav_layout(out)
    if written is None:
        raise not_audio_error(name)
    if result.returncode:
        raise cut_short_error(name)
    return Layout(written.rate, written.channels, written.offset)


def _decode_with_av(path: Path, name: str, out: BinaryIO) -> Layout:
    import av

    limits = {"protocol_whitelist": "file", "format_whitelist": _FORMATS}
    # It is given an open file, so that it has no name to interpret.
    with open(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)), "rb") as file:
        try:
            container = av.open(file, "r", container_options=limits, metadata_errors="ignore")
        except av.FFmpegError:
            raise not_audio_error(name) from None
        with container:
            if not container.streams.audio:
                raise _no_track_error(name)
            try:
                return _write_track(container, name, out)
            except av.FFmpegError:
                raise cut_short_error(name) from None


def _write_track(container: "av.container.InputContainer", name: str, out: BinaryIO) -> Layout:
    import av

    clock_start = (container.start_time or 0) / av.time_base
    layout = None
    written = 0  # frames
    for frame in _in_one_form(container.decode(audio=0)):
        tolerance = _GAP_SECONDS if layout else _LATE_START_SECONDS
        layout = layout or Layout(frame.sample_rate, len(frame.layout.channels))
        seconds = 0.0 if frame.time is None else min(frame.time - clock_start, MAX_SECONDS)
        gap = round(seconds * layout.rate) - written
        if gap > tolerance * layout.rate:
            out.seek(gap * layout.channels * np.float32().itemsize, os.SEEK_CUR)  # which leaves zeros
            written += gap
        out.write(frame.to_ndarray().tobytes())
        written += frame.samples
    if layout is None:
        raise UtteranceError(f"{name} is empty")
    return layout


def _in_one_form(frames: "Iterator[av.AudioFrame]") -> "Iterator[av.AudioFrame]":
    """As interleaved floats, with the rate and the channels of the first: a broadcast may change both."""
    import av

    first = None
    for _, alike in groupby(frames, key=lambda frame: (frame.format.name, frame.layout.name, frame.sample_rate)):
        resampler = None
        for frame in alike:
            first = first or frame
            resampler = resampler or av.AudioResampler("flt", first.layout, first.sample_rate)
            yield from resampler.resample(frame)
        assert resampler is not None
        yield from resampler.resample(None)
