"""Recordings as mono float32 samples at a model's rate. Every function is thread-safe.

A frame here is one sample of every channel, and `name` is what messages call the audio.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, Union, cast

import numpy as np

from gmmhmm.audio.clip import Clip, FileClip
from gmmhmm.audio.faults import cut_short_error
from gmmhmm.audio.mixing import mixed
from gmmhmm.audio.resample import resample
from gmmhmm.audio.streams import Stream, open_stream
from gmmhmm.errors import UtteranceError

if TYPE_CHECKING:
    from torch import Tensor

# Audio in memory, as floats or integer PCM: [samples], [samples, channels] or [channels, samples].
Samples: TypeAlias = Union[np.ndarray, "Tensor", Sequence[float], Sequence[Sequence[float]]]

SECONDS_PER_HOUR = 3600

_USUAL_SECONDS = 10.0  # stands for the length of audio that only running a command would tell
_OPENING_FRAMES = 1024  # nearly always enough to show that a recording is not silent
MAX_HOURS = 4
MIN_RATE = 1000
MAX_RATE = 768_000
_MAX_CHANNELS = 64

_BLOCK_SAMPLES = 1 << 20
# libsndfile gives a huge count of frames for a file that does not state its length.
_UNKNOWN_LENGTH = 2**62
# A segment may end this far past its recording, as in Kaldi.
_OVERSHOOT_SECONDS = 0.5
# An end that falls on a frame must not lose that frame to a rounding error.
_FRAME_TOLERANCE = 1e-3
# Lossy codecs overshoot 1 a little. More than this is float audio on another scale.
_MAX_CLIPPED_PEAK = 2.0


@dataclass(frozen=True)
class Audio:
    """Mono audio, ready for a model's front end.

    Attributes:
        samples: float32 [samples], from -1 to 1.
        rate: the sample rate of `samples`, in hertz.
        source_rate: the sample rate before conversion. The audio holds nothing above half of it.
    """

    samples: np.ndarray
    rate: int
    source_rate: int

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return len(self.samples) / self.rate


@dataclass(frozen=True)
class AudioInfo:
    """A clip's length in seconds, and the sample rate and channel count of its recording."""

    duration: float
    rate: int
    channels: int


class _PcmScale(NamedTuple):
    zero: float  # the value of silence
    full_scale: float


def read_audio(source: Clip | str | Path, rate: int) -> Audio:
    """The samples of a clip or a whole file, at `rate`. Raises `UtteranceError` if it has none to use."""
    clip = _as_clip(source)
    name = _name_of(clip)
    with open_stream(clip.audio, clip.command, name) as stream:
        first_frame, frame_count = _frame_range(stream, clip, name)
        if first_frame:
            stream.seek(first_frame)
        blocks = _read_blocks(stream, frame_count, clip.channel, name)
        playback_rate = _playback_rate(stream.rate, clip.speed)
        return _join_blocks(blocks, frame_count, source_rate=playback_rate, rate=rate, name=name)


def convert_audio(samples: Samples, source_rate: int, rate: int) -> Audio:
    """Mix audio in memory down to one channel, scale it to the range -1 to 1 and convert its sample rate.

    Integers are PCM of their type's width. Python's and 64-bit integers count as 16-bit PCM if they fit, and
    otherwise as 32-bit. Floats beyond 1 are clipped, unless their peak is above 2: then they are divided by it.

    Args:
        samples: an array, a tensor on any device, or a list: [samples], [samples, channels] or
            [channels, samples]. The shorter of two axes is taken for the channels, which are averaged unless
            they cancel.
        source_rate: the sample rate of `samples`, from 1,000 to 768,000 Hz.
        rate: the sample rate wanted, in hertz.

    Returns:
        The audio, as float32 [samples * rate // source_rate]. It shares no memory with `samples`.

    Raises:
        UserError: if the samples are empty, not real numbers in one or two dimensions, or not finite; if they
            have over 64 channels or last over 4 hours; if `source_rate` is out of range; or if the rates
            differ and torchaudio does not load.
    """
    name = "the audio"
    try:
        array = _as_array(samples)
    except (TypeError, ValueError, RuntimeError) as error:  # ragged, or a tensor with no plain array behind it
        raise UtteranceError(
            f"{name} must be samples alone, in channels of one length, but this {type(samples).__name__} makes no "
            "array of numbers; give any sample rate separately"
        ) from error
    frames = _as_frames(array, name)
    is_number = isinstance(source_rate, Real) or getattr(source_rate, "ndim", None) == 0
    if not is_number:
        raise UtteranceError(f"the sample rate must be one number, not {source_rate!r}")
    _check_rate(source_rate, name)
    _check_duration(len(frames) / source_rate, name)
    blocks = _array_blocks(frames, name)
    return _join_blocks(blocks, len(frames), source_rate=int(source_rate), rate=rate, name=name)


def rough_seconds(clip: Clip) -> float:
    """For sharing out work. It runs no command, and is 0 for audio whose fault will be reported when it is read."""
    try:
        return _USUAL_SECONDS if clip.command else audio_info(clip).duration
    except UtteranceError:
        return 0.0


def audio_info(source: Clip | str | Path) -> AudioInfo:
    """The length and form of a clip or a whole file. Only some formats have to be decoded for it."""
    clip = _as_clip(source)
    name = _name_of(clip)
    with open_stream(clip.audio, clip.command, name) as stream:
        _, frame_count = _frame_range(stream, clip, name)
        return AudioInfo(duration=frame_count / stream.rate, rate=stream.rate, channels=stream.channels)


def check_audio(source: Clip | str | Path, *, decode_all: bool = False) -> AudioInfo:
    """Like `audio_info`, but also finds NaN and a missing end. `decode_all` finds damage anywhere."""
    clip = _as_clip(source)
    name = _name_of(clip)
    with open_stream(clip.audio, clip.command, name) as stream:
        first_frame, frame_count = _frame_range(stream, clip, name)
        needs_every_frame = decode_all or stream.may_hold_nan
        skipped = 0 if needs_every_frame else frame_count - 1  # the last frame shows that the end is there
        if first_frame + skipped:
            stream.seek(first_frame + skipped)
        decoded = sum(len(block) for block in _read_blocks(stream, frame_count - skipped, clip.channel, name))
        return AudioInfo(duration=(skipped + decoded) / stream.rate, rate=stream.rate, channels=stream.channels)


def holds_sound(clip: Clip) -> bool:
    """Whether any two of the samples differ. It reads no further than it must."""
    name = _name_of(clip)
    with open_stream(clip.audio, clip.command, name) as stream:
        first_frame, frame_count = _frame_range(stream, clip, name)
        if first_frame:
            stream.seek(first_frame)
        opening = min(frame_count, _OPENING_FRAMES)
        values: set[float] = set()
        for count in (opening, frame_count - opening):
            for block in _read_blocks(stream, count, clip.channel, name):
                values |= {float(block.min()), float(block.max())}
                if len(values) > 1:
                    return True
    return False


def _as_clip(source: Clip | str | Path) -> Clip:
    return FileClip(Path(source)) if isinstance(source, str | Path) else source


def _name_of(clip: Clip) -> str:
    return f"the output of `{clip.command}`" if clip.command else str(clip.audio)


def _playback_rate(rate: int, speed: float) -> int:
    if speed == 1:
        return rate
    return int(round(rate * speed, ndigits=-2))  # a round rate keeps the resampling filter short


def _check_rate(rate: float, name: str) -> None:
    if not MIN_RATE <= rate <= MAX_RATE:
        raise UtteranceError(f"{name} has a sample rate of {rate} Hz, outside the limits of {MIN_RATE} to {MAX_RATE}")


def _check_duration(seconds: float, name: str) -> None:
    if seconds > MAX_HOURS * SECONDS_PER_HOUR:
        raise UtteranceError(
            f"{name} lasts {seconds / SECONDS_PER_HOUR:.1f} hours, past the limit of {MAX_HOURS} hours for one "
            "utterance; split it, or mark segments in a TextGrid or manifest"
        )


def _frame_range(stream: Stream, clip: Clip, name: str) -> tuple[int, int]:
    """The first frame of the clip, and how many it has: 0.25 to 0.75 s at 16 kHz gives (4000, 8000)."""
    _check_rate(stream.rate, name)
    if stream.frames <= 0:
        raise UtteranceError(f"{name} is empty")
    if stream.frames >= _UNKNOWN_LENGTH:
        raise UtteranceError(f"{name} does not state its length; convert it to WAV")
    # The two sides of a call are often kept as two mono files, whose lists still say left and right.
    if clip.channel is not None and not 0 <= clip.channel < max(stream.channels, 2):
        raise UtteranceError(f"{name} has {stream.channels} channel(s), so no channel {clip.channel}")

    length = stream.frames / stream.rate
    start = clip.start
    end = length if clip.end is None else clip.end
    starts_inside = 0 <= start < length
    if not starts_inside or end > length + _OVERSHOOT_SECONDS:
        raise UtteranceError(f"the segment from {start:g} to {end:g} s is outside {name}, which lasts {length:.2f} s")

    first_frame = round(start * stream.rate)
    end_frame = min(math.floor(end * stream.rate + _FRAME_TOLERANCE), stream.frames)
    frame_count = end_frame - first_frame
    if frame_count <= 0:
        raise UtteranceError(f"the segment from {start:g} to {end:g} s of {name} is empty")
    _check_duration(frame_count / stream.rate, name)
    return first_frame, frame_count


def _read_blocks(stream: Stream, frame_count: int, channel: int | None, name: str) -> Iterator[np.ndarray]:
    """The stream's next `frame_count` frames, as mono blocks."""
    remaining = frame_count
    while remaining:
        block = stream.read(min(remaining, _BLOCK_SAMPLES // stream.channels))
        if not len(block):
            raise cut_short_error(name)
        remaining -= len(block)
        yield _mono(block, channel, name)


def _as_array(samples: Samples) -> np.ndarray:
    if not hasattr(samples, "detach"):  # which tells a tensor without importing torch
        return np.asarray(samples)
    tensor = cast("Tensor", samples).detach().cpu()
    if tensor.is_floating_point():
        tensor = tensor.float()  # NumPy has no bfloat16
    return tensor.numpy()


def _as_frames(array: np.ndarray, name: str) -> np.ndarray:
    """A view of the array as [frames, channels]."""
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2):
        raise UtteranceError(f"{name} must be real numbers in 1 or 2 dimensions, not {array.dtype} {array.shape}")
    if array.size == 0:
        raise UtteranceError(f"{name} is empty")
    if array.ndim == 1:
        return array[:, None]
    if min(array.shape) > _MAX_CHANNELS:
        raise UtteranceError(f"{name} has shape {array.shape}, past the limit of {_MAX_CHANNELS} channels")
    channels_come_first = array.shape[0] < array.shape[1]
    return array.T if channels_come_first else array


def _array_blocks(frames: np.ndarray, name: str) -> Iterator[np.ndarray]:
    """Mono float32 blocks from [frames, channels] of any real type."""
    scale = _pcm_scale(frames)
    block_frames = _BLOCK_SAMPLES // frames.shape[1]
    for start in range(0, len(frames), block_frames):
        block = (frames[start : start + block_frames].astype(np.float32) - scale.zero) / scale.full_scale
        yield _mono(block, channel=None, name=name)


def _pcm_scale(array: np.ndarray) -> _PcmScale:
    if array.dtype.kind == "f":
        return _PcmScale(zero=0.0, full_scale=1.0)
    bits = 8 * array.dtype.itemsize
    if bits == 64:  # from Python integers, whose width says nothing
        fits_16_bits = np.abs(array).max() <= 2**15
        return _PcmScale(zero=0.0, full_scale=2.0**15 if fits_16_bits else 2.0**31)
    full_scale = 2.0 ** (bits - 1)
    is_unsigned = array.dtype.kind == "u"
    return _PcmScale(zero=full_scale if is_unsigned else 0.0, full_scale=full_scale)


def _mono(frames: np.ndarray, channel: int | None, name: str) -> np.ndarray:
    """One channel of [frames, channels], or with None the mix of all."""
    is_mono = frames.shape[1] == 1
    samples = mixed(frames) if channel is None or is_mono else frames[:, channel]
    if not np.isfinite(samples).all():
        raise UtteranceError(f"{name} has NaN or infinite samples; export it again")
    return samples


def _join_blocks(blocks: Iterable[np.ndarray], frame_count: int, *, source_rate: int, rate: int, name: str) -> Audio:
    """Resample mono blocks, of at most `frame_count` frames in all, into one array."""
    if source_rate != rate:
        blocks = resample(blocks, source_rate, rate)
    samples = np.empty(frame_count * rate // source_rate, np.float32)
    filled = 0
    for block in blocks:
        kept = block[: len(samples) - filled]
        samples[filled : filled + len(kept)] = kept
        filled += len(kept)
    if not filled:
        raise UtteranceError(f"{name} is empty")
    samples = samples[:filled]
    _limit_peak(samples)
    return Audio(samples=samples, rate=rate, source_rate=source_rate)


def _limit_peak(samples: np.ndarray) -> None:
    """Bring the samples within -1 to 1, in place."""
    peak = max(samples.max(), -samples.min())
    if peak > _MAX_CLIPPED_PEAK:
        samples /= peak
    elif peak > 1:
        np.clip(samples, -1, 1, out=samples)
