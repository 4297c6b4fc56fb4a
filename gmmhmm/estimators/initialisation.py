"""Where EM starts the outputs that the user has not set. Frames are float64 [N, D] in standard units, on the CPU."""

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.discrete import nearest
from gmmhmm.estimators.settings import Settings
from gmmhmm.kernels.ragged import expand
from gmmhmm.statistics.kmeans import kmeans

_MOST_CLUSTERED = 5000  # frames that k-means looks at
_VARIANCE_FLOOR = 0.01  # as a share of the variance of all frames
_ROUNDING_VARIANCE = 1e-12  # a feature that varies less is constant


def rounded(frames: Tensor) -> Tensor:
    """The frames without their last digits, which depend on the user's units and would break ties in k-means."""
    return frames.float().double()


def kmeans_centres(frames: Tensor, count: int, generator: torch.Generator) -> Tensor:
    """Centres [count, D], with distances in units of each feature's deviation."""
    scales = _global_variances(frames).sqrt()
    chosen = torch.randperm(len(frames), generator=generator)[:_MOST_CLUSTERED]
    return kmeans(frames[chosen] / scales, count, generator) * scales


def nearest_centres(frames: Tensor, centres: Tensor) -> Tensor:
    """Each frame's centre [N], with distances in units of each feature's deviation."""
    scales = _global_variances(frames).sqrt()
    return nearest(frames / scales, centres / scales)


def initial_variances(frames: Tensor, means: Tensor) -> Tensor:
    """The same for each of `means` [..., D]: the variances of all frames about their nearest means."""
    centres = means.reshape(-1, frames.shape[1])
    residuals = frames - centres[nearest_centres(frames, centres)]
    within = torch.linalg.vector_norm(residuals, dim=0).square() / len(frames)
    return within.maximum(_VARIANCE_FLOOR * _global_variances(frames)).expand_as(means)


def initial_state_means(frames: Tensor, lengths: np.ndarray, settings: Settings, generator: torch.Generator) -> Tensor:
    """An HMM's means [S, n_mix, D], by k-means on each state's frames.

    An ergodic model's states take clusters of frames. A left-to-right model's take equal parts of each sequence.
    """
    states = settings.n_components
    if settings.topology == "ergodic":
        alignment = nearest_centres(frames, kmeans_centres(frames, states, generator))
    else:
        alignment = _equal_alignment(lengths, states)
    means = []
    for state in range(states):
        in_state = alignment == state
        state_frames = frames[in_state] if in_state.any() else frames
        means.append(kmeans_centres(state_frames, settings.n_mix, generator))
    return torch.stack(means)


def initial_symbol_probabilities(
    symbols: Tensor, lengths: np.ndarray, settings: Settings, generator: torch.Generator
) -> Tensor:
    """An HMM's discrete outputs [S, n_symbols], from add-one counts of `symbols` [N].

    An ergodic model's states differ only by noise. A left-to-right model's count equal parts of each sequence.
    """
    states, symbol_count = settings.n_components, settings.n_symbols
    assert symbol_count
    if settings.topology == "ergodic":
        noise = torch.rand(states, symbol_count, generator=generator, dtype=torch.float64)
        counts = noise * (1 + torch.bincount(symbols, minlength=symbol_count))
    else:
        cells = _equal_alignment(lengths, states) * symbol_count + symbols
        counts = 1 + torch.bincount(cells, minlength=states * symbol_count).view(states, symbol_count).double()
    return counts / counts.sum(1, keepdim=True)


def _equal_alignment(lengths: np.ndarray, states: int) -> Tensor:
    """Each frame's state in a flat start: lengths [4, 2] and 2 states give [0, 0, 1, 1, 0, 1]."""
    sequence, time = expand(lengths)
    return torch.from_numpy(time * states // lengths[sequence])


def _global_variances(frames: Tensor) -> Tensor:
    """A constant feature gets 1, so that it can be divided by."""
    variances = frames.var(0, unbiased=False)
    return variances.masked_fill(variances < _ROUNDING_VARIANCE, 1.0)
