"""Recordings as mono float32 samples at a model's rate. Every function is thread-safe."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gmmhmm.audio.clip import Clip, FileClip
from gmmhmm.audio.resample import resample
from gmmhmm.audio.streams import Stream, cut_short, open_stream
from gmmhmm.errors import UtteranceError

MAX_SECONDS = 4 * 3600
MIN_RATE, MAX_RATE = 1000, 768_000

_BLOCK_SAMPLES = 1 << 20
_MOST_CHANNELS = 64
# A segment may end this far past its recording, as in Kaldi.
_OVERSHOOT_SECONDS = 0.5
# Lossy codecs overshoot 1 a little. More than this is float audio on another scale.
_LOUDEST_OVERSHOOT = 2.0


@dataclass(frozen=True)
class Audio:
    samples: np.ndarray  # float32 [samples], in [-1, 1]
    rate: int
    source_rate: int

    @property
    def duration(self) -> float:
        return len(self.samples) / self.rate


@dataclass(frozen=True)
class AudioInfo:
    duration: float
    rate: int
    channels: int


def read_audio(source: Clip | str | Path, rate: int) -> Audio:
    """The samples of a file or of an utterance's segment. Raises `UtteranceError` if it has none to use."""
    utterance, name = _named(source)
    with open_stream(utterance.audio, utterance.command, name) as stream:
        first, count = _frame_range(stream, utterance, name)
        if first:
            stream.seek(first)
        # A round rate keeps the resampling filter short.
        played_at = stream.rate if utterance.speed == 1 else int(round(stream.rate * utterance.speed, -2))
        return _assemble(_blocks(stream, count, utterance.channel, name), count, played_at, rate, name)


def convert_audio(samples: Any, source_rate: int, rate: int) -> Audio:
    """An array or tensor of floats or integer PCM: [samples], [samples, channels] or [channels, samples]."""
    name = "the audio"
    if hasattr(samples, "detach"):
        samples = samples.detach().cpu()
        samples = (samples.float() if samples.is_floating_point() else samples).numpy()
    array = np.asarray(samples)
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2):
        raise UtteranceError(f"{name} must be real numbers in 1 or 2 dimensions, not {array.dtype} {array.shape}")
    if array.size == 0:
        raise UtteranceError(f"{name} is empty")
    frames = array[:, None] if array.ndim == 1 else array.T if array.shape[0] < array.shape[1] else array
    if frames.shape[1] > _MOST_CHANNELS:
        raise UtteranceError(f"{name} has shape {array.shape}, past the limit of {_MOST_CHANNELS} channels")
    _check_rate(source_rate, name)
    _check_duration(len(frames) / source_rate, name)
    zero, scale = _pcm_scale(array)
    step = _BLOCK_SAMPLES // frames.shape[1]
    blocks = (
        _mono((frames[start : start + step].astype(np.float32) - zero) / scale, None, name)
        for start in range(0, len(frames), step)
    )
    return _assemble(blocks, len(frames), int(source_rate), rate, name)


def audio_info(source: Clip | str | Path) -> AudioInfo:
    """What the header says. The duration is that of the utterance's segment."""
    utterance, name = _named(source)
    with open_stream(utterance.audio, utterance.command, name) as stream:
        return AudioInfo(_frame_range(stream, utterance, name)[1] / stream.rate, stream.rate, stream.channels)


def check_audio(source: Clip | str | Path, *, decode_all: bool = False) -> AudioInfo:
    """Like `audio_info`, but also finds NaN and a missing end. `decode_all` finds damage anywhere."""
    utterance, name = _named(source)
    with open_stream(utterance.audio, utterance.command, name) as stream:
        first, count = _frame_range(stream, utterance, name)
        unread = 0 if decode_all or stream.may_hold_nan or stream.length_is_estimate else count - 1
        if first + unread:
            stream.seek(first + unread)
        frames = unread + sum(map(len, _blocks(stream, count - unread, utterance.channel, name)))
        return AudioInfo(frames / stream.rate, stream.rate, stream.channels)


def audio_identity(utterance: Clip) -> str:
    """A cache key that changes when the utterance's samples may have."""
    arguments = [word.strip("\"'") for word in (utterance.command or "").split()]
    stamps = [_stamp(path) for path in (os.path.abspath(utterance.audio), *arguments)]
    return ascii((stamps, utterance.start, utterance.end, utterance.channel, utterance.speed))


def _stamp(path: str) -> tuple[str, int, int]:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return path, -1, -1
    return path, status.st_size, status.st_mtime_ns


def _named(source: Clip | str | Path) -> tuple[Clip, str]:
    utterance = FileClip(Path(source)) if isinstance(source, str | Path) else source
    return utterance, f"the output of `{utterance.command}`" if utterance.command else str(utterance.audio)


def _check_rate(rate: float, name: str) -> None:
    if not MIN_RATE <= rate <= MAX_RATE:
        raise UtteranceError(f"{name} has a sample rate of {rate} Hz, outside the limits of {MIN_RATE} to {MAX_RATE}")


def _check_duration(seconds: float, name: str) -> None:
    if seconds > MAX_SECONDS:
        raise UtteranceError(
            f"{name} lasts {seconds / 3600:.1f} hours, past the limit of {MAX_SECONDS // 3600} hours for one "
            "utterance; split it, or mark segments in a TextGrid or manifest"
        )


def _frame_range(stream: Stream, utterance: Clip, name: str) -> tuple[int, int]:
    """The first frame of the utterance, and how many it has."""
    _check_rate(stream.rate, name)
    if stream.frames <= 0:
        raise UtteranceError(f"{name} is empty")
    if stream.frames >= 2**62:
        raise UtteranceError(f"{name} does not state its length; convert it to WAV")
    if utterance.channel is not None and not 0 <= utterance.channel < stream.channels:
        raise UtteranceError(f"{name} has {stream.channels} channel(s), so no channel {utterance.channel}")
    length = stream.frames / stream.rate
    start, end = utterance.start, length if utterance.end is None else utterance.end
    if not 0 <= start < length or end > length + _OVERSHOOT_SECONDS:
        raise UtteranceError(f"the segment from {start:g} to {end:g} s is outside {name}, which lasts {length:.2f} s")
    first = round(start * stream.rate)
    count = min(math.floor(end * stream.rate + 1e-3), stream.frames) - first
    if count <= 0:
        raise UtteranceError(f"the segment from {start:g} to {end:g} s of {name} is empty")
    _check_duration(count / stream.rate, name)
    return first, count


def _blocks(stream: Stream, count: int, channel: int | None, name: str) -> Iterator[np.ndarray]:
    remaining = count
    while remaining:
        block = stream.read(min(remaining, _BLOCK_SAMPLES // stream.channels))
        if not len(block):
            if stream.length_is_estimate and remaining < count:
                return
            raise cut_short(name)
        remaining -= len(block)
        yield _mono(block, channel, name)


def _mono(frames: np.ndarray, channel: int | None, name: str) -> np.ndarray:
    if channel is not None or frames.shape[1] == 1:
        samples = frames[:, channel or 0]
    else:
        with np.errstate(invalid="ignore", over="ignore"):
            samples = sum(frames.T[1:], frames[:, 0]) / np.float32(frames.shape[1])
    if not np.isfinite(samples).all():
        raise UtteranceError(f"{name} has NaN or infinite samples; export it again")
    return samples


def _pcm_scale(array: np.ndarray) -> tuple[float, float]:
    """The value of silence, and full scale."""
    if array.dtype.kind == "f":
        return 0.0, 1.0
    bits = 8 * array.dtype.itemsize
    if bits == 64:  # from Python integers, whose width says nothing
        return 0.0, 2.0**15 if np.abs(array).max() <= 2**15 else 2.0**31
    return 2.0 ** (bits - 1) if array.dtype.kind == "u" else 0.0, 2.0 ** (bits - 1)


def _assemble(blocks: Iterable[np.ndarray], count: int, source_rate: int, rate: int, name: str) -> Audio:
    samples = np.empty(count * rate // source_rate, np.float32)
    filled = 0
    for block in blocks if source_rate == rate else resample(blocks, source_rate, rate):
        samples[filled : filled + len(block)] = block[: len(samples) - filled]
        filled = min(filled + len(block), len(samples))
    if not filled:
        raise UtteranceError(f"{name} is empty")
    samples = samples[:filled]
    peak = max(samples.max(), -samples.min())
    if peak > _LOUDEST_OVERSHOOT:
        samples /= peak
    elif peak > 1:
        np.clip(samples, -1, 1, out=samples)
    return Audio(samples, rate, source_rate)
