"""Mel-frequency cepstra of a batch of waveforms, on any device."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from types import ModuleType

import numpy as np
import torch
from torch import Tensor

from gmmhmm.errors import UserError
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.kernels.precision import exact_products
from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.kernels.transfer import on_device

_FULL_SCALE = 32768.0  # energies are those of 16-bit samples, as in Kaldi and HTK
_FLOOR = float(np.finfo(np.float32).eps)
_CPU_BLOCK = 512  # frames whose spectra stay in the CPU's cache
_DEVICE_BLOCK = 65536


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


def _fft_size(settings: FeatureSettings) -> int:
    return 1 << (settings.window_samples - 1).bit_length()


def mel_filters(settings: FeatureSettings) -> tuple[Tensor, Tensor]:
    """Triangular filters [mel bins, FFT bins], and their centres in Hz."""
    filters, centres = _torchaudio().compliance.kaldi.get_mel_banks(
        settings.mel_bins, _fft_size(settings), settings.sample_rate, settings.low_hz, settings.top_hz, 0, 0, 1
    )
    return torch.nn.functional.pad(filters, (0, 1)).float(), centres.flatten()


def cepstral_basis(settings: FeatureSettings) -> Tensor:
    """The liftered cosine transform [mel bins, cepstra]."""
    basis = _torchaudio().functional.create_dct(settings.cepstra, settings.mel_bins, "ortho")
    if settings.lifter:
        basis = basis * (1 + settings.lifter / 2 * torch.sin(np.pi * torch.arange(settings.cepstra) / settings.lifter))
    return basis


@lru_cache(maxsize=8)
def _constants(settings: FeatureSettings, device: torch.device) -> tuple[Tensor, ...]:
    phase = torch.cos(torch.linspace(0, 2 * np.pi, settings.window_samples, dtype=torch.float64))
    window = (0.5 - 0.5 * phase) ** 0.85 if settings.window == "povey" else 0.54 - 0.46 * phase
    tables = (window * _FULL_SCALE, mel_filters(settings)[0].T.contiguous(), cepstral_basis(settings))
    return tuple(on_device(table.float(), device) for table in tables)


@lru_cache(maxsize=1)
def _noise() -> np.ndarray:
    # RandomState's stream is frozen, so the features do not depend on numpy's version.
    return np.random.RandomState(0).standard_normal(65537).astype(np.float32)


def _join(waves: Sequence[np.ndarray], settings: FeatureSettings) -> tuple[np.ndarray, np.ndarray]:
    """The dithered waves end to end, each starting on a frame, and the frame at which each starts."""
    shift = settings.shift_samples
    starts = offsets_of([-(-len(wave) // shift) for wave in waves])
    joined = np.zeros(starts[-1] * shift + settings.window_samples, np.float32)
    for wave, start in zip(waves, starts * shift):
        joined[start : start + len(wave)] = wave
        if settings.dither and len(wave):
            noise = _noise()[: len(wave)] * np.float32(settings.dither * (max(wave.max(), -wave.min()) or 1.0))
            for at in range(0, len(wave), len(noise)):
                size = min(len(noise), len(wave) - at)
                joined[start + at : start + at + size] += noise[:size]
    return joined, starts


def mfcc(waves: Sequence[np.ndarray], settings: FeatureSettings, device: torch.device) -> list[Tensor]:
    """Cepstra [frames, cepstra] for each mono wave, which is in [-1, 1] at the settings' rate."""
    joined, starts = _join(waves, settings)
    samples = on_device(joined, device)
    window, filters, basis = _constants(settings, device)
    size, shift, total = settings.window_samples, settings.shift_samples, int(starts[-1])
    block = _CPU_BLOCK if device.type == "cpu" else _DEVICE_BLOCK
    # On the CPU each wave has blocks of its own, so that not even rounding depends on its neighbours in the batch.
    spans = pairwise(starts.tolist()) if device.type == "cpu" else [(0, total)]
    blocks = [(first, min(block, end - first)) for start, end in spans for first in range(start, end, block)]
    padded = samples.new_zeros(min(block, total), _fft_size(settings))
    result = samples.new_empty(total, settings.cepstra)
    with exact_products(device):
        for first, count in blocks:
            frames = samples[first * shift : (first + count - 1) * shift + size].unfold(0, size, shift)
            mean = frames.mean(1, keepdim=True)
            shaped = padded[:count, :size]
            torch.sub(frames[:, 1:], frames[:, :-1], alpha=settings.preemphasis, out=shaped[:, 1:])
            shaped[:, 0] = frames[:, 0] * (1 - settings.preemphasis)
            shaped.sub_(mean, alpha=1 - settings.preemphasis).mul_(window)
            squares = torch.view_as_real(torch.fft.rfft(padded[:count])).square_()
            power = squares[..., 0] + squares[..., 1]
            result[first : first + count] = (power @ filters).clamp_(min=_FLOOR).log_() @ basis
            if settings.energy:
                energy = (frames - mean).square_().sum(1) * _FULL_SCALE**2
                result[first : first + count, 0] = energy.clamp_(min=_FLOOR).log_()
    return [result[start : start + settings.frame_count(len(wave))] for wave, start in zip(waves, starts.tolist())]
