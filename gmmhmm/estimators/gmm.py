"""A Gaussian mixture for static patterns."""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import Mixtures
from gmmhmm.estimators.base import ANY_SIZE, DEFAULT_DEVICE, CovarianceType, Estimator, Settings, covariances_of
from gmmhmm.estimators.initialisation import initial_covariances, kmeans_centres
from gmmhmm.estimators.sequences import Array, Samples, as_matrix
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
        history_, converged_: as for `HMM`.

    Raises:
        UserError: if an argument is of the wrong type or out of range.
    """

    def __init__(
        self,
        n_components: int = Settings.n_components,
        covariance_type: CovarianceType = "full",
        *,
        n_iter: int = Settings.n_iter,
        tol: float = Settings.tol,
        variance_floor: float = Settings.variance_floor,
        random_state: int = Settings.random_state,
        device: str | torch.device = DEFAULT_DEVICE,
    ) -> None:
        super().__init__(
            device,
            n_components=n_components,
            covariance_type=covariance_type,
            n_iter=n_iter,
            tol=tol,
            variance_floor=variance_floor,
            random_state=random_state,
        )
        self.weights_: np.ndarray | None = None
        self.means_: np.ndarray | None = None
        self.covariances_: np.ndarray | None = None

    def fit(self, X: Samples) -> "GMM":
        """Estimate the parameters. EM starts from those that are set, and from k-means for the rest.

        Args:
            X: [samples, D].

        Returns:
            This estimator.
        """
        frames = as_matrix(X)
        self._initialise(frames.cpu())
        blocks = frames.to(self._device).split(self._batch_frames(self._settings.n_components))
        self._iterate(lambda: self._em_step(blocks), len(frames))
        return self

    def score_samples(self, X: Samples) -> Array:
        """Score each sample.

        Args:
            X: [samples, D].

        Returns:
            The log densities [samples].
        """
        return _like(X, self._component_scores(X).logsumexp(1))

    def score(self, X: Samples) -> float:
        """Score the samples together.

        Args:
            X: [samples, D].

        Returns:
            Their mean log density.
        """
        return float(self.score_samples(X).mean())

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

    def sample(self, n_samples: int = 1, random_state: int | None = None) -> tuple[np.ndarray, np.ndarray]:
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

    def _initialise(self, frames: Tensor) -> None:
        count = self._settings.n_components
        self._set_default("weights_", lambda: torch.full((count,), 1 / count, dtype=torch.float64))
        self._set_default("means_", lambda: kmeans_centres(frames, count, self._generator))
        means = self._parameter("means_", count, frames.shape[1])
        self._set_default("covariances_", lambda: initial_covariances(frames, means, self._settings.covariance_type))

    def _em_step(self, blocks: Sequence[Tensor]) -> float:
        gmm = self._output(dimension=blocks[0].shape[1])
        log_likelihood = sum(gmm.score(block).sum() for block in blocks)
        # The mixture is a single pdf, which every frame occupies in full.
        parts = (outputs.accumulate(gmm, block, DenseOccupancy(block.new_ones(len(block), 1))) for block in blocks)
        stats = reduce(add, parts).map(Tensor.cpu)

        updated, _ = outputs.update(gmm, stats, self._update)
        assert isinstance(updated, Mixtures)
        self.weights_ = updated.weights.numpy()
        self.means_ = updated.means.numpy()
        self.covariances_ = covariances_of(updated).numpy()
        return float(log_likelihood)

    def _output(self, dimension: int) -> Mixtures:
        count = self._settings.n_components
        weights = self._probabilities("weights_", count)
        return self._mixtures(weights[None], "covariances_", shape=(count,), dimension=dimension)

    def _component_scores(self, X: Samples) -> Tensor:
        """log(weight * density), as [samples, K]."""
        frames = as_matrix(X).to(self._device)
        return self._output(frames.shape[1]).to(frames.device).component_scores(frames)


def _like(X: Samples, values: Tensor) -> Array:
    return values if isinstance(X, Tensor) else values.cpu().numpy()
