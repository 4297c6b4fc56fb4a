"""What the estimators share: their settings, their parameters as plain arrays, and the EM iteration."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np
import torch
from torch import Tensor

from gmmhmm import schema
from gmmhmm.acoustic.full import FullGmm
from gmmhmm.acoustic.mixtures import DiagonalGmm, Mixtures
from gmmhmm.errors import UserError
from gmmhmm.statistics.settings import UpdateSettings
from gmmhmm.threads import parallel_map, using_threads

Item = TypeVar("Item")
Result = TypeVar("Result")

CovarianceType = Literal["diag", "full"]
TopologyName = Literal["ergodic", "linear", "bakis"]

DEFAULT_DEVICE = "cpu"
ANY_SIZE = -1  # in the shape that a parameter must have

# The size of one batch. A cell is one Gaussian's score at one frame.
_DEVICE_CELLS = 1 << 26
_CPU_CELLS = 1 << 20
_CPU_FRAMES = 12_000  # few enough to stay in the cache, and to share among threads

_NO_FLOOR = 1e-30  # the least that `UpdateSettings` allows
_LEAST_WEIGHT = 1e-300  # keeps its logarithm finite
_SUM_TOLERANCE = 1e-4  # of probabilities that the user has set


@dataclass(frozen=True)
class Settings:
    """The defaults and the bounds of the constructors' arguments. The docstring of `HMM` says what each means."""

    n_components: int = schema.bounded(1, least=1)
    covariance_type: CovarianceType = "diag"
    n_iter: int = schema.bounded(100, least=0)
    tol: float = 1e-4
    variance_floor: float = schema.bounded(1e-4, least=0, most=1)
    random_state: int = schema.bounded(0, least=0)
    n_mix: int = schema.bounded(1, least=1)
    n_symbols: int | None = schema.bounded(None, least=1)
    topology: TopologyName = "ergodic"
    max_duration: int | None = schema.bounded(None, least=1)


class Estimator:
    """The base of `HMM` and `GMM`. Parameters are NumPy arrays, and one that is set before `fit` is where EM starts.

    Users may set them at any time, so every call checks them anew.
    """

    def __init__(self, device: str | torch.device, **settings: object) -> None:
        plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in settings.items()}
        self._settings = schema.build(Settings, plain)
        self._device = torch.device(device)
        self._generator = torch.Generator().manual_seed(self._settings.random_state)
        # Plain maximum likelihood, without the smoothing that speech models get.
        self._update = UpdateSettings(
            min_count=0.0,
            variance_floor=self._settings.variance_floor,
            variance_smoothing=0.0,
            weight_floor=_NO_FLOOR,
            transition_floor=_NO_FLOOR,
        )
        self.history_: list[float] = []
        self.converged_ = False

    def _batch_frames(self, gaussians: int) -> int:
        """How many frames to score at once."""
        if self._device.type == "cpu":
            return min(_CPU_FRAMES, 1 + _CPU_CELLS // gaussians)
        return 1 + _DEVICE_CELLS // gaussians

    def _map(self, function: Callable[[Item], Result], batches: Iterable[Item]) -> list[Result]:
        """On the CPU's threads, but one at a time on a device."""
        if self._device.type == "cpu":
            return parallel_map(function, batches)
        return [function(batch) for batch in batches]

    def _iterate(self, step: Callable[[], float], samples: int) -> None:
        """Run EM. `step` updates the parameters, and returns the log-likelihood under the old ones."""
        self.history_ = []
        self.converged_ = False
        while len(self.history_) < self._settings.n_iter and not self.converged_:
            with using_threads():
                self.history_.append(step())
            if len(self.history_) > 1:
                gain = self.history_[-1] - self.history_[-2]
                self.converged_ = bool(gain / samples < self._settings.tol)

    def _sampling_generator(self, n_samples: int, random_state: int | None) -> torch.Generator:
        """The generator for a call of `sample`, once its arguments are checked."""
        if n_samples < 1:
            raise UserError(f"n_samples must be at least 1, not {n_samples}.")
        if random_state is None:
            return self._generator
        return torch.Generator().manual_seed(int(random_state))

    def _parameter(self, name: str, *shape: int) -> Tensor:
        """The attribute `name`, in whatever form the user set it, as a checked float64 tensor on the CPU."""
        given = getattr(self, name)
        if given is None:
            raise UserError(f"{name} is not set. Call fit first, or set every parameter.")
        value = given.detach().cpu().double() if isinstance(given, Tensor) else torch.from_numpy(np.array(given, float))
        sizes_fit = all(wanted in (ANY_SIZE, size) for wanted, size in zip(shape, value.shape))
        if value.ndim != len(shape) or not sizes_fit:
            wanted = ", ".join("features" if size == ANY_SIZE else str(size) for size in shape)
            raise UserError(f"{name} must have the shape [{wanted}], not {list(value.shape)}.")
        if not value.isfinite().all():
            raise UserError(f"{name} holds NaN or infinity.")
        return value

    def _probabilities(self, name: str, *shape: int) -> Tensor:
        """A parameter whose last axis holds distributions."""
        value = self._parameter(name, *shape)
        if value.min() < 0 or (value.sum(-1) - 1).abs().max() > _SUM_TOLERANCE:
            raise UserError(f"{name} must hold probabilities that sum to one along its last axis.")
        return value

    def _set_default(self, name: str, make: Callable[[], Tensor]) -> None:
        """Set a parameter unless the user has. Only then is `make` called, since it may draw random numbers."""
        if getattr(self, name) is None:
            setattr(self, name, make().numpy().copy())

    def _mixtures(self, weights: Tensor, covariances_name: str, shape: tuple[int, ...], dimension: int) -> Mixtures:
        """The Gaussians of `means_` and of the attribute `covariances_name`.

        `weights` is [pdfs, Gaussians in each]. `shape` is how the user's arrays count the Gaussians.
        """
        pdf_count, size = weights.shape
        sizes = torch.full((pdf_count,), size)
        weights = weights.flatten().clamp(min=_LEAST_WEIGHT)
        means = self._parameter("means_", *shape, dimension).flatten(0, -2)
        dimension = means.shape[1]  # it may have been ANY_SIZE

        if self._settings.covariance_type == "diag":
            variances = self._parameter(covariances_name, *shape, dimension).flatten(0, -2)
            if variances.min() <= 0:
                raise UserError(f"{covariances_name} must be above zero.")
            return DiagonalGmm(sizes, weights, means, variances)

        matrices = self._parameter(covariances_name, *shape, dimension, dimension).flatten(0, -3)
        factors, failed = torch.linalg.cholesky_ex(matrices)
        if failed.any() or not torch.allclose(matrices, matrices.transpose(1, 2)):
            raise UserError(f"{covariances_name} must be symmetric and positive definite.")
        return FullGmm(sizes, weights, means, factors)


def covariances_of(mixtures: Mixtures) -> Tensor:
    """Variances [Gaussians, D], or full covariances [Gaussians, D, D]."""
    if isinstance(mixtures, DiagonalGmm):
        return mixtures.variances
    assert isinstance(mixtures, FullGmm)
    return mixtures.factors @ mixtures.factors.transpose(1, 2)
