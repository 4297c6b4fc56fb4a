"""Recordings with nothing in them."""

import numpy as np

# Reasons to skip an utterance.
SILENT = "the audio is silent; check the recording, and which of its channels was used"
STEADY = "the audio is silent but for a steady noise; check the recording, or turn trim off if there is speech in it"


def is_silent(samples: np.ndarray) -> bool:
    """Whether the samples are all the same. A few of them usually settle that."""
    return not np.ptp(samples[::1009]) and not np.ptp(samples)
