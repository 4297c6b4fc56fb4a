"""A model too small to learn a wrong alignment by heart: a mean for each class, and one covariance for all."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from gmmhmm.acoustic.topology import NOISE, SILENCE
from gmmhmm.search.trellis.chain import chain_posteriors
from gmmhmm.training.long_recordings.excerpt import Excerpt

SCALE = 0.5  # of the log-likelihoods, since neighbouring steps are not independent

_MEAN_SMOOTHING = 10.0  # steps' worth of pull towards the flat start
_COVARIANCE_SMOOTHING = 100.0
_VARIANCE_FLOOR = 1e-3
_MOST_LOG_ODDS = 10.0  # of one step
_QUIET_SHARE = 0.15  # of any sound at all


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """By torch, which has one thread in each worker. numpy would start threads of its own, and they would spin."""
    return (torch.from_numpy(np.ascontiguousarray(left)) @ torch.from_numpy(np.ascontiguousarray(right))).numpy()


@dataclass(frozen=True, eq=False)
class Sums:
    """The statistics of some steps."""

    counts: np.ndarray  # [classes]
    first: np.ndarray  # [classes, D]
    second: np.ndarray  # [D, D], over all classes

    @classmethod
    def of(cls, features: np.ndarray, occupancy: np.ndarray) -> "Sums":
        """What the class NOISE takes is left out."""
        occupancy = occupancy.copy()
        occupancy[:, NOISE] = 0
        weighted = features * occupancy.sum(axis=1)[:, None]
        return cls(occupancy.sum(axis=0), _product(occupancy.T, features), _product(weighted.T, features))

    def at_most(self, steps: float) -> "Sums":
        """Scaled down, if need be, to weigh as much as so many steps."""
        factor = steps / max(self.counts.sum(), steps)
        return Sums(factor * self.counts, factor * self.first, factor * self.second)

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.counts + other.counts, self.first + other.first, self.second + other.second)


class Fit(NamedTuple):
    """How the model aligns an excerpt."""

    gains: np.ndarray  # [steps]: the scaled log-likelihood given the steps before, over that of any sound at all
    places: np.ndarray  # [steps]: of the word that is likeliest, or NO_WORD
    occupancy: np.ndarray  # [steps, classes]


class _Gaussians(NamedTuple):
    means: np.ndarray  # [classes, D]
    covariance: np.ndarray  # [D, D]

    def marginal(self, columns: np.ndarray) -> "_Gaussians":
        return _Gaussians(self.means[:, columns], self.covariance[np.ix_(columns, columns)])

    def scores(self, features: np.ndarray) -> np.ndarray:
        """[steps, classes]: log-likelihoods, but for a constant."""
        factor = np.linalg.cholesky(self.covariance)
        whitening = np.linalg.inv(factor).T
        features = _product(features, whitening)
        means = self.means @ whitening
        distances = (features**2).sum(axis=1)[:, None] - 2 * _product(features, means.T) + (means**2).sum(axis=1)
        return -distances / 2 - np.log(factor.diagonal()).sum()


@dataclass(frozen=True, eq=False)
class CoarseModel:
    """The Gaussians, and the flat start that they are smoothed towards and compared with."""

    gaussians: _Gaussians
    flat: _Gaussians

    @classmethod
    def flat_start(cls, excerpts: Sequence[Excerpt], class_count: int) -> "CoarseModel":
        """Silence has the mean of the quiet steps, and every other class that of the rest."""
        features = np.concatenate([excerpt.features for excerpt in excerpts])
        is_quiet = np.concatenate([excerpt.is_quiet for excerpt in excerpts])
        speech = features if is_quiet.all() else features[~is_quiet]
        means = np.tile(speech.mean(axis=0), (class_count, 1))
        if is_quiet.any():
            means[SILENCE] = features[is_quiet].mean(axis=0)
        flat = _Gaussians(means, np.cov(speech.T, bias=True) + _VARIANCE_FLOOR * np.eye(speech.shape[1]))
        return cls(gaussians=flat, flat=flat)

    def reestimated(self, sums: Sums) -> "CoarseModel":
        counts = sums.counts[:, None]
        means = (sums.first + _MEAN_SMOOTHING * self.flat.means) / (counts + _MEAN_SMOOTHING)
        scatter = sums.second - sums.first.T @ means - means.T @ sums.first + (counts * means).T @ means
        covariance = (scatter + _COVARIANCE_SMOOTHING * self.flat.covariance) / (counts.sum() + _COVARIANCE_SMOOTHING)
        return CoarseModel(_Gaussians(means, covariance), self.flat)

    def fit(
        self, excerpt: Excerpt, *, scale: float = SCALE, starts_anywhere: bool = False, cepstra: int | None = None
    ) -> Fit:
        """The path may end at any word. With `cepstra`, only so many of them and of their deltas are heard."""
        columns = np.arange(excerpt.features.shape[1]).reshape(2, -1)[:, :cepstra].ravel()
        heard = CoarseModel(self.gaussians.marginal(columns), self.flat.marginal(columns))
        chain, state_places = excerpt.chain(starts_anywhere)
        posteriors = chain_posteriors(heard._likelihood_ratios(excerpt.features[:, columns], scale), chain)
        return Fit(posteriors.log_likelihoods, state_places[posteriors.likeliest], posteriors.occupancy)

    def _likelihood_ratios(self, features: np.ndarray, scale: float) -> np.ndarray:
        """[steps, classes]: against any sound at all, for which the class NOISE stands."""
        scores = self.gaussians.scores(features)
        any_speech = self.flat._replace(means=self.flat.means[[NOISE]]).scores(features).ravel()
        scores[:, NOISE] = np.logaddexp(
            any_speech + np.log(1 - _QUIET_SHARE), scores[:, SILENCE] + np.log(_QUIET_SHARE)
        )
        log_odds = scale * (scores - scores[:, NOISE, None])
        return np.exp(log_odds.clip(-_MOST_LOG_ODDS, _MOST_LOG_ODDS))
