"""How sure an alignment is of each word and phone."""

import numpy as np

from gmmhmm.kernels.ragged import run_means
from gmmhmm.search.trellis.banded import Cells

POSTERIOR_SCALE = 0.1  # frames are far from independent, so raw posteriors are nearly all 0 or 1

# A logistic curve over the mean fit, in nats a frame above the background.
_SLOPE, _MIDPOINT = 1.0, -1.0
_WORST_FIT, _BEST_FIT = -15.0, 4.0  # of one frame, so that a few cannot speak for the whole


def agreement(soft: Cells, keys: np.ndarray, path: np.ndarray) -> np.ndarray:
    """At each frame, the posterior of the states that have the same key as the best path's."""
    same = keys[soft.states] == keys[path[soft.frames]]
    return np.bincount(soft.frames[same], soft.weights[same], len(path)).clip(max=1)


def confidences(fit: np.ndarray, posterior: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For each run of frames: how well it sounds like its label, times how surely it lies there."""
    plausibility = 1 / (1 + np.exp(-_SLOPE * (run_means(fit.clip(_WORST_FIT, _BEST_FIT), edges) - _MIDPOINT)))
    return plausibility * run_means(posterior, edges)
