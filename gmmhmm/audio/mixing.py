"""Several channels made into one."""

import numpy as np

# The power of the channels' sum over the sum of their powers is 2 for two that are equal, 1 for any that are
# unrelated, and 0 for two that are opposite, as when a microphone is wired the wrong way round.
_CANCELLING_RATIO = 0.5
_STRIDE = 7  # between the frames that are compared


def mixed(frames: np.ndarray) -> np.ndarray:
    """The mean of the channels of [frames, channels]. If they cancel, the first that is about as loud as any."""
    channels = frames.T
    if len(channels) == 1:
        return channels[0]
    with np.errstate(invalid="ignore", over="ignore"):  # the caller reports samples that are not finite
        total = sum(channels[1:], start=channels[0])
        powers = np.array([channel[::_STRIDE].var() for channel in channels])
        if total[::_STRIDE].var() < _CANCELLING_RATIO * powers.sum() and np.isfinite(total).all():
            return channels[np.argmax(powers >= powers.max() / 2)]
        return total / np.float32(len(channels))
