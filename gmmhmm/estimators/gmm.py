"""A Gaussian mixture for static patterns."""

from collections.abc import Iterator
from functools import reduce
from operator import add

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import Mixtures
from gmmhmm.estimators.base import ANY_SIZE, DEFAULT_DEVICE, Estimator, akaike_criterion, bayesian_criterion
from gmmhmm.estimators.initialisation import kmeans_centres
from gmmhmm.estimators.randomness import RandomState
from gmmhmm.estimators.sequences import Array, Samples, as_matrix
from gmmhmm.estimators.settings import CovarianceType, Settings
from gmmhmm.estimators.units import StandardUnits, component_scores, standardised
from gmmhmm.statistics import outputs
from gmmhmm.statistics.occupancy import DenseOccupancy


class GMM(Estimator):
    """A mixture of K Gaussians over D features, fitted by EM.

    X is [samples, D], or [samples] for one feature. Results for each sample are tensors if X is a tensor, and
    otherwise NumPy arrays. Every method raises `UserError` if X is empty or holds anything but finite numbers,
    or if a parameter that it needs is unset, invalid, or of a shape that does not suit X.

    Args:
        n_components: K, the number of Gaussians.
        covariance_type, n_iter, tol, variance_floor, random_state, device: as for `HMM`, except that covariances
            are full by default.

    Attributes:
        weights_: [K].
        means_: [K, D].
        covariances_: [K, D, D], or [K, D] if they are diagonal.
        history_, converged_, n_features_in_: as for `HMM`.

    Raises:
        UserError: if an argument is of the wrong type or out of range.
    """

    _PARAMETERS = ("weights_", "means_", "covariances_")
    _COVARIANCES = "covariances_"

    weights_: np.ndarray | None = None
    covariances_: np.ndarray | None = None

    def __init__(
        self,
        n_components: int = Settings.n_components,
        covariance_type: CovarianceType = "full",
        *,
        n_iter: int = Settings.n_iter,
        tol: float = Settings.tol,
        variance_floor: float = Settings.variance_floor,
        random_state: RandomState = Settings.random_state,
        device: str | torch.device = DEFAULT_DEVICE,
    ) -> None:
        super().__init__(
            n_components=n_components,
            covariance_type=covariance_type,
            n_iter=n_iter,
            tol=tol,
            variance_floor=variance_floor,
            random_state=random_state,
            device=device,
        )

    def fit(self, X: Samples, y: object = None) -> "GMM":
        """Estimate the parameters. EM starts from those that are set, and from k-means for the rest.

        Args:
            X: [samples, D].
            y: ignored.

        Returns:
            This estimator.
        """
        frames, units = standardised(as_matrix(X).to(self._device))
        self._run_em(self._em_steps(frames, units), len(frames), initialise=lambda: self._initialise(frames, units))
        return self

    def score_samples(self, X: Samples) -> Array:
        """Score each sample.

        Args:
            X: [samples, D].

        Returns:
            The log densities [samples].
        """
        return _like(X, self._component_scores(X).logsumexp(1))

    def score(self, X: Samples, y: object = None) -> float:
        """Score the samples together.

        Args:
            X: [samples, D].
            y: ignored.

        Returns:
            Their mean log density.
        """
        return float(self.score_samples(X).mean())

    def aic(self, X: Samples) -> float:
        """Akaike's information criterion, for samples [samples, D]. The model with the lowest is the best."""
        log_likelihood = float(self.score_samples(X).sum())
        return akaike_criterion(log_likelihood, self._output(ANY_SIZE).parameter_count)

    def bic(self, X: Samples) -> float:
        """The Bayesian information criterion, for samples [samples, D]. The model with the lowest is the best."""
        scores = self.score_samples(X)
        return bayesian_criterion(float(scores.sum()), self._output(ANY_SIZE).parameter_count, samples=len(scores))

    def predict_proba(self, X: Samples) -> Array:
        """Share out each sample among the Gaussians.

        Args:
            X: [samples, D].

        Returns:
            The posteriors [samples, K]. Each row sums to one.
        """
        return _like(X, self._component_scores(X).softmax(1))

    def predict(self, X: Samples) -> Array:
        """Find the likeliest Gaussian of each sample.

        Args:
            X: [samples, D].

        Returns:
            Integers [samples], from 0 to K - 1.
        """
        return self.predict_proba(X).argmax(1)

    def sample(self, n_samples: int = 1, random_state: RandomState = None) -> tuple[np.ndarray, np.ndarray]:
        """Draw from the mixture.

        Args:
            n_samples: how many to draw.
            random_state: a seed for this call alone. Without one, the estimator's own generator goes on.

        Returns:
            The samples [n_samples, D], and the Gaussian that each came from [n_samples].

        Raises:
            UserError: if `n_samples` is below 1.
        """
        generator = self._sampling_generator(n_samples, random_state)
        gmm = self._output(ANY_SIZE)
        gaussians = torch.multinomial(gmm.weights, n_samples, replacement=True, generator=generator)
        return gmm.draw(gaussians, generator).numpy(), gaussians.numpy()

    def _needed_parameters(self) -> tuple[str, ...]:
        return self._PARAMETERS

    def _initialise(self, frames: Tensor, units: StandardUnits) -> None:
        count = self._settings.n_components
        self._set_default("weights_", lambda: torch.full((count,), 1 / count, dtype=torch.float64))
        self._initialise_gaussians(
            frames, units, shape=(count,), find_means=lambda points: kmeans_centres(points, count, self._generator())
        )

    def _em_steps(self, frames: Tensor, units: StandardUnits) -> Iterator[float]:
        """Update the parameters without end, from `frames` in `units`."""
        gmm = units.from_user(self._output(frames.shape[1]))
        blocks = frames.split(self._batch_frames(gmm.component_count))
        change_of_units = len(frames) * units.log_volume
        while True:
            log_likelihood = sum(gmm.score(block).sum() for block in blocks)
            # The mixture is a single pdf, which every frame occupies in full.
            parts = [outputs.accumulate(gmm, block, DenseOccupancy(block.new_ones(len(block), 1))) for block in blocks]
            updated, _ = outputs.update(gmm, reduce(add, parts).map(Tensor.cpu), self._update)
            assert isinstance(updated, Mixtures)
            gmm = updated
            self.weights_ = gmm.weights.numpy()
            self._store_gaussians(units.to_user(gmm), shape=(gmm.component_count,))
            yield float(log_likelihood) - change_of_units

    def _output(self, dimension: int) -> Mixtures:
        count = self._settings.n_components
        weights = self._probabilities("weights_", count)
        return self._mixtures(weights[None], shape=(count,), dimension=dimension)

    def _component_scores(self, X: Samples) -> Tensor:
        """log(weight * density), as [samples, K]."""
        frames = as_matrix(X).to(self._device)
        return component_scores(self._output(frames.shape[1]), frames)


def _like(X: Samples, values: Tensor) -> Array:
    return values if isinstance(X, Tensor) else values.cpu().numpy()
