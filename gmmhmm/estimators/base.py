"""What the estimators share: their settings, their Gaussians as plain arrays, and the EM iteration."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np
import torch
from torch import Tensor

from gmmhmm import schema
from gmmhmm.acoustic.discrete import nearest
from gmmhmm.acoustic.full import FullGmm
from gmmhmm.acoustic.mixtures import DiagonalGmm, Mixtures
from gmmhmm.errors import UserError
from gmmhmm.statistics.kmeans import kmeans
from gmmhmm.statistics.settings import UpdateSettings
from gmmhmm.threads import parallel_map, using_threads

Result = TypeVar("Result")

_CELLS = 1 << 26  # frames times scores in one batch
_CPU_FRAMES = 12_000  # few enough to stay in the cache, and to share among threads
_CLUSTERED = 5000  # frames that k-means looks at, at most


@dataclass(frozen=True)
class Settings:
    n_components: int = schema.bounded(1, 1)
    covariance_type: Literal["diag", "full"] = "diag"
    n_iter: int = schema.bounded(100, 0)
    tol: float = 1e-4
    variance_floor: float = schema.bounded(1e-4, 0, 1)
    random_state: int = schema.bounded(0, 0)
    n_mix: int = schema.bounded(1, 1)
    n_symbols: int | None = schema.bounded(None, 1)
    topology: Literal["ergodic", "linear", "bakis"] = "ergodic"
    max_duration: int | None = schema.bounded(None, 1)


class Estimator:
    """Parameters are NumPy arrays. One that is set before `fit` is where EM starts."""

    def __init__(self, device: str | torch.device, **settings: Any) -> None:
        plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in settings.items()}
        self._settings, self._device = schema.build(Settings, plain), torch.device(device)
        self._generator = torch.Generator().manual_seed(self._settings.random_state)
        self._update = UpdateSettings(
            min_count=0.0,
            variance_floor=self._settings.variance_floor,
            variance_smoothing=0.0,
            weight_floor=1e-30,
            transition_floor=1e-30,
        )
        self.history_: list[float] = []  # the log-likelihood before each update of the latest fit
        self.converged_ = False

    def _batch_frames(self, scores: int) -> int:
        return min(_CPU_FRAMES, 1 + _CELLS // 64 // scores) if self._device.type == "cpu" else 1 + _CELLS // scores

    def _map(self, function: Callable[[Any], Result], batches: Iterable[Any]) -> list[Result]:
        """On the CPU's threads, but one at a time on a device."""
        return parallel_map(function, batches) if self._device.type == "cpu" else list(map(function, batches))

    def _iterate(self, step: Callable[[], float], samples: int) -> None:
        self.history_, self.converged_ = [], False
        while len(self.history_) < self._settings.n_iter and not self.converged_:
            with using_threads():
                self.history_.append(step())
            gain = self.history_[-1] - self.history_[-2] if len(self.history_) > 1 else np.inf
            self.converged_ = bool(gain / samples < self._settings.tol)

    def _sampler(self, n_samples: int, random_state: int | None) -> torch.Generator:
        if n_samples < 1:
            raise UserError(f"n_samples must be at least 1, not {n_samples}.")
        return self._generator if random_state is None else torch.Generator().manual_seed(int(random_state))

    def _parameter(self, name: str, *shape: int) -> Tensor:
        """A parameter as the user may have set it. A size of -1 may be any."""
        if getattr(self, name) is None:
            raise UserError(f"{name} is not set. Call fit first, or set every parameter.")
        value = getattr(self, name)
        value = value.detach().cpu().double() if isinstance(value, Tensor) else torch.from_numpy(np.array(value, float))
        if value.ndim != len(shape) or any(wanted not in (-1, size) for wanted, size in zip(shape, value.shape)):
            wanted = ", ".join("features" if size < 0 else str(size) for size in shape)
            raise UserError(f"{name} must have the shape [{wanted}], not {list(value.shape)}.")
        if not value.isfinite().all():
            raise UserError(f"{name} holds NaN or infinity.")
        return value

    def _probabilities(self, name: str, *shape: int) -> Tensor:
        value = self._parameter(name, *shape)
        if value.min() < 0 or (value.sum(-1) - 1).abs().max() > 1e-4:
            raise UserError(f"{name} must hold probabilities that sum to one along its last axis.")
        return value

    def _set_default(self, name: str, make: Callable[[], Tensor]) -> None:
        if getattr(self, name) is None:
            setattr(self, name, make().numpy().copy())

    def _centres(self, frames: Tensor, count: int) -> Tensor:
        """By k-means, in units of each feature's deviation."""
        scales = _variances(frames).sqrt()
        chosen = frames[torch.randperm(len(frames), generator=self._generator)[:_CLUSTERED]]
        return kmeans(chosen / scales, count, self._generator) * scales

    def _clusters(self, frames: Tensor, centres: Tensor) -> Tensor:
        scales = _variances(frames).sqrt()
        return nearest(frames / scales, centres / scales)

    def _start_covariances(self, frames: Tensor, means: Tensor) -> Tensor:
        """For every Gaussian, the spread of all frames about their nearest means."""
        flat = means.reshape(-1, frames.shape[1])
        within = (frames - flat[self._clusters(frames, flat)]).square().mean(0)
        variances = within.maximum(0.01 * _variances(frames)).expand_as(means)
        return variances if self._settings.covariance_type == "diag" else torch.diag_embed(variances)

    def _mixtures(self, weights: Tensor, covariances: str, shape: tuple[int, ...], dimension: int) -> Mixtures:
        """`weights` is [pdfs, Gaussians in each]; `shape` is how the user's arrays count the Gaussians."""
        means = self._parameter("means_", *shape, dimension).flatten(0, -2)
        common = (torch.full((len(weights),), weights.shape[1]), weights.flatten().clamp(min=1e-300), means)
        dimension = means.shape[1]
        if self._settings.covariance_type == "diag":
            variances = self._parameter(covariances, *shape, dimension).flatten(0, -2)
            if variances.min() <= 0:
                raise UserError(f"{covariances} must be above zero.")
            return DiagonalGmm(*common, variances)
        matrices = self._parameter(covariances, *shape, dimension, dimension).flatten(0, -3)
        factors, failed = torch.linalg.cholesky_ex(matrices)
        if failed.any() or not torch.allclose(matrices, matrices.transpose(1, 2)):
            raise UserError(f"{covariances} must be symmetric and positive definite.")
        return FullGmm(*common, factors)


def _variances(frames: Tensor) -> Tensor:
    variances = frames.var(0, unbiased=False)
    return variances.masked_fill(variances == 0, 1.0)


def covariances_of(mixtures: Mixtures) -> Tensor:
    if isinstance(mixtures, DiagonalGmm):
        return mixtures.variances
    assert isinstance(mixtures, FullGmm)
    return mixtures.factors @ mixtures.factors.transpose(1, 2)
