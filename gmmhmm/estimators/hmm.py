"""A hidden Markov model for any sequences."""

from bisect import bisect
from functools import reduce
from operator import add
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from gmmhmm import ops
from gmmhmm.acoustic.discrete import Discrete, Symbols
from gmmhmm.acoustic.mixtures import Mixtures
from gmmhmm.acoustic.output import Output
from gmmhmm.acoustic.topology import shape_matrix
from gmmhmm.errors import UserError
from gmmhmm.estimators.base import Estimator, covariances_of
from gmmhmm.estimators.emissions import emissions
from gmmhmm.estimators.sequences import SequenceBatch, Sequences
from gmmhmm.kernels.ragged import expand
from gmmhmm.kernels.transfer import on_device
from gmmhmm.statistics import outputs
from gmmhmm.statistics.transitions import update_transitions


class HMM(Estimator):
    """An HMM of `n_components` states, fitted by Baum-Welch.

    X is one sequence [samples, features]; several end to end, with their `lengths`; or a list of sequences.
    Results for each sample come back in the form of X, and as tensors if X is made of tensors.

    The parameters are `startprob_` [S] and `transmat_` [S, S]; `means_` [S, D] and `covars_` ([S, D] or
    [S, D, D]), with a second axis of `n_mix` and `weights_` [S, n_mix] for mixtures; or else `emissionprob_`
    [S, n_symbols]; and `durations_` [S, max_duration]. `fit` starts from those that are set, and a probability
    of zero stays zero.

    Args:
        n_mix: Gaussians in each state.
        n_symbols: makes the outputs discrete, over the integers from 0 to n_symbols - 1.
        topology: the transitions to start from. "linear" and "bakis" go left to right from state 0.
        max_duration: makes the model semi-Markov: a visit to a state lasts from 1 to this many samples, and
            `transmat_` joins whole visits. A sequence ends where a visit does.
        n_iter, tol: `fit` stops after so many iterations, or when one gains less than `tol` for each sample.
        variance_floor: the least variance, as a share of that of all samples.
    """

    def __init__(
        self,
        n_components: int = 1,
        covariance_type: Literal["diag", "full"] = "diag",
        *,
        n_mix: int = 1,
        n_symbols: int | None = None,
        topology: Literal["ergodic", "linear", "bakis"] = "ergodic",
        max_duration: int | None = None,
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
            n_mix=n_mix,
            n_symbols=n_symbols,
            topology=topology,
            max_duration=max_duration,
            n_iter=n_iter,
            tol=tol,
            variance_floor=variance_floor,
            random_state=random_state,
        )
        if n_symbols and (n_mix, covariance_type) != (1, "diag"):
            raise UserError("n_symbols makes the outputs discrete, so leave out n_mix and covariance_type.")
        self.startprob_: Any = None
        self.transmat_: Any = None
        self.durations_: Any = None
        self.emissionprob_: Any = None
        self.weights_: Any = None
        self.means_: Any = None
        self.covars_: Any = None

    def fit(self, X: Any, lengths: Any = None) -> "HMM":
        data = self._read(X, lengths)
        self._start_chain()
        self._start_outputs(data)
        batches = self._batches(data)
        self._iterate(lambda: self._step(batches), len(data.frames))
        return self

    def score(self, X: Any, lengths: Any = None) -> float:
        """The log-likelihood of all the sequences together."""
        return float(self.score_sequences(X, lengths).sum())

    def score_sequences(self, X: Any, lengths: Any = None) -> Any:
        """The log-likelihood of each sequence: -inf for one that the model cannot produce."""
        data = self._read(X, lengths)
        output, graphs = self._output(data.frames.shape[1]), self._graphs(self._log_chain())
        totals = data.frames.new_empty(len(data.lengths))
        for batch in self._batches(data):
            own = ops.log_likelihood(batch.padded(output.score(batch.frames)), batch.lengths, graphs)
            totals.index_copy_(0, on_device(batch.numbers, totals.device), own)
        return data.in_kind(totals)

    def decode(self, X: Any, lengths: Any = None) -> tuple[float, Any]:
        """The log-probability of the best paths, and their states: -1 in a sequence that has no path."""
        data = self._read(X, lengths)
        output, graphs = self._output(data.frames.shape[1]), self._graphs(self._log_chain())
        total, states = data.frames.new_zeros(()), data.frames.new_empty(len(data.frames), dtype=torch.int64)
        for batch in self._batches(data):
            best, paths = ops.viterbi(batch.padded(output.score(batch.frames)), batch.lengths, graphs)
            total += best.sum()
            states.index_copy_(0, batch.rows, batch.unpadded(paths))
        return float(total), data.like(states)

    def predict(self, X: Any, lengths: Any = None) -> Any:
        """The states of the best paths."""
        return self.decode(X, lengths)[1]

    def predict_proba(self, X: Any, lengths: Any = None) -> Any:
        """Each state's posterior at each sample, as [samples, S]."""
        data = self._read(X, lengths)
        output, chain = self._output(data.frames.shape[1]), self._log_chain()
        posteriors = data.frames.new_empty(len(data.frames), output.pdf_count)
        for batch in self._batches(data):
            posteriors.index_copy_(0, batch.rows, self._expect(batch, output.score(batch.frames), chain)[1])
        return data.like(posteriors)

    def sample(self, n_samples: int = 1, random_state: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """One sequence [n_samples, features], and its states."""
        generator, chain = self._sampler(n_samples, random_state), self._chain()
        limits = {name: (x.cumsum(-1) / x.cumsum(-1)[..., -1:]).tolist() for name, x in chain.items()}
        states: list[int] = []
        for move, stay in torch.rand(n_samples, 2, generator=generator, dtype=torch.float64).tolist():
            state = bisect(limits["transmat_"][states[-1]] if states else limits["startprob_"], move)
            states += [state] * (1 + bisect(limits["durations_"][state], stay) if "durations_" in limits else 1)
            if len(states) >= n_samples:
                break
        path = torch.tensor(states[:n_samples])
        frames = self._output(-1).sample(path, generator)
        return (frames.long() if self._settings.n_symbols else frames).numpy(), path.numpy()

    def _read(self, X: Any, lengths: Any) -> Sequences:
        symbols = self._settings.n_symbols
        data = Sequences.read(X, lengths, self._device, bool(symbols))
        values = data.frames
        if symbols and (values.shape[1] > 1 or (values != values.round().clamp(0, symbols - 1)).any()):
            raise UserError(f"With n_symbols={symbols}, each sample must be one integer from 0 to {symbols - 1}.")
        return data

    def _batches(self, data: Sequences) -> list[SequenceBatch]:
        return list(data.batches(self._batch_frames(self._settings.n_components * self._settings.n_mix)))

    def _chain(self) -> dict[str, Tensor]:
        states, longest = self._settings.n_components, self._settings.max_duration
        shapes = {"startprob_": (states,), "transmat_": (states, states)}
        shapes |= {"durations_": (states, longest)} if longest else {}
        return {name: self._probabilities(name, *shape) for name, shape in shapes.items()}

    def _log_chain(self) -> list[Tensor]:
        return [probabilities.log() for probabilities in self._chain().values()]

    def _graphs(self, chain: list[Tensor]) -> ops.Graphs:
        start, transitions, *durations = chain
        graphs = ops.Graphs.from_dense(start, transitions, torch.zeros_like(start))
        return (graphs.with_durations(*durations) if durations else graphs).to(self._device)

    @property
    def _gaussian_shape(self) -> tuple[int, ...]:
        states, size = self._settings.n_components, self._settings.n_mix
        return (states, size) if size > 1 else (states,)

    def _output(self, dimension: int) -> Output:
        states, size, symbols = self._settings.n_components, self._settings.n_mix, self._settings.n_symbols
        if symbols:
            return Symbols.of(self._probabilities("emissionprob_", states, symbols))
        weights = self._probabilities("weights_", states, size) if size > 1 else torch.ones(states, 1).double()
        return self._mixtures(weights, "covars_", self._gaussian_shape, dimension)

    def _expect(self, batch: SequenceBatch, scores: Tensor, chain: list[Tensor]) -> tuple[Tensor, Tensor, list[Tensor]]:
        """Log-likelihoods; and, as their gradient, the occupancy and the expected counts of the chain's events."""
        with torch.inference_mode(False), torch.enable_grad():
            padded, chain = batch.padded(scores).requires_grad_(), [x.clone().requires_grad_() for x in chain]
            totals = ops.log_likelihood(padded, batch.lengths, self._graphs(chain))
            occupancy, *counts = torch.autograd.grad(totals, [padded, *chain], torch.ones_like(totals))
        return totals.detach(), batch.unpadded(occupancy), counts

    def _step(self, batches: list[SequenceBatch]) -> float:
        output, log_chain = self._output(batches[0].frames.shape[1]), self._log_chain()

        def gather(batch: SequenceBatch) -> tuple[Any, ...]:
            scores, statistics = emissions(output, batch)
            totals, occupancy, counts = self._expect(batch, scores, log_chain)
            if not totals.isfinite().all():
                raise UserError(
                    f"Sequence {batch.numbers[int(totals.argmin())]} has probability zero under the model. "
                    "Look for zeros among the probabilities that were set, or raise max_duration."
                )
            return float(totals.sum()), statistics(occupancy), *counts

        total, stats, *counts = (reduce(add, parts) for parts in zip(*self._map(gather, batches)))
        for (name, old), seen in zip(self._chain().items(), counts):
            rows = update_transitions(torch.atleast_2d(old), torch.atleast_2d(seen), self._update)
            setattr(self, name, rows.view_as(old).numpy())
        self._keep(outputs.update(output, stats.map(Tensor.cpu), self._update)[0])
        return total

    def _keep(self, output: Output) -> None:
        if isinstance(output, Discrete):
            self.emissionprob_ = output.log_probabilities[:, 0].exp().numpy()
            return
        assert isinstance(output, Mixtures)
        self.means_, self.covars_ = (
            x.reshape(*self._gaussian_shape, *x.shape[1:]).numpy() for x in (output.means, covariances_of(output))
        )
        if self._settings.n_mix > 1:
            self.weights_ = output.weights.view(self._gaussian_shape).numpy()

    def _start_chain(self) -> None:
        states, topology, longest = self._settings.n_components, self._settings.topology, self._settings.max_duration
        moves = torch.from_numpy(
            shape_matrix(states, topology)[:, :-1] if topology != "ergodic" else np.ones((states, states))
        )
        if longest:  # a state follows itself only if nothing else can
            moves.fill_diagonal_(0)
            moves += torch.diag(moves.sum(1) == 0)
            self._set_default("durations_", lambda: moves.new_full((states, longest), 1 / longest))
        start = moves.new_ones(states) if topology == "ergodic" else torch.eye(states).double()[0]
        self._set_default("startprob_", lambda: start / start.sum())
        self._set_default("transmat_", lambda: moves / moves.sum(1, keepdim=True))

    def _start_outputs(self, data: Sequences) -> None:
        settings, frames = self._settings, data.frames.cpu()
        states, size, symbols = settings.n_components, settings.n_mix, settings.n_symbols
        sequence, time = expand(data.lengths)
        in_turn = torch.from_numpy(time * states // data.lengths[sequence])

        def tables() -> Tensor:
            assert symbols
            if settings.topology == "ergodic":
                noise = torch.rand(states, symbols, generator=self._generator, dtype=torch.float64)
                counts = noise * (1 + torch.bincount(frames[:, 0].long(), minlength=symbols))
            else:
                cells = in_turn * symbols + frames[:, 0].long()
                counts = 1 + torch.bincount(cells, minlength=states * symbols).view(states, symbols).double()
            return counts / counts.sum(1, keepdim=True)

        def means() -> Tensor:
            owners = (
                self._clusters(frames, self._centres(frames, states)) if settings.topology == "ergodic" else in_turn
            )
            shares = [frames[owners == state] if (owners == state).any() else frames for state in range(states)]
            return torch.stack([self._centres(own, size) for own in shares]).view(*self._gaussian_shape, -1)

        if symbols:
            self._set_default("emissionprob_", tables)
            return
        if size > 1:
            self._set_default("weights_", lambda: frames.new_full((states, size), 1 / size))
        self._set_default("means_", means)
        centres = self._parameter("means_", *self._gaussian_shape, frames.shape[1])
        self._set_default("covars_", lambda: self._start_covariances(frames, centres))
