"""A hidden Markov model for any sequences."""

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
from gmmhmm.estimators.base import (
    ANY_SIZE,
    DEFAULT_DEVICE,
    CovarianceType,
    Estimator,
    Settings,
    TopologyName,
    covariances_of,
)
from gmmhmm.estimators.baum_welch import expectations, updated_chain
from gmmhmm.estimators.chain import MarkovChain, chain_graphs, chain_posteriors, initial_chain, sample_states
from gmmhmm.estimators.initialisation import initial_covariances, initial_state_means, initial_symbol_probabilities
from gmmhmm.estimators.sequences import Array, Lengths, PerSample, SequenceBatch, SequenceData, Sequences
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
        random_state: seeds the first parameters, and `sample`.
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

    Raises:
        UserError: if an argument is of the wrong type or out of range, or if `n_symbols` comes with settings of
            Gaussians.
    """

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
        random_state: int = Settings.random_state,
        device: str | torch.device = DEFAULT_DEVICE,
    ) -> None:
        super().__init__(
            device,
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
        )
        has_gaussian_settings = n_mix != Settings.n_mix or covariance_type != Settings.covariance_type
        if n_symbols and has_gaussian_settings:
            raise UserError("n_symbols makes the outputs discrete, so leave out n_mix and covariance_type.")
        self.startprob_: np.ndarray | None = None
        self.transmat_: np.ndarray | None = None
        self.durations_: np.ndarray | None = None
        self.emissionprob_: np.ndarray | None = None
        self.weights_: np.ndarray | None = None
        self.means_: np.ndarray | None = None
        self.covars_: np.ndarray | None = None

    def fit(self, X: SequenceData, lengths: Lengths | None = None) -> "HMM":
        """Estimate the parameters, starting from those that are set. A probability of zero stays zero.

        Args:
            X: one or more sequences.
            lengths: of each sequence, if X holds several end to end.

        Returns:
            This estimator.

        Raises:
            UserError: if the model cannot produce one of the sequences.
        """
        data = self._read(X, lengths)
        self._initialise_chain()
        self._initialise_output(data)
        batches = self._batches(data)
        self._iterate(lambda: self._em_step(batches, data.dimension), len(data.frames))
        return self

    def score(self, X: SequenceData, lengths: Lengths | None = None) -> float:
        """Score the sequences together.

        Args:
            X, lengths: as for `fit`.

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
        output = self._output(data.dimension)
        graphs = chain_graphs(self._log_chain(), self._device)
        totals = data.frames.new_empty(len(data.lengths))
        for batch in self._batches(data):
            batch_totals = ops.log_likelihood(batch.padded(output.score(batch.frames)), batch.lengths, graphs)
            totals.index_copy_(0, on_device(batch.numbers, totals.device), batch_totals)
        return data.as_given_type(totals)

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
            best, paths = ops.viterbi(batch.padded(output.score(batch.frames)), batch.lengths, graphs)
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
        data = self._read(X, lengths)
        output = self._output(data.dimension)
        log_chain = self._log_chain()
        posteriors = data.frames.new_empty(len(data.frames), output.pdf_count)
        for batch in self._batches(data):
            occupancy = chain_posteriors(log_chain, batch, output.score(batch.frames)).occupancy
            posteriors.index_copy_(0, batch.rows, occupancy)
        return data.as_given_form(posteriors)

    def sample(self, n_samples: int = 1, random_state: int | None = None) -> tuple[np.ndarray, np.ndarray]:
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

    def _em_step(self, batches: list[SequenceBatch], dimension: int) -> float:
        output = self._output(dimension)
        chain = self._chain()
        totals = reduce(add, self._map(partial(expectations, output, chain.map(Tensor.log)), batches))
        self._store_chain(updated_chain(chain, totals.chain_counts, self._update))
        updated, _ = outputs.update(output, totals.output_stats.map(Tensor.cpu), self._update)
        self._store_output(updated)
        return totals.log_likelihood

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
        return self._mixtures(weights, "covars_", self._gaussian_shape, dimension)

    def _store_output(self, output: Output) -> None:
        if isinstance(output, Discrete):
            self.emissionprob_ = output.log_probabilities[:, 0].exp().numpy()
            return
        assert isinstance(output, Mixtures)
        shape = self._gaussian_shape
        covariances = covariances_of(output)
        self.means_ = output.means.reshape(*shape, output.dimension).numpy()
        self.covars_ = covariances.reshape(*shape, *covariances.shape[1:]).numpy()
        if self._settings.n_mix > 1:
            self.weights_ = output.weights.view(shape).numpy()

    def _initialise_output(self, data: Sequences) -> None:
        settings, generator = self._settings, self._generator
        frames = data.frames.cpu()
        if settings.n_symbols:
            symbols = frames[:, 0].long()
            self._set_default(
                "emissionprob_", lambda: initial_symbol_probabilities(symbols, data.lengths, settings, generator)
            )
            return
        shape = self._gaussian_shape
        if settings.n_mix > 1:
            self._set_default("weights_", lambda: frames.new_full(shape, 1 / settings.n_mix))
        self._set_default(
            "means_", lambda: initial_state_means(frames, data.lengths, settings, generator).view(*shape, -1)
        )
        means = self._parameter("means_", *shape, data.dimension)
        self._set_default("covars_", lambda: initial_covariances(frames, means, settings.covariance_type))
