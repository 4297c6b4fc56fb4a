"""What the front end computes."""

from dataclasses import dataclass
from typing import Literal

from gmmhmm.errors import UserError
from gmmhmm.schema import bounded

_ROUNDING_SLACK = 1e-6  # samples; a product that should be whole may fall just short


@dataclass(frozen=True)
class FeatureSettings:
    """The `features` group of the configuration: MFCCs, their normalisation and their deltas."""

    sample_rate: int = bounded(0, 0, 192000)  # 0: the corpus's commonest rate, at most 16 kHz
    frame_length: float = bounded(0.025, 0.002, 0.2)  # seconds
    frame_shift: float = bounded(0.01, 0.001, 0.1)  # seconds
    dither: float = bounded(3e-5, 0, 1)  # noise, as a share of the peak sample; it is the same on every run
    preemphasis: float = bounded(0.97, 0, 1)
    window: Literal["povey", "hamming", "hanning", "blackman", "sine", "rectangular"] = "povey"
    mel_bins: int = bounded(23, 4, 256)
    low_hz: float = bounded(20.0, 0)
    high_hz: float = bounded(0.0, 0)  # 0: half the sample rate
    cepstra: int = bounded(13, 1, 256)  # counts the first value, which is c0 or the energy
    energy: bool = False  # log energy in place of c0
    lifter: float = bounded(22.0, 0)  # 0: no liftering
    normalise: Literal["speaker", "utterance", "none"] = "speaker"
    normalise_variance: bool = False
    delta_order: int = bounded(2, 0, 3)
    delta_window: int = bounded(2, 1, 5)  # frames on each side
    # Kaldi's rarer options, which imported models may need.
    snip_edges: bool = True  # false centres a window on each shift, and mirrors the audio past its ends
    absolute_dither: bool = False  # `dither` is a share of full scale
    remove_dc_offset: bool = True
    pad_fft: bool = True  # to a power of two
    raw_energy: bool = True  # `energy` is taken before pre-emphasis and the window
    energy_floor: float = bounded(0.0, 0, 1e12)  # under `energy`, of 16-bit samples

    def __post_init__(self) -> None:
        if self.cepstra > self.mel_bins:
            raise UserError("features.cepstra must not exceed features.mel_bins.")
        if self.frame_shift > self.frame_length:
            raise UserError("features.frame_shift must not exceed features.frame_length.")
        if not self.pad_fft and self.window_samples % 2:
            raise UserError("features.pad_fft=false needs a window of an even number of samples.")
        nyquist_hz = self.sample_rate / 2
        band_is_valid = self.low_hz < self.top_hz and self.top_hz <= nyquist_hz
        if self.sample_rate and not band_is_valid:
            raise UserError(
                f"features.low_hz and features.high_hz must rise within 0 to {nyquist_hz:g} Hz, "
                "which is half of features.sample_rate."
            )

    @property
    def top_hz(self) -> float:
        """The upper edge of the filter bank."""
        return self.high_hz or self.sample_rate / 2

    @property
    def window_samples(self) -> int:
        return int(self.frame_length * self.sample_rate + _ROUNDING_SLACK)

    @property
    def shift_samples(self) -> int:
        return int(self.frame_shift * self.sample_rate + _ROUNDING_SLACK)

    @property
    def seconds_per_frame(self) -> float:
        """`frame_shift` after it is rounded down to whole samples."""
        return self.shift_samples / self.sample_rate

    @property
    def fft_size(self) -> int:
        return 1 << (self.window_samples - 1).bit_length() if self.pad_fft else self.window_samples

    @property
    def lead_samples(self) -> int:
        """How far before the audio the first window starts."""
        return 0 if self.snip_edges else self.window_samples // 2 - self.shift_samples // 2

    @property
    def boundary_offset(self) -> float:
        """Seconds from n shifts to the point halfway between the centres of frames n - 1 and n."""
        return ((self.window_samples - self.shift_samples) / 2 - self.lead_samples) / self.sample_rate

    def frame_count(self, samples: int) -> int:
        """How many whole windows fit in so many samples. Without `snip_edges`, how many shifts, to the nearest."""
        if not self.snip_edges:
            return (samples + self.shift_samples // 2) // self.shift_samples
        return max(0, (samples - self.window_samples) // self.shift_samples + 1)
