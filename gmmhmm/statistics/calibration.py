"""A calibration from the errors of some boundaries: ridge regression under the absolute error."""

import numpy as np
import torch

from gmmhmm.acoustic.calibration import TERMS, BoundaryContexts, Calibration

# The fit is in milliseconds.
_RIDGE = 1.5  # so one boundary alone moves a coefficient by under a millisecond
_SMOOTHING_MS = 3.0  # errors below this count by their squares
_ITERATIONS = 100


def estimate_calibration(
    boundaries: BoundaryContexts, moves: np.ndarray, classes: np.ndarray, *, words_only: bool
) -> Calibration:
    """The one whose moves come nearest to `moves` [boundaries], in seconds. There must be a boundary."""
    contexts, rows = np.unique(boundaries.keys, return_inverse=True)
    index = torch.from_numpy(rows.reshape(boundaries.keys.shape))
    terms = torch.from_numpy(boundaries.terms)
    wanted_ms = torch.from_numpy(1000 * moves)
    # A context's curvature grows with its count. The optimiser's variables are scaled to even that out.
    scales = (_RIDGE + torch.bincount(index.flatten()).double()[:, None] / 10).rsqrt()
    variables = torch.zeros(len(contexts), TERMS, dtype=torch.float64, requires_grad=True)
    optimiser = torch.optim.LBFGS([variables], max_iter=_ITERATIONS, history_size=10, line_search_fn="strong_wolfe")

    def loss() -> torch.Tensor:
        optimiser.zero_grad()
        coefficients = scales * variables
        errors = (coefficients[index].sum(1) * terms).sum(1) - wanted_ms
        total = (errors.square() + _SMOOTHING_MS**2).sqrt().sum() + _RIDGE / 2 * coefficients.square().sum()
        total.backward()
        return total

    optimiser.step(loss)
    seconds = (scales * variables.detach() / 1000).float().numpy()
    return Calibration(classes, contexts, seconds, np.array(words_only))
