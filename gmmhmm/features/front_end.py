"""Deltas, LDA, MLLT and speaker transforms, which all come to one affine map of spliced cepstra."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from gmmhmm.features import projection, timeline
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.kernels.ragged import offsets_of


@dataclass(frozen=True)
class Cepstra:
    """A batch of normalised cepstra on the host."""

    frames: np.ndarray  # [N, cepstra]: the utterances end to end
    offsets: np.ndarray  # [B + 1]
    speakers: np.ndarray  # [B]: rows of the speaker transforms

    @classmethod
    def of_one_speaker(cls, utterances: Sequence[np.ndarray]) -> "Cepstra":
        """A batch of utterances, each [frames, cepstra], that all belong to speaker 0."""
        return cls(
            frames=np.concatenate(utterances),
            offsets=offsets_of([len(frames) for frames in utterances]),
            speakers=np.zeros(len(utterances), np.int64),
        )


@dataclass(frozen=True, eq=False)
class FrontEnd:
    """How cepstra are computed, and the linear map from a window of them to one feature vector."""

    settings: FeatureSettings
    transform: Tensor  # float64 [dimension, frames spliced * cepstra]

    @classmethod
    def with_deltas(cls, settings: FeatureSettings) -> "FrontEnd":
        """The front end whose features are the cepstra, then their deltas of each order."""
        filters = _delta_filters(settings.delta_order, settings.delta_window)
        return cls(settings, torch.from_numpy(np.kron(filters, np.eye(settings.cepstra))))

    @classmethod
    def spliced(cls, settings: FeatureSettings, context: int) -> "FrontEnd":
        """The front end whose features are each frame's cepstra amid those of `context` frames on either side."""
        return cls(settings, torch.eye((2 * context + 1) * settings.cepstra, dtype=torch.float64))

    def followed_by(self, matrix: Tensor) -> "FrontEnd":
        """This front end with its features multiplied by a float64 `matrix` [new dimension, dimension]."""
        return replace(self, transform=matrix @ self.transform)

    @property
    def dimension(self) -> int:
        return self.transform.shape[0]

    @property
    def context(self) -> int:
        """Frames spliced on each side."""
        frames_spliced = self.transform.shape[1] // self.settings.cepstra
        return frames_spliced // 2

    def boundary_times(self, frames: np.ndarray) -> np.ndarray:
        """The time in seconds of the boundary before each frame. That before the first is 0."""
        return timeline.boundary_times(frames, self.settings)

    def __call__(
        self, cepstra: Cepstra, device: torch.device, speaker_transforms: Tensor | None = None, *, dense: bool = False
    ) -> Tensor:
        """Features [N, dimension] on `device`. `speaker_transforms` is [speakers, dimension, dimension + 1].

        With `dense`, the CPU computes them as a GPU does.
        """
        if speaker_transforms is None:
            maps = torch.nn.functional.pad(self.transform, (0, 1))[None]  # with a bias of zero
            map_indices = np.zeros_like(cepstra.speakers)
        else:
            speakers, map_indices = np.unique(cepstra.speakers, return_inverse=True)
            transforms = speaker_transforms[torch.from_numpy(speakers)].double()
            matrices, biases = transforms[..., :-1], transforms[..., -1:]
            maps = torch.cat([matrices @ self.transform, biases], dim=2)
        project = projection.project_with_torch if dense or device.type != "cpu" else projection.project_with_numba
        return project(cepstra.frames, cepstra.offsets, maps.float(), map_indices, self.context, device)


def _delta_filters(order: int, window: int) -> np.ndarray:
    """[order + 1, frames spliced]: row n weights the frames around one to give its delta of order n.

    >>> _delta_filters(order=2, window=1).tolist()
    [[0.0, 0.0, 1.0, 0.0, 0.0], [0.0, -0.5, 0.0, 0.5, 0.0], [0.25, 0.0, -0.5, 0.0, 0.25]]
    """
    lags = np.arange(-window, window + 1, dtype=np.float64)
    regression = lags / (lags**2).sum()
    filters = [np.ones(1)]
    for _ in range(order):
        filters.append(np.convolve(filters[-1], regression))
    longest = len(filters[-1])
    return np.stack([np.pad(taps, (longest - len(taps)) // 2) for taps in filters])
