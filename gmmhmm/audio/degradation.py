"""Simulated rooms, noises and telephone lines. None of them moves a sound in time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_FULL_DECAY_DB = 60  # by which a decay time is defined
_TREBLE_HZ = 2000.0  # above which a room's echo dies sooner
_LOWEST_HZ = 50.0  # below which a noise's spectrum is level, or rumble would take all its power
_HUM_HARMONICS = 20
_LEVEL_SECONDS = 0.02
_ACTIVE_DB = 30.0  # below the loudest moment; what is softer does not count towards the level of speech
_MU = 255  # of G.711's mu-law
_MU_LAW_STEPS = 127  # on each side of zero
_LINE_LIMIT_HZ = 4000.0  # half of a telephone's sample rate
_LINE_LIMIT_ORDER = 48


@dataclass(frozen=True)
class Room:
    """The direct sound at time zero, and then a diffuse echo that decays exponentially."""

    decay_seconds: float  # for the echo to fall by 60 dB: RT60
    treble_decay_seconds: float
    direct_db: float  # the energy of the direct sound over that of the echo
    gap_seconds: float  # before the first reflection
    seed: int

    def response(self, rate: int) -> np.ndarray:
        """The impulse response."""
        times = np.arange(round((self.gap_seconds + self.decay_seconds) * rate)) / rate
        reflections = np.random.default_rng(self.seed).standard_normal(len(times))
        bass = _band_passed(reflections, rate, low_hz=0, high_hz=_TREBLE_HZ, order=2)
        treble = reflections - bass
        response = bass * _amplitude(-_FULL_DECAY_DB * times / self.decay_seconds)
        response += treble * _amplitude(-_FULL_DECAY_DB * times / self.treble_decay_seconds)
        response[times <= self.gap_seconds] = 0
        response *= _amplitude(-self.direct_db) / np.linalg.norm(response)
        response[0] = 1
        return response

    def apply(self, samples: np.ndarray, rate: int) -> np.ndarray:
        """The echo that would outlast the samples is cut off."""
        response = self.response(rate).astype(samples.dtype)
        size = _fft_size(len(samples) + len(response))
        return np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(response, size), size)[: len(samples)]


@dataclass(frozen=True)
class Telephone:
    """A narrow band, coded in eight bits of mu-law."""

    low_hz: float
    high_hz: float
    order: int  # each edge falls by 6 dB an octave for each

    def apply(self, samples: np.ndarray, rate: int) -> np.ndarray:
        narrow = _band_passed(samples, rate, self.low_hz, self.high_hz, self.order)
        return _band_passed(_through_mu_law(narrow), rate, low_hz=0, high_hz=_LINE_LIMIT_HZ, order=_LINE_LIMIT_ORDER)


@dataclass(frozen=True)
class ColouredNoise:
    """Hiss or rumble, whose power falls as frequency to this `exponent`: 0 is white, 1 pink and 2 brown."""

    exponent: float

    def samples(self, count: int, rate: int, random: np.random.Generator) -> np.ndarray:
        size = _fft_size(count)
        gain = np.fft.rfftfreq(size, 1 / rate).clip(min=_LOWEST_HZ) ** (-self.exponent / 2)
        return np.fft.irfft(np.fft.rfft(random.standard_normal(size, np.float32)) * gain, size)[:count]


@dataclass(frozen=True)
class Hum:
    """The mains and its harmonics, whose power falls as their number to this `exponent`."""

    mains_hz: int
    exponent: float

    def samples(self, count: int, rate: int, random: np.random.Generator) -> np.ndarray:
        spectrum = np.zeros(rate // 2 + 1, complex)  # of one second, so a bin is one hertz
        harmonics = spectrum[self.mains_hz :: self.mains_hz][:_HUM_HARMONICS]
        numbers = np.arange(1, len(harmonics) + 1)
        harmonics[:] = numbers ** (-self.exponent / 2) * np.exp(2j * np.pi * random.random(len(numbers)))
        return np.resize(np.fft.irfft(spectrum, rate), count)


def babble(voices: Sequence[np.ndarray], count: int, random: np.random.Generator) -> np.ndarray:
    """`count` samples of all the voices at once, equally loud. Each starts anywhere, and repeats if it must."""
    mixed = np.zeros(count)
    for voice in voices:
        if level := voice.std():
            mixed += np.resize(np.roll(voice, random.integers(len(voice))), count) / level
    return mixed


def with_noise(speech: np.ndarray, noise: np.ndarray, snr_db: float, rate: int) -> np.ndarray:
    """Their sum, with the noise `snr_db` below the level that the speech has outside its pauses."""
    noise_level = noise.std()
    if not noise_level:
        return speech
    return speech + noise * (_active_level(speech, rate) * _amplitude(-snr_db) / noise_level)


def _active_level(speech: np.ndarray, rate: int) -> float:
    block = min(round(_LEVEL_SECONDS * rate), len(speech))
    levels = speech[: len(speech) // block * block].reshape(-1, block).std(axis=1)
    active = levels[levels >= levels.max() * _amplitude(-_ACTIVE_DB)]
    return float(np.sqrt(np.mean(active**2)))


def _band_passed(samples: np.ndarray, rate: int, low_hz: float, high_hz: float, order: int) -> np.ndarray:
    """With the gain of Butterworth filters, but none of their delay."""
    size = _fft_size(len(samples) + rate // 10)  # room for the ringing, which would wrap around
    hertz = np.fft.rfftfreq(size, 1 / rate).clip(min=1)
    power_loss = 1 + (hertz / high_hz) ** (2 * order)
    if low_hz:
        power_loss *= 1 + (low_hz / hertz) ** (2 * order)
    return np.fft.irfft(np.fft.rfft(samples, size) / np.sqrt(power_loss), size)[: len(samples)]


def _through_mu_law(samples: np.ndarray) -> np.ndarray:
    peak = np.abs(samples).max()
    if not peak:
        return samples
    step = np.log1p(_MU) / _MU_LAW_STEPS
    codes = np.round(np.log1p(_MU / peak * np.abs(samples)) / step)
    return np.sign(samples) * np.expm1(codes * step) * (peak / _MU)


def _amplitude(decibels: float | np.ndarray) -> float | np.ndarray:
    return 10 ** (decibels / 20)


def _fft_size(least: int) -> int:
    """A size with only small factors, which is quick: a power of two times at most 8."""
    unit = 1 << max(least.bit_length() - 3, 0)
    return -(-least // unit) * unit
