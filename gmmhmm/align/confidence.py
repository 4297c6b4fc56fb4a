"""How sure an alignment is of each word and phone."""

import numpy as np

from gmmhmm.kernels.ragged import run_means
from gmmhmm.search.trellis.banded import Cells

POSTERIOR_SCALE = 0.1  # frames are far from independent, so raw posteriors are nearly all 0 or 1
MIN_POSTERIOR = 0.01

# A frame's fit is its log-likelihood less the background's. A logistic curve turns the mean fit into a probability.
_SLOPE = 1.0
_MIDPOINT = -1.0
_FIT_RANGE = (-15.0, 4.0)  # of one frame, so that a few cannot speak for the whole


def agreement(soft: Cells, keys: np.ndarray, path: np.ndarray) -> np.ndarray:
    """At each frame, the posterior of the states that have the same key as the best path's.

    `keys` is by state, such as each state's word. `path` is the best state of each frame.
    """
    agrees = keys[soft.states] == keys[path[soft.frames]]
    return np.bincount(soft.frames[agrees], weights=soft.weights[agrees], minlength=len(path)).clip(max=1)


def confidences(fit: np.ndarray, posterior: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For each run of frames between `edges`: how well it sounds like its label, times how surely it lies there."""
    mean_fit = run_means(fit.clip(*_FIT_RANGE), edges)
    plausibility = 1 / (1 + np.exp(-_SLOPE * (mean_fit - _MIDPOINT)))
    return plausibility * run_means(posterior, edges)
