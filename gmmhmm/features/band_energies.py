"""A filter bank's energies in one CPU kernel, with a frame in each lane.

It equals `mfcc.mel_energies` to rounding. That takes a dozen of torch's operations for each block, between which
threads queue for the GIL, and with frames as short as the fine ones they would spend more time queueing than working.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gmmhmm.features.mfcc import ENERGY_FLOOR, dithered, mel_filters, scaled_window
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.kernels.compilation import f32, inline, lean_kernel, u64
from gmmhmm.kernels.float32_lanes import LANES, aligned_zeros, fma, load, splat, store


class _Tables(NamedTuple):
    """For an FFT of N real samples, which are taken in pairs as N / 2 complex ones."""

    window: np.ndarray  # [window samples]
    places: np.ndarray  # [N]: where each sample goes; the pairs are in bit-reversed order
    cosines: np.ndarray  # [N / 2]: of 2πk / N
    sines: np.ndarray  # [N / 2]
    weights: np.ndarray  # [mel bins, N / 2]
    spans: np.ndarray  # [mel bins, 2]: the FFT bins outside which a filter is zero


def band_energies(wave: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """float32 [frames, mel bins]. The `settings` must snip edges, pad the FFT and remove the DC offset."""
    assert settings.snip_edges and settings.pad_fft and settings.remove_dc_offset
    energies = np.empty((settings.frame_count(len(wave)), settings.mel_bins), np.float32)
    rows = aligned_zeros(settings.fft_size * LANES)
    spectrum = aligned_zeros(settings.fft_size * LANES)
    samples = dithered(wave, settings)
    _fill(samples, settings.shift_samples, f32(settings.preemphasis), _tables(settings), rows, spectrum, energies)
    return energies


@lru_cache(maxsize=4)
def _tables(settings: FeatureSettings) -> _Tables:
    half = settings.fft_size // 2
    bit_reversed = np.zeros(1, np.int64)
    while len(bit_reversed) < half:
        bit_reversed = np.concatenate([2 * bit_reversed, 2 * bit_reversed + 1])
    angles = np.pi * np.arange(half) / half
    weights = mel_filters(settings).weights.numpy()[:, :half]  # no filter has the Nyquist bin
    is_used = weights != 0
    return _Tables(
        window=scaled_window(settings).numpy(),
        places=(2 * bit_reversed[:, None] + np.arange(2)).ravel(),
        cosines=np.cos(angles).astype(np.float32),
        sines=np.sin(angles).astype(np.float32),
        weights=np.ascontiguousarray(weights),
        spans=np.stack([is_used.argmax(1), half - is_used[:, ::-1].argmax(1)], axis=1),
    )


@lean_kernel
def _fill(
    samples: np.ndarray,
    shift: int,
    preemphasis: float,
    tables: _Tables,
    rows: np.ndarray,
    spectrum: np.ndarray,
    energies: np.ndarray,
) -> None:
    """`rows` and `spectrum` are scratch space of N vectors each."""
    frame_count, band_count = energies.shape
    for first in range(0, frame_count, LANES):
        lanes = LANES if first + LANES <= frame_count else frame_count - first
        for lane in range(lanes):
            start = (first + lane) * shift
            for n in range(len(tables.window)):
                rows[u64(n * LANES + lane)] = samples[u64(start + n)]
        _window(rows, preemphasis, tables, spectrum)
        _transform(spectrum, tables)
        _powers(spectrum, tables, rows)
        for band in range(band_count):
            energy = splat(0.0)
            for k in range(tables.spans[band, 0], tables.spans[band, 1]):
                energy = fma(splat(tables.weights[u64(band), u64(k)]), load(rows, k * LANES), energy)
            store(spectrum, 0, energy)
            for lane in range(lanes):
                value = spectrum[u64(lane)]
                energies[u64(first + lane), u64(band)] = f32(ENERGY_FLOOR) if value < ENERGY_FLOOR else value


@inline
def _window(frames: np.ndarray, preemphasis: float, tables: _Tables, pairs: np.ndarray) -> None:
    """Centre, pre-emphasise and window `frames`, and lay them out in `pairs` for `_transform`."""
    size = len(tables.window)
    total = splat(0.0)
    for n in range(size):
        total += load(frames, n * LANES)
    offset = total * splat((1 - preemphasis) / size)  # what pre-emphasis leaves of the mean
    previous = load(frames, 0)  # the first sample stands for the one before it
    for n in range(size):
        sample = load(frames, n * LANES)
        emphasised = sample - splat(preemphasis) * previous - offset
        store(pairs, tables.places[u64(n)] * LANES, emphasised * splat(tables.window[u64(n)]))
        previous = sample
    for n in range(size, len(tables.places)):
        store(pairs, tables.places[u64(n)] * LANES, splat(0.0))


@inline
def _transform(pairs: np.ndarray, tables: _Tables) -> None:
    """The radix-2 FFT, in place. Number m has its real part in vector 2m, and its imaginary part in the next."""
    count = len(tables.cosines)
    span = 1
    while span < count:
        stride = count // span
        for k in range(span):
            cosine, sine = splat(tables.cosines[u64(k * stride)]), splat(tables.sines[u64(k * stride)])
            for m in range(k, count, 2 * span):
                low, high = 2 * m * LANES, 2 * (m + span) * LANES
                real, imaginary = load(pairs, high), load(pairs, high + LANES)
                turned_real = fma(cosine, real, sine * imaginary)
                turned_imaginary = cosine * imaginary - sine * real
                real, imaginary = load(pairs, low), load(pairs, low + LANES)
                store(pairs, low, real + turned_real)
                store(pairs, low + LANES, imaginary + turned_imaginary)
                store(pairs, high, real - turned_real)
                store(pairs, high + LANES, imaginary - turned_imaginary)
        span *= 2


@inline
def _powers(pairs: np.ndarray, tables: _Tables, powers: np.ndarray) -> None:
    """The real signal's |X(k)|², from the transform Z of its pairs.

    With Y the conjugate of Z(N/2 - k), the even samples' transform is E = (Z + Y) / 2 and the odd ones' is
    O = (Z - Y) / 2i. Then X = E + exp(-2πik / N) O.
    """
    count = len(tables.cosines)
    for k in range(count):
        own, mirrored = 2 * k * LANES, 2 * (count - k if k else 0) * LANES
        a, b = load(pairs, own), load(pairs, own + LANES)
        c, d = load(pairs, mirrored), load(pairs, mirrored + LANES)
        cosine, sine = splat(tables.cosines[u64(k)]), splat(tables.sines[u64(k)])
        odd_real, odd_imaginary = b + d, c - a
        real = a + c + cosine * odd_real + sine * odd_imaginary
        imaginary = b - d + cosine * odd_imaginary - sine * odd_real
        store(powers, k * LANES, splat(0.25) * fma(real, real, imaginary * imaginary))
