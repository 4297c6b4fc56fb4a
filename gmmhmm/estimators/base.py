"""What the estimators share: their settings, their parameters as plain arrays, and the EM iteration."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, ClassVar, TypeVar

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.full import FullGmm
from gmmhmm.acoustic.mixtures import DiagonalGmm, Mixtures
from gmmhmm.errors import UserError
from gmmhmm.estimators.initialisation import initial_variances, rounded
from gmmhmm.estimators.protocol import ScikitLearnProtocol
from gmmhmm.estimators.randomness import RandomState, SeededStream, new_generator
from gmmhmm.estimators.settings import Settings, read_settings  # old pickles look for `Settings` here
from gmmhmm.estimators.units import StandardUnits
from gmmhmm.lazy import cached_property
from gmmhmm.statistics.settings import UpdateSettings
from gmmhmm.threads import parallel_map, using_threads

Item = TypeVar("Item")
Result = TypeVar("Result")


DEFAULT_DEVICE = "cpu"
ANY_SIZE = -1  # in the shape that a parameter must have

# The size of one batch. A cell is one Gaussian's score at one frame.
_DEVICE_CELLS = 1 << 26
_CPU_CELLS = 1 << 20
_CPU_FRAMES = 12_000  # few enough to stay in the cache, and to share among threads

_NO_FLOOR = 1e-30  # the least that `UpdateSettings` allows
_LEAST_WEIGHT = 1e-300  # keeps its logarithm finite
_SUM_TOLERANCE = 1e-4  # of probabilities that the user has set
_SYMMETRY_TOLERANCE = 1e-5  # of correlations that the user has set

# The settings that decide where EM starts. Once one has changed, `fit` cannot go on from an earlier fit.
_START_SETTINGS = ("n_components", "covariance_type", "n_mix", "n_symbols", "topology", "max_duration", "random_state")


@dataclass(frozen=True, eq=False)
class LatestFit:
    """What it takes to undo a fit, and any that it went on from. Parameters are copies, by name."""

    settings: Settings
    given: dict[str, np.ndarray | None]  # what the user had set
    fitted: dict[str, np.ndarray | None]


class Estimator(ScikitLearnProtocol, ABC):
    """The base of `HMM` and `GMM`. Parameters are NumPy arrays, and one that is set before `fit` is where EM starts.

    Users may set parameters and settings at any time, so every call checks them anew.
    """

    _PARAMETERS: ClassVar[tuple[str, ...]]
    _COVARIANCES: ClassVar[str]  # the parameter that holds them

    random_state: RandomState
    device: str | torch.device

    # scikit-learn wants nothing that is fitted among an instance's attributes before `fit`, so these are the class's.
    means_: np.ndarray | None = None
    converged_ = False
    _stream: SeededStream | None = None
    _latest_fit: LatestFit | None = None

    def __init__(self, **settings: object) -> None:
        for name, value in settings.items():
            setattr(self, name, value)
        _ = self._settings, self._device  # which raise for a bad setting

    @cached_property
    def history_(self) -> list[float]:
        """The log-likelihood before each update of the latest `fit`."""
        return []

    @property
    def n_features_in_(self) -> int:
        """The number of features that X must have. Until the parameters are known, there is no such attribute."""
        if not self.__sklearn_is_fitted__():
            raise AttributeError(f"This {type(self).__name__} has no n_features_in_ until it is fitted.")
        if self._settings.n_symbols:
            return 1
        assert self.means_ is not None
        return np.shape(self.means_)[-1]

    def __sklearn_is_fitted__(self) -> bool:
        """Whether the parameters are all there, from `fit` or from the user."""
        return all(getattr(self, name) is not None for name in self._needed_parameters())

    @abstractmethod
    def _needed_parameters(self) -> Iterable[str]:
        """Those of `_PARAMETERS` that a model with the present settings has."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_settings" in state:
            self._migrate_first_release()

    def _migrate_first_release(self) -> None:
        """That release kept its settings in private records, and ignored attributes of their names."""
        state = vars(self)
        settings = state.pop("_settings")
        del state["_update"]
        # A user's subclass may have a constructor of other arguments.
        released_class = next(base for base in type(self).__mro__ if Estimator in base.__bases__)
        assert issubclass(released_class, Estimator)
        arguments = vars(settings) | {"device": str(state.pop("_device"))}
        for name in released_class._defaults():
            state[name] = arguments[name]
        self._stream = SeededStream(settings.random_state, state.pop("_generator"))
        if self.history_:
            self._latest_fit = LatestFit(settings, dict.fromkeys(self._PARAMETERS), fitted=self._copy_parameters())

    @property
    def _settings(self) -> Settings:
        """The settings as they are now, checked."""
        return read_settings(self)

    @property
    def _device(self) -> torch.device:
        return torch.device(self.device)

    @property
    def _update(self) -> UpdateSettings:
        """Plain maximum likelihood, without the smoothing that speech models get."""
        return UpdateSettings(
            min_count=0.0,
            variance_floor=self._settings.variance_floor,
            variance_smoothing=0.0,
            weight_floor=_NO_FLOOR,
            transition_floor=_NO_FLOOR,
        )

    def _generator(self) -> torch.Generator:
        """The source of one call's random numbers. That of a seed goes on from call to call."""
        seed = self._settings.random_state
        if seed is None:
            return new_generator(self.random_state)
        if self._stream is None or self._stream.seed != seed:
            self._stream = SeededStream(seed, new_generator(seed))
        return self._stream.generator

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

    def _run_em(self, steps: Iterator[float], samples: int, initialise: Callable[[], None]) -> None:
        """Set the parameters that are missing, then iterate.

        Each of `steps` updates the parameters, and yields the log-likelihood under the old ones.
        """
        settings = self._settings
        given = self._given_parameters()
        if self._latest_fit and not _start_alike(self._latest_fit.settings, settings):
            for name, value in given.items():
                setattr(self, name, value)
            self._stream = None
        self.history_ = []
        self.converged_ = False
        try:
            initialise()
            with using_threads():
                for log_likelihood in islice(steps, settings.n_iter):
                    self.history_.append(log_likelihood)
                    self.converged_ = _has_converged(self.history_, least_gain=settings.tol * samples)
                    if self.converged_:
                        break
        finally:
            self._latest_fit = LatestFit(settings, given, fitted=self._copy_parameters())

    def _given_parameters(self) -> dict[str, np.ndarray | None]:
        """The parameters as the user last set them, without what `fit` has made of them."""
        given = self._copy_parameters()
        if self._latest_fit is None:
            return given
        for name, fitted in self._latest_fit.fitted.items():
            present = given[name]
            if present is not None and fitted is not None and np.array_equal(present, fitted):
                given[name] = self._latest_fit.given[name]
        return given

    def _copy_parameters(self) -> dict[str, np.ndarray | None]:
        values = {name: getattr(self, name) for name in self._PARAMETERS}
        return {name: None if value is None else _as_tensor(value).numpy().copy() for name, value in values.items()}

    def _sampling_generator(self, n_samples: int, random_state: RandomState) -> torch.Generator:
        """The generator for a call of `sample`, once its arguments are checked."""
        if n_samples < 1:
            raise UserError(f"n_samples must be at least 1, not {n_samples}.")
        return self._generator() if random_state is None else new_generator(random_state)

    def _means(self, shape: tuple[int, ...], dimension: int) -> Tensor:
        """`means_`, checked against the settings' `shape` and the `dimension` of X, which may be ANY_SIZE."""
        means = self._parameter("means_", *shape, ANY_SIZE)
        known = means.shape[-1]
        if dimension not in (ANY_SIZE, known):
            raise UserError(
                f"X has {dimension} features, but {type(self).__name__} is expecting {known} features as input. "
                f"For this X, means_ must have the shape {[*shape, dimension]}. Use a new estimator for other features."
            )
        return means

    def _parameter(self, name: str, *shape: int) -> Tensor:
        """The attribute `name`, in whatever form the user set it, as a checked float64 tensor on the CPU."""
        given = getattr(self, name)
        if given is None:
            raise UserError(f"{name} is not set. Call fit first, or set every parameter.")
        value = _as_tensor(given)
        sizes_fit = all(wanted in (ANY_SIZE, size) for wanted, size in zip(shape, value.shape))
        if value.ndim != len(shape) or not sizes_fit:
            wanted = ", ".join("features" if size == ANY_SIZE else str(size) for size in shape)
            raise UserError(
                f"{name} must have the shape [{wanted}], not {list(value.shape)}. "
                "Call fit if the settings have changed. If you set it yourself, set it anew or to None."
            )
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

    def _mixtures(self, weights: Tensor, shape: tuple[int, ...], dimension: int) -> Mixtures:
        """The Gaussians of the parameters, in the user's units.

        `weights` is [pdfs, Gaussians in each]. `shape` is how the user's arrays count the Gaussians.
        """
        pdf_count, size = weights.shape
        sizes = torch.full((pdf_count,), size)
        weights = weights.flatten().clamp(min=_LEAST_WEIGHT)
        means = self._means(shape, dimension).flatten(0, -2)
        dimension = means.shape[1]  # it may have been ANY_SIZE

        if self._settings.covariance_type == "diag":
            variances = self._parameter(self._COVARIANCES, *shape, dimension).flatten(0, -2)
            if variances.min() <= 0:
                raise UserError(f"{self._COVARIANCES} must be above zero.")
            return DiagonalGmm(sizes, weights, means, variances)

        matrices = self._parameter(self._COVARIANCES, *shape, dimension, dimension).flatten(0, -3)
        factors, failed = torch.linalg.cholesky_ex(matrices)
        if failed.any() or not _are_symmetric(matrices):
            raise UserError(f"{self._COVARIANCES} must be symmetric and positive definite.")
        return FullGmm(sizes, weights, means, factors)

    def _store_gaussians(self, gmm: Mixtures, shape: tuple[int, ...]) -> None:
        """Set the means and covariances. `shape` is how the user's arrays count the Gaussians."""
        covariances = _covariances_of(gmm)
        self.means_ = gmm.means.reshape(*shape, gmm.dimension).numpy()
        setattr(self, self._COVARIANCES, covariances.reshape(*shape, *covariances.shape[1:]).numpy())

    def _initialise_gaussians(
        self, frames: Tensor, units: StandardUnits, shape: tuple[int, ...], find_means: Callable[[Tensor], Tensor]
    ) -> None:
        """Set the means and covariances that the user has not. `frames` and `find_means` are in `units`."""
        if self.means_ is None:
            means = find_means(rounded(frames.cpu())).view(*shape, -1)
            self.means_ = (units.origin + units.scale * means).numpy()
        else:
            means = (self._means(shape, frames.shape[1]) - units.origin) / units.scale
        if getattr(self, self._COVARIANCES) is None:
            variances = initial_variances(frames.cpu(), means) * units.scale.square()
            covariances = variances if self._settings.covariance_type == "diag" else torch.diag_embed(variances)
            setattr(self, self._COVARIANCES, covariances.numpy())


def akaike_criterion(log_likelihood: float, parameters: int) -> float:
    """AIC, for a model with this many free parameters."""
    return 2 * parameters - 2 * log_likelihood


def bayesian_criterion(log_likelihood: float, parameters: int, samples: int) -> float:
    """BIC, for a model with this many free parameters."""
    return parameters * math.log(samples) - 2 * log_likelihood


def _start_alike(first: Settings, second: Settings) -> bool:
    return all(getattr(first, name) == getattr(second, name) for name in _START_SETTINGS)


def _has_converged(history: list[float], least_gain: float) -> bool:
    if len(history) < 2:
        return False
    gain = history[-1] - history[-2]
    # The first update loses likelihood if it raises the user's variances to the floor, which is no convergence.
    is_first_update = len(history) == 2
    return (abs(gain) if is_first_update else gain) < least_gain


def _as_tensor(parameter: Any) -> Tensor:
    if isinstance(parameter, Tensor):
        return parameter.detach().cpu().double()
    return torch.from_numpy(np.array(parameter, float))


def _are_symmetric(covariances: Tensor) -> bool:
    """Judged by the correlations, which have no units."""
    deviations = covariances.diagonal(dim1=1, dim2=2).sqrt()
    correlations = covariances / (deviations[:, :, None] * deviations[:, None])
    return bool((correlations - correlations.transpose(1, 2)).abs().max() <= _SYMMETRY_TOLERANCE)


def _covariances_of(mixtures: Mixtures) -> Tensor:
    """Variances [Gaussians, D], or full covariances [Gaussians, D, D]."""
    if isinstance(mixtures, DiagonalGmm):
        return mixtures.variances
    assert isinstance(mixtures, FullGmm)
    return mixtures.factors @ mixtures.factors.transpose(1, 2)
