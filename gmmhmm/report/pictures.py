"""Spectrograms with their tiers."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from gmmhmm.audio.reading import Audio
from gmmhmm.formats.intervals import Labelled

FILL_COLOUR = "#e3eefa"
EDGE_COLOUR = "#2b6cb0"
DPI = 100

# Lengths on the page, in inches.
_INCHES_PER_SECOND = 3.5
_MIN_WIDTH = 8
_MAX_WIDTH = 24
_SPECTROGRAM_HEIGHT = 2.2
_TIER_HEIGHT = 0.42
_POSTERIORS_HEIGHT = 1.6
_LEFT_MARGIN = 0.85
_RIGHT_MARGIN = 0.15
_BOTTOM_MARGIN = 0.5
_TOP_MARGIN = 0.35

# Labels. Sizes are in points.
_POINTS_PER_INCH = 72
_LETTER_WIDTH = 0.58  # of the font's size
_MIN_LEVEL_SIZE = 6
_MAX_UPRIGHT_SIZE = 7
_MIN_UPRIGHT_SIZE = 5
_UPRIGHT_SIZE_PER_POINT = 1.1  # of the interval's width: letters are less tall than their font's size
_MOST_UPRIGHT_LETTERS = 8

_MOST_BOUNDARIES = 150  # more would hide the spectrogram
_MOST_COLUMNS = 3000  # of the spectrogram, roughly
_DYNAMIC_RANGE = 60  # decibels from black to white


class _FittedLabel(NamedTuple):
    text: str
    size: float
    rotation: int


def width_for(seconds: float) -> float:
    """The width, in inches, of a figure that spans so many seconds."""
    return float(np.clip(_INCHES_PER_SECOND * seconds, _MIN_WIDTH, _MAX_WIDTH))


def label_intervals(axis: Axes, intervals: Sequence[Labelled], height: float, font_size: float) -> None:
    """Write each label in the middle of the visible part of its interval. The axis must have its limits already."""
    start, end = axis.get_xlim()
    axis_inches = axis.figure.bbox.width / axis.figure.dpi - (_LEFT_MARGIN + _RIGHT_MARGIN)
    points_per_second = _POINTS_PER_INCH * axis_inches / (end - start)
    for interval in intervals:
        left = max(interval.start, start)
        right = min(interval.end, end)
        label = _fitted(interval.label, room=(right - left) * points_per_second, font_size=font_size)
        if label is not None:
            axis.text(
                (left + right) / 2,
                height,
                label.text,
                size=label.size,
                rotation=label.rotation,
                ha="center",
                va="center",
                parse_math=False,
            )


def _fitted(text: str, room: float, font_size: float) -> _FittedLabel | None:
    """A label too wide for `room` points shrinks a little, then stands on end, and at last is left out."""
    lines = text.split("\n")
    letters = max(len(line) for line in lines)
    size = min(font_size, room / (_LETTER_WIDTH * max(letters, 1)))
    if size >= _MIN_LEVEL_SIZE:
        return _FittedLabel(text, size, rotation=0)

    size = min(_MAX_UPRIGHT_SIZE, room * _UPRIGHT_SIZE_PER_POINT)
    if size < _MIN_UPRIGHT_SIZE:
        return None
    text = lines[0]
    if len(text) > _MOST_UPRIGHT_LETTERS:
        text = text[: _MOST_UPRIGHT_LETTERS - 1] + "…"
    return _FittedLabel(text, size, rotation=90)


def alignment_figure(
    audio: Audio,
    tiers: Mapping[str, Sequence[Labelled]],
    title: str,
    posteriors: np.ndarray | None = None,
    start: float = 0.0,
) -> Figure:
    """A spectrogram above a row for each tier, and above `posteriors` [frames, states] if they are given.

    `audio` begins at `start` seconds on the tiers' clock. The first tier's boundaries also cross the spectrogram.
    """
    end = start + audio.duration
    heights = [_SPECTROGRAM_HEIGHT] + [_TIER_HEIGHT] * len(tiers)
    if posteriors is not None:
        heights.append(_POSTERIORS_HEIGHT)
    figure, axes = _stacked_axes(width_for(audio.duration), heights)

    spectrogram_axis = axes[0]
    nyquist_khz = audio.rate / 2000
    _draw_spectrogram(spectrogram_axis, audio, extent=(start, end, 0, nyquist_khz))
    spectrogram_axis.set_title(title, fontsize=10, parse_math=False)
    for number, (axis, (name, intervals)) in enumerate(zip(axes[1:], tiers.items())):
        is_first = number == 0
        shown = [interval for interval in intervals if interval.end > start and interval.start < end]
        _draw_tier(axis, name, shown, start, end, font_size=9 if is_first else 8)
        if is_first and len(shown) <= _MOST_BOUNDARIES:
            boundaries = [time for interval in shown for time in (interval.start, interval.end)]
            spectrogram_axis.vlines(boundaries, ymin=0, ymax=nyquist_khz, colors=EDGE_COLOUR, linewidth=0.7)
    if posteriors is not None:
        _draw_posteriors(axes[-1], posteriors, start, end)
    _share_time_axis(axes, start, end)
    return figure


def _stacked_axes(width: float, heights: list[float]) -> tuple[Figure, list[Axes]]:
    """A figure with axes of these heights, from the top down and with no space between them."""
    height = sum(heights) + (_BOTTOM_MARGIN + _TOP_MARGIN)
    figure = Figure(figsize=(width, height), dpi=DPI)
    layout = {
        "height_ratios": heights,
        "hspace": 0,
        "left": _LEFT_MARGIN / width,
        "right": 1 - _RIGHT_MARGIN / width,
        "bottom": _BOTTOM_MARGIN / height,
        "top": 1 - _TOP_MARGIN / height,
    }
    grid = figure.subplots(nrows=len(heights), squeeze=False, gridspec_kw=layout)
    return figure, list(grid[:, 0])


def _spectrogram(audio: Audio) -> np.ndarray:
    """Wide-band, as phoneticians read them: decibels [frequency, time]."""
    window_length = audio.rate // 125  # 8 ms
    fft_size = 1 << (audio.rate // 64).bit_length()  # the power of two above 1/64 s: 256 at 16 kHz
    shortest_hop = audio.rate // 400  # 2.5 ms
    pre_emphasised = torch.from_numpy(np.diff(audio.samples, prepend=0).astype(np.float32))
    spectra = torch.stft(
        pre_emphasised,
        n_fft=fft_size,
        hop_length=max(shortest_hop, len(pre_emphasised) // _MOST_COLUMNS),
        win_length=window_length,
        window=torch.hann_window(window_length),
        pad_mode="constant",
        return_complex=True,
    )
    return 20 * spectra.abs().clamp(min=1e-7).log10().numpy()


def _draw_spectrogram(axis: Axes, audio: Audio, extent: tuple[float, float, float, float]) -> None:
    decibels = _spectrogram(audio)
    white = decibels.max() - _DYNAMIC_RANGE
    axis.imshow(decibels, extent=extent, cmap="gray_r", vmin=white, origin="lower", aspect="auto")
    axis.set_ylabel("kHz")


def _draw_tier(axis: Axes, name: str, intervals: list[Labelled], start: float, end: float, font_size: float) -> None:
    spans = [(interval.start, interval.end - interval.start) for interval in intervals]
    line_width = min(1.0, _MOST_BOUNDARIES / max(len(intervals), 1))  # thinner in a crowd
    axis.broken_barh(spans, (0, 1), facecolor=FILL_COLOUR, edgecolor=EDGE_COLOUR, linewidth=line_width)
    axis.set(yticks=[], xlim=(start, end), ylim=(0, 1))
    label_intervals(axis, intervals, height=0.5, font_size=font_size)
    axis.set_ylabel(name, rotation=0, ha="right", va="center", parse_math=False)


def _draw_posteriors(axis: Axes, posteriors: np.ndarray, start: float, end: float) -> None:
    extent = (start, end, 0, posteriors.shape[1])
    axis.imshow(posteriors.T, extent=extent, cmap="Blues", vmin=0, vmax=1, origin="lower", aspect="auto")
    axis.set(ylabel="state posteriors", yticks=[])


def _share_time_axis(axes: list[Axes], start: float, end: float) -> None:
    """All span the same time, and only the lowest is marked with it."""
    *upper, lowest = axes
    for axis in axes:
        axis.set_xlim(start, end)
    for axis in upper:
        axis.set_xticks([])
    lowest.ticklabel_format(axis="x", useOffset=False)
    lowest.set_xlabel("seconds")


def pixels(figure: Figure) -> np.ndarray:
    """The figure drawn, as uint8 [height, width, 3]."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]
