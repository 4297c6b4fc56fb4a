"""Mel-frequency cepstra of a batch of waveforms, on any device."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise
from types import ModuleType
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmmhmm.errors import UserError
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.kernels.precision import exact_products
from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.kernels.transfer import on_device

_FULL_SCALE = 32768.0  # energies are those of 16-bit samples, as in Kaldi and HTK
ENERGY_FLOOR = float(np.finfo(np.float32).eps)
_POVEY_EXPONENT = 0.85
_DITHER_PERIOD = 65537  # samples; a prime, so that the noise does not repeat in step with the frames
_CPU_BLOCK_FRAMES = 512  # their spectra stay in the CPU's cache
_DEVICE_BLOCK_FRAMES = 16384
_BLOCK_COPIES = 4  # of a block's FFT input: itself, the transform's work area, the spectra and their powers


class MelFilters(NamedTuple):
    """Triangular filters, equally spaced on the mel scale."""

    weights: Tensor  # [mel bins, FFT bins]
    centres: Tensor  # [mel bins] in Hz


class _Constants(NamedTuple):
    """What every frame is multiplied by, as float32 on one device."""

    window: Tensor  # [window samples], scaled to 16-bit samples
    mel_weights: Tensor  # [FFT bins, mel bins]
    cepstral_basis: Tensor  # [mel bins, cepstra]


def mfcc(waves: Sequence[np.ndarray], settings: FeatureSettings, device: torch.device) -> list[Tensor]:
    """Cepstra [frames, cepstra] on `device` for each mono wave, which is in [-1, 1] at the settings' rate."""
    return _frame_by_frame(_block_cepstra, settings.cepstra, waves, settings, device)


def mel_energies(waves: Sequence[np.ndarray], settings: FeatureSettings, device: torch.device) -> list[Tensor]:
    """As `mfcc`, but only as far as the filter bank's energies [frames, mel bins]. They are positive."""
    return _frame_by_frame(_block_energies, settings.mel_bins, waves, settings, device)


def _frame_by_frame(
    analyse: Callable[[Tensor, Tensor, _Constants, FeatureSettings], Tensor],
    width: int,
    waves: Sequence[np.ndarray],
    settings: FeatureSettings,
    device: torch.device,
) -> list[Tensor]:
    """[frames, width] for each wave, from `analyse` of a block of frames at a time."""
    joined, frame_offsets = _join_waves([_with_mirrored_ends(wave, settings) for wave in waves], settings)
    samples = on_device(joined, device)
    constants = _constants(settings, device)
    size, shift = settings.window_samples, settings.shift_samples
    total_frames = frame_offsets[-1]
    if device.type == "cpu":
        # Each wave has blocks of its own, so that not even rounding depends on its neighbours in the batch.
        spans = list(pairwise(frame_offsets))
        block_frames = _CPU_BLOCK_FRAMES
    else:
        spans = [(0, total_frames)]
        block_frames = _DEVICE_BLOCK_FRAMES

    fft_input = samples.new_zeros(min(block_frames, total_frames), settings.fft_size)
    rows = samples.new_empty(total_frames, width)
    with exact_products(device):
        for span_start, span_end in spans:
            for first in range(span_start, span_end, block_frames):
                end = min(first + block_frames, span_end)
                frames = samples[first * shift : (end - 1) * shift + size].unfold(0, size, shift)
                rows[first:end] = analyse(frames, fft_input[: end - first], constants, settings)
    return [rows[first : first + settings.frame_count(len(wave))] for wave, first in zip(waves, frame_offsets)]


def device_bytes(frames: int, settings: FeatureSettings) -> int:
    """The memory that `mfcc` takes on a device, for waves of so many frames in all."""
    block_floats = min(frames, _DEVICE_BLOCK_FRAMES) * settings.fft_size * _BLOCK_COPIES
    return 4 * (frames * (settings.shift_samples + settings.cepstra) + block_floats)


def mel_filters(settings: FeatureSettings) -> MelFilters:
    """Kaldi's filter bank, with no warping."""
    weights, centres = _torchaudio().compliance.kaldi.get_mel_banks(
        num_bins=settings.mel_bins,
        window_length_padded=settings.fft_size,
        sample_freq=settings.sample_rate,
        low_freq=settings.low_hz,
        high_freq=settings.top_hz,
        vtln_low=0,
        vtln_high=0,
        vtln_warp_factor=1,
    )
    with_nyquist_bin = torch.nn.functional.pad(weights, (0, 1))
    return MelFilters(weights=with_nyquist_bin.float(), centres=centres.flatten())


def cepstral_basis(settings: FeatureSettings) -> Tensor:
    """The liftered cosine transform [mel bins, cepstra]."""
    basis = _torchaudio().functional.create_dct(n_mfcc=settings.cepstra, n_mels=settings.mel_bins, norm="ortho")
    if not settings.lifter:
        return basis
    lifter_gains = 1 + settings.lifter / 2 * torch.sin(np.pi * torch.arange(settings.cepstra) / settings.lifter)
    return basis * lifter_gains


def _block_energies(frames: Tensor, fft_input: Tensor, constants: _Constants, settings: FeatureSettings) -> Tensor:
    """Of frames [N, window samples]. `fft_input` [N, FFT size] is scratch space, zero past the window."""
    windowed = fft_input[:, : settings.window_samples]
    torch.sub(frames[:, 1:], frames[:, :-1], alpha=settings.preemphasis, out=windowed[:, 1:])
    windowed[:, 0] = frames[:, 0] * (1 - settings.preemphasis)  # the first sample stands for the one before it
    if settings.remove_dc_offset:
        windowed.sub_(frames.mean(1, keepdim=True), alpha=1 - settings.preemphasis)  # what pre-emphasis has left of it
    windowed.mul_(constants.window)

    squares = torch.view_as_real(torch.fft.rfft(fft_input)).square_()
    power = squares[..., 0] + squares[..., 1]
    return (power @ constants.mel_weights).clamp_(min=ENERGY_FLOOR)


def _block_cepstra(frames: Tensor, fft_input: Tensor, constants: _Constants, settings: FeatureSettings) -> Tensor:
    cepstra = _block_energies(frames, fft_input, constants, settings).log_() @ constants.cepstral_basis
    if settings.energy:
        if settings.raw_energy:
            centred = frames - frames.mean(1, keepdim=True) if settings.remove_dc_offset else frames
            energy = centred.square().sum(1) * _FULL_SCALE**2
        else:
            energy = fft_input.square().sum(1)  # which now holds the windowed frames
        cepstra[:, 0] = energy.clamp_(min=max(ENERGY_FLOOR, settings.energy_floor)).log_()
    return cepstra


def _with_mirrored_ends(wave: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """The samples that the windows cover, where those reach past the wave."""
    if settings.snip_edges or not len(wave):
        return wave
    covered = (settings.frame_count(len(wave)) - 1) * settings.shift_samples + settings.window_samples
    after = max(0, covered - settings.lead_samples - len(wave))
    return np.pad(wave, (settings.lead_samples, after), mode="symmetric")


def _join_waves(waves: Sequence[np.ndarray], settings: FeatureSettings) -> tuple[np.ndarray, list[int]]:
    """The dithered waves end to end, each starting on a frame, and the offsets of those frames.

    With a shift of 160 samples, waves of 400 and 500 samples start at samples 0 and 480: the offsets are [0, 3, 7].
    Frames that run past the end of a wave are computed, and then left out.
    """
    shift = settings.shift_samples
    frame_offsets = offsets_of([(len(wave) + shift - 1) // shift for wave in waves]).tolist()
    joined = np.zeros(frame_offsets[-1] * shift + settings.window_samples, np.float32)
    for wave, first_frame in zip(waves, frame_offsets):
        start = first_frame * shift
        samples = joined[start : start + len(wave)]
        samples[:] = wave
        _add_dither(samples, settings)
    return joined, frame_offsets


def dithered(wave: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """A float32 copy, with the noise that `mfcc` adds."""
    samples = np.array(wave, np.float32)
    _add_dither(samples, settings)
    return samples


def _add_dither(samples: np.ndarray, settings: FeatureSettings) -> None:
    if not (settings.dither and len(samples)):
        return
    peak = 1.0 if settings.absolute_dither else max(samples.max(), -samples.min()) or 1.0
    noise = _unit_noise()[: len(samples)] * np.float32(settings.dither * peak)
    for start in range(0, len(samples), len(noise)):
        period = samples[start : start + len(noise)]
        period += noise[: len(period)]


@lru_cache(maxsize=1)
def _unit_noise() -> np.ndarray:
    # RandomState's stream is frozen, so the features do not depend on numpy's version.
    return np.random.RandomState(0).standard_normal(_DITHER_PERIOD).astype(np.float32)


@lru_cache(maxsize=8)
def _constants(settings: FeatureSettings, device: torch.device) -> _Constants:
    return _Constants(
        window=on_device(scaled_window(settings), device),
        mel_weights=on_device(mel_filters(settings).weights.T.contiguous(), device),
        cepstral_basis=on_device(cepstral_basis(settings).float(), device),
    )


def scaled_window(settings: FeatureSettings) -> Tensor:
    """float32 [window samples], which also brings samples to the scale of 16 bits."""
    angle = torch.linspace(0, 2 * np.pi, settings.window_samples, dtype=torch.float64)
    hann = 0.5 - 0.5 * angle.cos()
    shapes = {
        "povey": hann**_POVEY_EXPONENT,
        "hamming": 0.54 - 0.46 * angle.cos(),
        "hanning": hann,
        "blackman": 0.42 - 0.5 * angle.cos() + 0.08 * (2 * angle).cos(),
        "sine": (angle / 2).sin(),
        "rectangular": torch.ones_like(angle),
    }
    return (shapes[settings.window] * _FULL_SCALE).float()


def _torchaudio() -> ModuleType:
    try:
        import torchaudio
    except (OSError, ImportError) as error:
        raise UserError(
            f"torchaudio does not load beside torch {torch.__version__} ({error}). It needs the build of "
            "torch that pip installs by default, even with no GPU: run "
            "`pip install --force-reinstall torch torchaudio`."
        ) from error
    return torchaudio
