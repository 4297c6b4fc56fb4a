"""A Gaussian mixture for static patterns."""

from functools import reduce
from operator import add
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import Mixtures
from gmmhmm.estimators.base import Estimator, covariances_of
from gmmhmm.estimators.sequences import Sequences, as_matrix
from gmmhmm.statistics import outputs
from gmmhmm.statistics.occupancy import DenseOccupancy


class GMM(Estimator):
    """A mixture of `n_components` Gaussians, fitted by EM to the rows of X [samples, features].

    Its parameters are `weights_` [K], `means_` [K, D] and `covariances_`, which is [K, D] or [K, D, D].
    The other arguments are those of `HMM`.
    """

    def __init__(
        self,
        n_components: int = 1,
        covariance_type: Literal["diag", "full"] = "full",
        *,
        n_iter: int = 100,
        tol: float = 1e-4,
        variance_floor: float = 1e-4,
        random_state: int = 0,
        device: str | torch.device = "cpu",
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
        self.weights_: Any = None
        self.means_: Any = None
        self.covariances_: Any = None

    def fit(self, X: Any) -> "GMM":
        frames, count = as_matrix(X), self._settings.n_components
        host, dimension = frames.cpu(), frames.shape[1]
        self._set_default("weights_", lambda: torch.full((count,), 1 / count, dtype=torch.float64))
        self._set_default("means_", lambda: self._centres(host, count))
        means = self._parameter("means_", count, dimension)
        self._set_default("covariances_", lambda: self._start_covariances(host, means))
        blocks = frames.to(self._device).split(self._batch_frames(count))

        def step() -> float:
            gmm = self._output(dimension)
            total = sum(gmm.score(block).sum() for block in blocks)
            parts = (outputs.accumulate(gmm, block, DenseOccupancy(block.new_ones(len(block), 1))) for block in blocks)
            new = outputs.update(gmm, reduce(add, parts).map(Tensor.cpu), self._update)[0]
            assert isinstance(new, Mixtures)
            self.weights_, self.means_ = new.weights.numpy(), new.means.numpy()
            self.covariances_ = covariances_of(new).numpy()
            return float(total)

        self._iterate(step, len(frames))
        return self

    def score_samples(self, X: Any) -> Any:
        """The log density of each sample."""
        data, scores = self._joint(X)
        return data.in_kind(scores.logsumexp(1))

    def score(self, X: Any) -> float:
        """The mean log density of the samples."""
        return float(self.score_samples(X).mean())

    def predict_proba(self, X: Any) -> Any:
        """Each Gaussian's posterior, as [samples, K]."""
        data, scores = self._joint(X)
        return data.in_kind(scores.softmax(1))

    def predict(self, X: Any) -> Any:
        """The likeliest Gaussian of each sample."""
        return self.predict_proba(X).argmax(1)

    def sample(self, n_samples: int = 1, random_state: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Samples, and the Gaussian of each."""
        generator, gmm = self._sampler(n_samples, random_state), self._output(-1)
        gaussians = torch.multinomial(gmm.weights, n_samples, True, generator=generator)
        return gmm.draw(gaussians, generator).numpy(), gaussians.numpy()

    def _output(self, dimension: int) -> Mixtures:
        count = self._settings.n_components
        return self._mixtures(self._probabilities("weights_", count)[None], "covariances_", (count,), dimension)

    def _joint(self, X: Any) -> tuple[Sequences, Tensor]:
        frames = as_matrix(X).to(self._device)
        data = Sequences(frames, np.array([len(frames)]), False, isinstance(X, Tensor))
        return data, self._output(frames.shape[1]).to(frames.device).component_scores(frames)
