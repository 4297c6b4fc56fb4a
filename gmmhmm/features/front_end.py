"""Deltas, LDA, MLLT and speaker transforms, which all come to one affine map of spliced cepstra."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from gmmhmm.features.settings import FeatureSettings
from gmmhmm.kernels.compilation import kernel
from gmmhmm.kernels.float32_lanes import LANES, aligned_zeros, load, store
from gmmhmm.kernels.matrix_products import four_rows
from gmmhmm.kernels.precision import exact_products
from gmmhmm.kernels.ragged import expand, offsets_of
from gmmhmm.kernels.transfer import on_device


@dataclass(frozen=True)
class Cepstra:
    """A batch of normalised cepstra on the host."""

    frames: np.ndarray  # [N, cepstra]: the utterances end to end
    offsets: np.ndarray  # [B + 1]
    speakers: np.ndarray  # [B]: rows of the speaker transforms

    @classmethod
    def of_one_speaker(cls, utterances: Sequence[np.ndarray]) -> "Cepstra":
        offsets = offsets_of([len(frames) for frames in utterances])
        return cls(np.concatenate(utterances), offsets, np.zeros(len(utterances), np.int64))


@dataclass(frozen=True, eq=False)
class FrontEnd:
    settings: FeatureSettings
    transform: Tensor  # float64 [dimension, frames spliced * cepstra]

    @classmethod
    def with_deltas(cls, settings: FeatureSettings) -> "FrontEnd":
        slope = np.arange(-settings.delta_window, settings.delta_window + 1, dtype=np.float64)
        filters = [np.ones(1)]
        for _ in range(settings.delta_order):
            filters.append(np.convolve(filters[-1], slope / (slope**2).sum()))
        taps = np.stack([np.pad(taps, (len(filters[-1]) - len(taps)) // 2) for taps in filters])
        return cls(settings, torch.from_numpy(np.kron(taps, np.eye(settings.cepstra))))

    @classmethod
    def spliced(cls, settings: FeatureSettings, context: int) -> "FrontEnd":
        return cls(settings, torch.eye((2 * context + 1) * settings.cepstra, dtype=torch.float64))

    def followed_by(self, matrix: Tensor) -> "FrontEnd":
        return replace(self, transform=matrix @ self.transform)

    @property
    def dimension(self) -> int:
        return self.transform.shape[0]

    @property
    def context(self) -> int:
        return self.transform.shape[1] // self.settings.cepstra // 2

    def boundary_times(self, frames: np.ndarray) -> np.ndarray:
        """The time in seconds of the boundary before each frame."""
        return np.where(frames > 0, frames * self.settings.seconds_per_frame + self.settings.boundary_offset, 0.0)

    def __call__(self, cepstra: Cepstra, device: torch.device, speaker_transforms: Tensor | None = None) -> Tensor:
        """Features [N, dimension]. `speaker_transforms` is [speakers, dimension, dimension + 1]."""
        maps = torch.nn.functional.pad(self.transform, (0, 1))[None]
        chosen = np.zeros_like(cepstra.speakers)
        if speaker_transforms is not None:
            present, chosen = np.unique(cepstra.speakers, return_inverse=True)
            adapting = speaker_transforms[torch.from_numpy(present)].double()
            maps = torch.cat([adapting[..., :-1] @ self.transform, adapting[..., -1:]], 2)
        project = _project_on_cpu if device.type == "cpu" else _project_on_device
        return project(cepstra, maps.float(), chosen, self.context, device)


def _project_on_device(
    cepstra: Cepstra, maps: Tensor, chosen: np.ndarray, context: int, device: torch.device
) -> Tensor:
    lengths = np.diff(cepstra.offsets)
    utterance, time = expand(lengths)
    longest = int(lengths.max())
    frames = on_device(cepstra.frames, device)
    first, last = (on_device(edge, device)[:, None] for edge in (cepstra.offsets[:-1], cepstra.offsets[1:] - 1))
    rows = torch.minimum(torch.maximum(first + torch.arange(-context, longest + context, device=device), first), last)
    padded = frames.index_select(0, rows.flatten()).view(len(lengths), -1)
    spliced = padded.unfold(1, maps.shape[2] - 1, frames.shape[1])
    own = on_device(maps[torch.from_numpy(chosen)].transpose(1, 2).contiguous(), device)
    with exact_products(device):
        projected = torch.baddbmm(own.narrow(1, -1, 1), spliced, own.narrow(1, 0, own.shape[1] - 1))
    return projected.flatten(0, 1).index_select(0, on_device(utterance * longest + time, device))


def _project_on_cpu(cepstra: Cepstra, maps: Tensor, chosen: np.ndarray, context: int, device: torch.device) -> Tensor:
    count, dimension, width = maps.shape[0], maps.shape[1], maps.shape[2] - 1
    panels, depth = -(-dimension // LANES), width + width % 2
    layout = np.zeros((count, panels * LANES, depth + 1), np.float32)
    layout[:, :dimension, :width], layout[:, :dimension, depth] = (maps[..., :-1].numpy(), maps[..., -1].numpy())
    packed = aligned_zeros(layout.size).reshape(count, panels, depth + 1, LANES)
    packed[...] = layout.reshape(count, panels, LANES, depth + 1).swapaxes(2, 3)
    size = len(cepstra.frames) * dimension
    result = np.empty(size + (3 * dimension + LANES), np.float32)
    padded = np.zeros((np.diff(cepstra.offsets).max() + 2 * context + 5) * cepstra.frames.shape[1], np.float32)
    _project(cepstra.frames, cepstra.offsets, chosen.astype(np.int64), packed, context, dimension, padded, result)
    return torch.from_numpy(result[:size].reshape(-1, dimension))


@kernel
def _project(
    frames: np.ndarray,
    offsets: np.ndarray,
    chosen: np.ndarray,
    maps: np.ndarray,
    context: int,
    dimension: int,
    padded: np.ndarray,
    result: np.ndarray,
) -> None:
    """Stores may spill into later rows. The order of the loops overwrites each spill with the true value."""
    size, panels, depth = frames.shape[1], maps.shape[1], maps.shape[2] - 1
    for utterance in range(len(chosen)):
        first, length = offsets[utterance], offsets[utterance + 1] - offsets[utterance]
        for row in range(length + 2 * context):
            source = first + min(max(row - context, 0), length - 1)
            for column in range(size):
                padded[np.uint64(row * size + column)] = frames[np.uint64(source), np.uint64(column)]
        for time in range(0, length, 4):
            starts = (time * size, (time + 1) * size, (time + 2) * size, (time + 3) * size)
            for panel in range(panels - 1, -1, -1):
                at = (chosen[utterance] * panels + panel) * (depth + 1) * LANES
                bias = load(maps, at + depth * LANES)
                a, b, c, d = four_rows(padded, starts, maps, at, depth)
                out = (first + time) * dimension + panel * LANES
                store(result, out, a + bias)
                store(result, out + dimension, b + bias)
                store(result, out + 2 * dimension, c + bias)
                store(result, out + 3 * dimension, d + bias)
