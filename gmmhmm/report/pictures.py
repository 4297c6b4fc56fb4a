"""Spectrograms with their tiers."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from gmmhmm.audio.reading import Audio
from gmmhmm.formats.intervals import Labelled

FILL, EDGE = "#e3eefa", "#2b6cb0"

_LETTER_WIDTH = 0.58  # of the font's size
_MOST_BOUNDARIES = 150  # more would hide the spectrogram


def width_for(seconds: float) -> float:
    """Of a figure, in inches."""
    return float(np.clip(3.5 * seconds, 8, 24))


def label_intervals(axis: Axes, intervals: Sequence[Labelled], height: float, font_size: float) -> None:
    """A label too wide for its interval shrinks a little, then stands on end, and at last is left out."""
    start, end = axis.get_xlim()
    points_per_second = 72 * (axis.figure.bbox.width / axis.figure.dpi - 1) / (end - start)
    for interval in intervals:
        first, last = max(interval.start, start), min(interval.end, end)
        room, lines = (last - first) * points_per_second, interval.label.split("\n")
        size, angle, text = min(font_size, room / (_LETTER_WIDTH * max(*map(len, lines), 1))), 0, interval.label
        if size < 6:
            size, angle, text = min(7, room * 1.1), 90, lines[0] if len(lines[0]) <= 8 else lines[0][:7] + "…"
        if size >= 5:
            axis.text(
                (first + last) / 2, height, text, size=size, rotation=angle, ha="center", va="center", parse_math=False
            )


def _spectrogram(audio: Audio) -> np.ndarray:
    """Wide-band, as phoneticians read them: decibels [frequency, time]."""
    width, size = audio.rate // 125, 1 << (audio.rate // 64).bit_length()
    samples = torch.from_numpy(np.diff(audio.samples, prepend=0).astype(np.float32))
    hop = max(audio.rate // 400, len(samples) // 3000)
    spectra = torch.stft(samples, size, hop, width, torch.hann_window(width), pad_mode="constant", return_complex=True)
    return 20 * spectra.abs().clamp(min=1e-7).log10().numpy()


def alignment_figure(
    audio: Audio,
    tiers: Mapping[str, Sequence[Labelled]],
    title: str,
    posteriors: np.ndarray | None = None,
    start: float = 0.0,
) -> Figure:
    """`audio` begins at `start` seconds. `posteriors` is [frames, states]."""
    heights = [2.2] + [0.42] * len(tiers) + ([] if posteriors is None else [1.6])
    width, height, end = width_for(audio.duration), sum(heights) + 0.85, start + audio.duration
    figure = Figure(figsize=(width, height), dpi=100)
    margins = {"left": 0.85 / width, "right": 1 - 0.15 / width, "bottom": 0.5 / height, "top": 1 - 0.35 / height}
    layout = {"height_ratios": heights, "hspace": 0} | margins
    axes = figure.subplots(len(heights), squeeze=False, gridspec_kw=layout)[:, 0]
    image = {"origin": "lower", "aspect": "auto"}
    decibels = _spectrogram(audio)
    axes[0].imshow(
        decibels, extent=(start, end, 0, audio.rate / 2000), cmap="gray_r", vmin=decibels.max() - 60, **image
    )
    axes[0].set_ylabel("kHz")
    axes[0].set_title(title, fontsize=10, parse_math=False)
    for number, (axis, (name, intervals)) in enumerate(zip(axes[1:], tiers.items())):
        shown = [interval for interval in intervals if interval.end > start and interval.start < end]
        line = min(1.0, _MOST_BOUNDARIES / max(len(shown), 1))
        axis.broken_barh([(i.start, i.end - i.start) for i in shown], (0, 1), facecolor=FILL, edgecolor=EDGE, lw=line)
        if number == 0 and len(shown) <= _MOST_BOUNDARIES:
            axes[0].vlines([time for i in shown for time in (i.start, i.end)], 0, audio.rate / 2000, EDGE, lw=0.7)
        axis.set(yticks=[], xlim=(start, end), ylim=(0, 1))
        label_intervals(axis, shown, 0.5, 9 - min(number, 1))
        axis.set_ylabel(name, rotation=0, ha="right", va="center", parse_math=False)
    if posteriors is not None:
        axes[-1].imshow(
            posteriors.T, extent=(start, end, 0, posteriors.shape[1]), cmap="Blues", vmin=0, vmax=1, **image
        )
        axes[-1].set(ylabel="state posteriors", yticks=[])
    for axis in axes:
        axis.set_xlim(start, end)
    axes[-1].ticklabel_format(axis="x", useOffset=False)
    for axis in axes[:-1]:
        axis.set_xticks([])
    axes[-1].set_xlabel("seconds")
    return figure


def pixels(figure: Figure) -> np.ndarray:
    """uint8 [height, width, 3]."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]
