"""A hidden Markov model for any sequences."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial, reduce
from operator import add

import numpy as np
import torch
from torch import Tensor

from gmmhmm import ops
from gmmhmm.acoustic.discrete import Discrete, Symbols
from gmmhmm.acoustic.mixtures import Mixtures
from gmmhmm.acoustic.output import Output
from gmmhmm.errors import UserError
from gmmhmm.estimators.base import ANY_SIZE, DEFAULT_DEVICE, Estimator, akaike_criterion, bayesian_criterion
from gmmhmm.estimators.baum_welch import expectations, updated_chain
from gmmhmm.estimators.initialisation import initial_state_means, initial_symbol_probabilities
from gmmhmm.estimators.markov_chain import MarkovChain, chain_graphs, initial_chain, sample_states, state_posteriors
from gmmhmm.estimators.protocol import ignoring_targets
from gmmhmm.estimators.randomness import RandomState
from gmmhmm.estimators.sequences import Array, Lengths, PerSample, SequenceBatch, SequenceData, Sequences
from gmmhmm.estimators.settings import CovarianceType, Settings, TopologyName
from gmmhmm.estimators.units import StandardUnits, standardised, state_scores
from gmmhmm.kernels.transfer import on_device
from gmmhmm.statistics import outputs


class HMM(Estimator):
    """An HMM of S states over D features, or over discrete symbols, fitted by Baum-Welch.

    X is one sequence [samples, D]; several end to end, with their `lengths`; or a list of sequences. A sequence of
    one feature, or of symbols, may be [samples]. Results for each sample come back in the form of X, and as
    tensors if X is made of tensors.

    The parameters are None until they are fitted or set, and may be set to lists or tensors too. Every method
    raises `UserError` if X is empty or holds anything but finite numbers or known symbols, if `lengths` do not add
    up to it, or if a parameter that the method needs is unset, invalid, or of a shape that does not suit X.

    Each argument is an attribute too, and may be changed at any time.

    Args:
        n_components: S, the number of states.
        covariance_type: "diag" or "full".
        n_mix: Gaussians in each state.
        n_symbols: makes the outputs discrete, over the integers from 0 to n_symbols - 1.
        topology: the transitions to start from. "linear" and "bakis" go left to right from state 0.
        max_duration: makes the model semi-Markov: a visit to a state lasts from 1 to this many samples, and
            `transmat_` joins whole visits. A sequence ends where a visit does.
        n_iter: the most iterations that `fit` runs.
        tol: `fit` stops when an iteration gains less log-likelihood than this for each sample.
        variance_floor: the least variance, as a share of that of all samples.
        random_state: seeds the first parameters, and `sample`. It may also be a NumPy `RandomState` or `Generator`,
            or None for NumPy's global state.
        device: where the samples are scored.

    Attributes:
        startprob_: [S].
        transmat_: [S, S], from the row's state to the column's.
        durations_: [S, max_duration]. Column d is for a visit of d + 1 samples.
        emissionprob_: [S, n_symbols], for discrete outputs.
        weights_: [S, n_mix], for mixtures.
        means_: [S, D], or [S, n_mix, D] for mixtures.
        covars_: the shape of `means_`, with one more axis of D for full covariances.
        history_: the log-likelihood before each update of the latest `fit`.
        converged_: whether `tol` stopped that fit.
        n_features_in_: D, once the parameters are known.

    Raises:
        UserError: if an argument is of the wrong type or out of range, or if `n_symbols` comes with settings of
            Gaussians.
    """

    _PARAMETERS = ("startprob_", "transmat_", "durations_", "emissionprob_", "weights_", "means_", "covars_")
    _COVARIANCES = "covars_"

    startprob_: np.ndarray | None = None
    transmat_: np.ndarray | None = None
    durations_: np.ndarray | None = None
    emissionprob_: np.ndarray | None = None
    weights_: np.ndarray | None = None
    covars_: np.ndarray | None = None

    def __init__(
        self,
        n_components: int = Settings.n_components,
        covariance_type: CovarianceType = Settings.covariance_type,
        *,
        n_mix: int = Settings.n_mix,
        n_symbols: int | None = Settings.n_symbols,
        topology: TopologyName = Settings.topology,
        max_duration: int | None = Settings.max_duration,
        n_iter: int = Settings.n_iter,
        tol: float = Settings.tol,
        variance_floor: float = Settings.variance_floor,
        random_state: RandomState = Settings.random_state,
        device: str | torch.device = DEFAULT_DEVICE,
    ) -> None:
        super().__init__(
            n_components=n_components,
            covariance_type=covariance_type,
            n_mix=n_mix,
            n_symbols=n_symbols,
            topology=topology,
            max_duration=max_duration,
            n_iter=n_iter,
            tol=tol,
            variance_floor=variance_floor,
            random_state=random_state,
            device=device,
        )

    @ignoring_targets
    def fit(self, X: SequenceData, lengths: Lengths | None = None, *, y: object = None) -> "HMM":
        """Estimate the parameters, starting from those that are set. A probability of zero stays zero.

        Args:
            X: one or more sequences.
            lengths: of each sequence, if X holds several end to end.
            y: ignored. It may also come second, as scikit-learn passes it, and is then told from `lengths` by
                having an entry for each item of X.

        Returns:
            This estimator.

        Raises:
            UserError: if the model cannot produce one of the sequences.
        """
        data = self._read(X, lengths)
        units = None  # symbols have none
        if not self._settings.n_symbols:
            frames, units = standardised(data.frames)
            data = replace(data, frames=frames)
        self._run_em(self._em_steps(data, units), len(data.frames), initialise=lambda: self._initialise(data, units))
        return self

    @ignoring_targets
    def score(self, X: SequenceData, lengths: Lengths | None = None, *, y: object = None) -> float:
        """Score the sequences together.

        Args:
            X, lengths, y: as for `fit`.

        Returns:
            The sum of their log-likelihoods.
        """
        return float(self.score_sequences(X, lengths).sum())

    def score_sequences(self, X: SequenceData, lengths: Lengths | None = None) -> Array:
        """Score each sequence, by the forward algorithm.

        Args:
            X, lengths: as for `fit`.

        Returns:
            The log-likelihoods [sequences]: -inf for one that the model cannot produce.
        """
        data = self._read(X, lengths)
        return data.as_given_type(self._log_likelihoods(data))

    def score_samples(self, X: SequenceData, lengths: Lengths | None = None) -> tuple[float, PerSample]:
        """Score the sequences and find the states' posteriors, in one pass of forward-backward, as hmmlearn does.

        Args:
            X, lengths: as for `fit`.

        Returns:
            What `score` gives, and what `predict_proba` gives.
        """
        data = self._read(X, lengths)
        output = self._output(data.dimension)
        log_chain = self._log_chain()
        total = data.frames.new_zeros(())
        occupancy = data.frames.new_empty(len(data.frames), output.pdf_count)
        for batch in self._batches(data):
            posteriors = state_posteriors(log_chain, batch, state_scores(output, batch.frames))
            total += posteriors.log_likelihoods.sum()
            occupancy.index_copy_(0, batch.rows, posteriors.occupancy)
        return float(total), data.as_given_form(occupancy)

    def aic(self, X: SequenceData, lengths: Lengths | None = None) -> float:
        """Akaike's information criterion, for X and lengths as in `fit`. The model with the lowest is the best."""
        log_likelihood = float(self._log_likelihoods(self._read(X, lengths)).sum())
        return akaike_criterion(log_likelihood, self._free_parameters())

    def bic(self, X: SequenceData, lengths: Lengths | None = None) -> float:
        """The Bayesian information criterion, for X and lengths as in `fit`. The model with the lowest is the best."""
        data = self._read(X, lengths)
        log_likelihood = float(self._log_likelihoods(data).sum())
        return bayesian_criterion(log_likelihood, self._free_parameters(), samples=len(data.frames))

    def decode(self, X: SequenceData, lengths: Lengths | None = None) -> tuple[float, PerSample]:
        """Find each sequence's best path, by the Viterbi algorithm.

        Args:
            X, lengths: as for `fit`.

        Returns:
            The sum of the paths' log-probabilities, and their states as `predict` gives them.
        """
        data = self._read(X, lengths)
        output = self._output(data.dimension)
        graphs = chain_graphs(self._log_chain(), self._device)
        total = data.frames.new_zeros(())
        states = data.frames.new_empty(len(data.frames), dtype=torch.int64)
        for batch in self._batches(data):
            best, paths = ops.viterbi(batch.padded(state_scores(output, batch.frames)), batch.lengths, graphs)
            total += best.sum()
            states.index_copy_(0, batch.rows, batch.unpadded(paths))
        return float(total), data.as_given_form(states)

    def predict(self, X: SequenceData, lengths: Lengths | None = None) -> PerSample:
        """Find the states of the best paths.

        Args:
            X, lengths: as for `fit`.

        Returns:
            States [samples], in the form of X: -1 throughout a sequence that has no path.
        """
        _, states = self.decode(X, lengths)
        return states

    def predict_proba(self, X: SequenceData, lengths: Lengths | None = None) -> PerSample:
        """Find each state's posterior at each sample, by forward-backward.

        Args:
            X, lengths: as for `fit`.

        Returns:
            Posteriors [samples, S], in the form of X.
        """
        _, posteriors = self.score_samples(X, lengths)
        return posteriors

    def sample(self, n_samples: int = 1, random_state: RandomState = None) -> tuple[np.ndarray, np.ndarray]:
        """Draw one sequence.

        Args:
            n_samples: its length.
            random_state: a seed for this call alone. Without one, the estimator's own generator goes on.

        Returns:
            The samples [n_samples, D], or symbols [n_samples, 1]; and their states [n_samples].

        Raises:
            UserError: if `n_samples` is below 1.
        """
        generator = self._sampling_generator(n_samples, random_state)
        states = sample_states(self._chain(), n_samples, generator)
        samples = self._output(ANY_SIZE).sample(states, generator)
        if self._settings.n_symbols:
            samples = samples.long()
        return samples.numpy(), states.numpy()

    def _read(self, X: SequenceData, lengths: Lengths | None) -> Sequences:
        symbols = self._settings.n_symbols
        data = Sequences.read(X, lengths, self._device, symbols=bool(symbols))
        if symbols:
            nearest_symbols = data.frames.round().clamp(0, symbols - 1)
            if data.dimension > 1 or (data.frames != nearest_symbols).any():
                raise UserError(f"With n_symbols={symbols}, each sample must be one integer from 0 to {symbols - 1}.")
        return data

    def _batches(self, data: Sequences) -> list[SequenceBatch]:
        gaussians = self._settings.n_components * self._settings.n_mix
        return list(data.batches(self._batch_frames(gaussians)))

    def _log_likelihoods(self, data: Sequences) -> Tensor:
        output = self._output(data.dimension)
        graphs = chain_graphs(self._log_chain(), self._device)
        totals = data.frames.new_empty(len(data.lengths))
        for batch in self._batches(data):
            batch_totals = ops.log_likelihood(batch.padded(state_scores(output, batch.frames)), batch.lengths, graphs)
            totals.index_copy_(0, on_device(batch.numbers, totals.device), batch_totals)
        return totals

    def _needed_parameters(self) -> list[str]:
        settings = self._settings
        names = ["startprob_", "transmat_"]
        names += ["emissionprob_"] if settings.n_symbols else ["means_", "covars_"]
        if settings.n_mix > 1:
            names.append("weights_")
        if settings.max_duration:
            names.append("durations_")
        return names

    def _free_parameters(self) -> int:
        """A distribution has one fewer than it has outcomes. A probability of zero stays zero, so it is not free."""
        settings = self._settings
        distributions = self._chain().tensors()
        gaussian_parameters = 0
        if settings.n_symbols:
            distributions.append(self._probabilities("emissionprob_", settings.n_components, settings.n_symbols))
        else:
            gaussian_parameters = self._output(ANY_SIZE).parameter_count
        return gaussian_parameters + sum(int((rows.count_nonzero(-1) - 1).sum()) for rows in distributions)

    def _em_steps(self, data: Sequences, units: StandardUnits | None) -> Iterator[float]:
        """Update the parameters without end, from `data` in `units`."""
        batches = self._batches(data)
        chain = self._chain()
        output = self._output(data.dimension)
        change_of_units = 0.0
        if units:
            assert isinstance(output, Mixtures)
            output = units.from_user(output)
            change_of_units = len(data.frames) * units.log_volume
        while True:
            totals = reduce(add, self._map(partial(expectations, output, chain.map(Tensor.log)), batches))
            chain = updated_chain(chain, totals.chain_counts, self._update)
            output, _ = outputs.update(output, totals.output_stats.map(Tensor.cpu), self._update)
            self._store_chain(chain)
            self._store_output(output, units)
            yield totals.log_likelihood - change_of_units

    def _chain(self) -> MarkovChain:
        states = self._settings.n_components
        longest = self._settings.max_duration
        return MarkovChain(
            start=self._probabilities("startprob_", states),
            transitions=self._probabilities("transmat_", states, states),
            durations=self._probabilities("durations_", states, longest) if longest else None,
        )

    def _log_chain(self) -> MarkovChain:
        return self._chain().map(Tensor.log)

    def _store_chain(self, chain: MarkovChain) -> None:
        self.startprob_ = chain.start.numpy()
        self.transmat_ = chain.transitions.numpy()
        if chain.durations is not None:
            self.durations_ = chain.durations.numpy()

    def _initialise_chain(self) -> None:
        settings = self._settings
        chain = initial_chain(settings.n_components, settings.topology, settings.max_duration)
        if self.startprob_ is None:
            self.startprob_ = chain.start.numpy()
        if self.transmat_ is None:
            self.transmat_ = chain.transitions.numpy()
        if self.durations_ is None and chain.durations is not None:
            self.durations_ = chain.durations.numpy()

    @property
    def _gaussian_shape(self) -> tuple[int, ...]:
        """The leading axes of `means_` and `covars_`."""
        states, n_mix = self._settings.n_components, self._settings.n_mix
        return (states, n_mix) if n_mix > 1 else (states,)

    def _output(self, dimension: int) -> Output:
        settings = self._settings
        if settings.n_symbols:
            return Symbols.of(self._probabilities("emissionprob_", settings.n_components, settings.n_symbols))
        if settings.n_mix > 1:
            weights = self._probabilities("weights_", settings.n_components, settings.n_mix)
        else:
            weights = torch.ones(settings.n_components, 1, dtype=torch.float64)
        return self._mixtures(weights, self._gaussian_shape, dimension)

    def _store_output(self, output: Output, units: StandardUnits | None) -> None:
        if isinstance(output, Discrete):
            self.emissionprob_ = output.log_probabilities[:, 0].exp().numpy()
            return
        assert isinstance(output, Mixtures) and units
        shape = self._gaussian_shape
        self._store_gaussians(units.to_user(output), shape)
        if self._settings.n_mix > 1:
            self.weights_ = output.weights.view(shape).numpy()

    def _initialise(self, data: Sequences, units: StandardUnits | None) -> None:
        self._initialise_chain()
        settings, generator = self._settings, self._generator()
        if units is None:
            symbols = data.frames[:, 0].long().cpu()
            self._set_default(
                "emissionprob_", lambda: initial_symbol_probabilities(symbols, data.lengths, settings, generator)
            )
            return
        shape = self._gaussian_shape
        if settings.n_mix > 1:
            self._set_default("weights_", lambda: torch.full(shape, 1 / settings.n_mix, dtype=torch.float64))
        self._initialise_gaussians(
            data.frames, units, shape, lambda frames: initial_state_means(frames, data.lengths, settings, generator)
        )
