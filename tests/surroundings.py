"""What an untrimmed recording has around its speech."""

import numpy as np

from tests.toy import RATE

KINDS = ("zeros", "room tone", "hiss", "hum", "music")


def surrounding(kind, seconds, level, random):
    """Samples of one kind. The loud kinds have `level` as their root mean square."""
    time = np.arange(round(seconds * RATE)) / RATE
    if kind == "zeros" or not seconds:
        return 0 * time
    if kind == "room tone":
        return 0.01 * level * random.standard_normal(len(time))
    if kind == "hiss":
        samples = random.standard_normal(len(time))
    elif kind == "hum":
        samples = np.sin(2 * np.pi * 50 * time) + 0.3 * np.sin(2 * np.pi * 150 * time)
    else:  # plucked chords, two a second
        notes = 110 * 2 ** (random.integers(0, 24, (int(2 * seconds) + 1, 3)) / 12)
        hertz = notes[(2 * time).astype(int)]
        partials = (np.sin(2 * np.pi * number * hertz * time[:, None]).sum(1) / number for number in range(1, 9))
        samples = sum(partials) * np.exp(-3 * (time % 0.5)) + 0.02 * random.standard_normal(len(time))
    return level * samples / samples.std()


def surrounded(samples, kind, before, after, random):
    """With so many seconds of it on each side."""
    level = samples.std()
    return np.concatenate([surrounding(kind, before, level, random), samples, surrounding(kind, after, level, random)])
