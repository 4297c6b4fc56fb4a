"""How loud each channel of a recording is, from moment to moment."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gmmhmm.audio.streams import open_stream

STEP_SECONDS = 0.1
_FLOOR = 1e-10  # the power that stands for digital silence


class Levels(NamedTuple):
    times: np.ndarray  # [steps], the middle of each in seconds
    decibels: np.ndarray  # [steps, channels]


def levels_around(path: Path, moments: Iterable[float], reach: float) -> Levels | None:
    """Of the steps within `reach` seconds of any of `moments`. None, at the cost of a header, for a mono file."""
    with open_stream(path, None, str(path)) as stream:
        step_frames = round(STEP_SECONDS * stream.rate)
        if stream.channels == 1 or not step_frames:
            return None
        step_seconds = step_frames / stream.rate
        steps: set[int] = set()
        for moment in moments:
            first = max(math.floor((moment - reach) / step_seconds), 0)
            steps.update(range(first, min(math.ceil((moment + reach) / step_seconds), stream.frames // step_frames)))
        powers = {}
        for step in sorted(steps):
            if step - 1 not in steps:
                stream.seek(step * step_frames)
            frames = stream.read(step_frames)
            if len(frames) and np.isfinite(frames).all():
                powers[step] = np.ascontiguousarray(frames.T).var(axis=1, dtype=np.float64)
    if not powers:
        return None
    times = (np.array(list(powers)) + 0.5) * step_seconds
    return Levels(times, 10 * np.log10(np.array(list(powers.values())) + _FLOOR))
