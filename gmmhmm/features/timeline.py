"""Where the frames that were kept of a recording lie on its own clock."""

from dataclasses import dataclass

import numpy as np

from gmmhmm.features.settings import FeatureSettings
from gmmhmm.kernels.windows import true_runs
from gmmhmm.lazy import cached_property


def boundary_times(frames: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """The time in seconds of the boundary before each frame. That before the first is 0."""
    times = frames * settings.seconds_per_frame + settings.boundary_offset
    return np.where(frames > 0, times, 0.0)


@dataclass(frozen=True, eq=False)
class Timeline:
    """Searches see the kept frames end to end, and count their boundaries from 0 to the number of them.

    At a cut, one such boundary is two times. Of six frames with 2 and 3 left out, what ends at boundary 2 ends before
    frame 2, and what starts there starts at frame 4.
    """

    is_kept: np.ndarray  # bool [frames of the recording]
    duration: float  # of the recording
    settings: FeatureSettings

    @cached_property
    def kept(self) -> np.ndarray:
        """The recording's number of each kept frame."""
        return np.flatnonzero(self.is_kept)

    @property
    def is_whole(self) -> bool:
        return len(self.kept) == len(self.is_kept)

    def starts(self, boundaries: np.ndarray) -> np.ndarray:
        """The time of each boundary, for something that starts at it."""
        return self._seconds(np.append(self.kept, self.kept[-1] + 1)[boundaries])

    def ends(self, boundaries: np.ndarray) -> np.ndarray:
        """The time of each boundary, for something that ends at it."""
        return self._seconds(np.append(self.kept[0], self.kept + 1)[boundaries])

    def boundaries(self, uncut_times: np.ndarray) -> np.ndarray:
        """The boundaries that a search gave these times, since it took the kept frames for a recording."""
        frames = (uncut_times - self.settings.boundary_offset) / self.settings.seconds_per_frame
        return np.where(uncut_times > 0, frames.round(), 0).astype(np.int64).clip(0, len(self.kept))

    def left_out(self) -> list[tuple[float, float]]:
        """The start and end of each cut, in seconds."""
        edges = [self._seconds(np.array([cut.start, cut.stop])) for cut in true_runs(~self.is_kept)]
        return [(float(start), float(end)) for start, end in edges]

    def spans_cut(self, frames: slice) -> bool:
        """Whether anything was left out between the first and the last of these kept frames."""
        return bool(self.kept[frames.stop - 1] - self.kept[frames.start] >= frames.stop - frames.start)

    def _seconds(self, frames: np.ndarray) -> np.ndarray:
        """Of the boundary before each of the recording's frames. The first and the last are the ends of the audio."""
        times = np.where(frames == len(self.is_kept), self.duration, boundary_times(frames, self.settings))
        return np.minimum(times.round(6), self.duration)
