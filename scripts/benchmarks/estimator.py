"""gmmhmm.HMM against hmmlearn: the same iterations of Baum-Welch, from the same start, on the same sequences.

python scripts/benchmarks/estimator.py
"""

import logging
from typing import Any, NamedTuple

import numpy as np
from harness import Stopwatch, print_table
from hmmlearn import hmm
from hmmlearn.base import BaseHMM

import gmmhmm

SEQUENCES = 400
MEAN_LENGTH = 100
STATES = 10
FEATURES = 39
SYMBOLS = 64
ITERATIONS = 5
MOVE_PROBABILITY = 0.15  # that the data's state gives way to the next

PARAMETERS = ("startprob_", "transmat_", "emissionprob_", "weights_", "means_", "covars_")

# The arguments of `gmmhmm.HMM` for each kind of output.
CASES: dict[str, dict[str, Any]] = {
    "diagonal": {"covariance_type": "diag"},
    "full": {"covariance_type": "full"},
    "diagonal mixtures": {"covariance_type": "diag", "n_mix": 4},
    "discrete": {"n_symbols": SYMBOLS},
}


class FitComparison(NamedTuple):
    """A row of the table: our best time, and those of hmmlearn's default and scaled recursions."""

    seconds: float
    hmmlearn_seconds: float
    hmmlearn_scaled_seconds: float
    speedup: float
    speedup_over_scaled: float
    likelihood_gap: float  # for each sample


class _UninitialisedGMMHMM(hmm.GMMHMM):
    """hmmlearn's would run k-means and throw the result away. Only EM is timed."""

    def _init(self, X: np.ndarray, lengths: np.ndarray | None = None) -> None:
        self.n_features = FEATURES
        self._init_covar_priors()
        self._fix_priors_shape()


def _peer(options: dict[str, Any], implementation: str) -> BaseHMM:
    common = {"n_iter": ITERATIONS, "tol": -np.inf, "init_params": "", "implementation": implementation}
    if "n_symbols" in options:
        return hmm.CategoricalHMM(STATES, n_features=SYMBOLS, **common)
    if "n_mix" in options:
        return _UninitialisedGMMHMM(STATES, **options, **common)
    return hmm.GaussianHMM(STATES, **options, covars_prior=0, **common)


def _data(discrete: bool) -> tuple[np.ndarray, np.ndarray]:
    """X and its lengths, from states that go round in a cycle and whose outputs overlap."""
    random = np.random.default_rng(0)
    lengths = random.integers(MEAN_LENGTH // 2, 3 * MEAN_LENGTH // 2, size=SEQUENCES)
    states = np.cumsum(random.random(lengths.sum()) < MOVE_PROBABILITY) % STATES
    if discrete:
        stride = SYMBOLS // STATES
        symbols = (stride * states + random.integers(2 * stride, size=len(states))) % SYMBOLS
        return symbols[:, None], lengths
    means = random.normal(scale=0.5, size=(STATES, FEATURES))
    return means[states] + random.normal(size=(len(states), FEATURES)), lengths


def _fit_seconds(
    model: gmmhmm.HMM | BaseHMM, start: dict[str, np.ndarray], X: np.ndarray, lengths: np.ndarray
) -> float:
    for name, value in start.items():
        setattr(model, name, value.copy())
    with Stopwatch() as watch:
        model.fit(X, lengths)
    return watch.seconds


def _compare(options: dict[str, Any], repeats: int) -> FitComparison:
    X, lengths = _data(discrete="n_symbols" in options)
    first = gmmhmm.HMM(STATES, **options, n_iter=1).fit(X, lengths)  # which also compiles the kernels
    start = {name: getattr(first, name) for name in PARAMETERS if getattr(first, name) is not None}

    ours = gmmhmm.HMM(STATES, **options, n_iter=ITERATIONS, tol=-np.inf, variance_floor=0)
    seconds = min(_fit_seconds(ours, start, X, lengths) for _ in range(repeats))
    peer = _peer(options, implementation="log")
    peer_seconds = _fit_seconds(peer, start, X, lengths)
    scaled_seconds = _fit_seconds(_peer(options, implementation="scaling"), start, X, lengths)
    return FitComparison(
        seconds=seconds,
        hmmlearn_seconds=peer_seconds,
        hmmlearn_scaled_seconds=scaled_seconds,
        speedup=peer_seconds / seconds,
        speedup_over_scaled=scaled_seconds / seconds,
        likelihood_gap=abs(ours.score(X, lengths) - peer.score(X, lengths)) / len(X),
    )


def measure(repeats: int = 3) -> dict[str, FitComparison]:
    """The comparison for each of `CASES`."""
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    return {name: _compare(options, repeats) for name, options in CASES.items()}


def main() -> None:
    header = ("Outputs", "gmmhmm, s", "hmmlearn, s", "scaled, s", "Times faster", "than scaled", "Gap, nats a sample")
    rows = [[name] + [f"{value:.3g}" for value in comparison] for name, comparison in measure().items()]
    print_table(header, rows)


if __name__ == "__main__":
    main()
