"""A neural network in place of a model's Gaussians: a hybrid model's own, or the user's."""

import itertools
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from gmmhmm.acoustic.output import Output
from gmmhmm.acoustic.time_delay import Network, hidden_vectors, logits
from gmmhmm.acoustic.topology import is_speech, unheard_noise_pdfs
from gmmhmm.errors import UserError
from gmmhmm.kernels.precision import exact_products
from gmmhmm.kernels.transfer import on_device

SCORE_SCALE = 1.6  # brings a hybrid's scores to the range of Gaussians', so that the same weights and beams serve both

_LOWEST_SCORE = -1e4  # stands for log 0, so that the searches' differences stay finite
_FRAMES_AT_ONCE = 1024  # through the output layer, which is far wider than the others


class UtteranceOutput(Output):
    """A network needs whole utterances, so `run` goes first, and the searches get its scores as their features."""

    kind: ClassVar[str] = "network"

    def __init__(self, pdfs: int) -> None:
        self._pdfs = pdfs

    @property
    def pdf_count(self) -> int:
        return self._pdfs

    @property
    def component_count(self) -> int:
        return self._pdfs

    @property
    def dimension(self) -> int:
        return self._pdfs

    def is_consistent(self) -> bool:
        return self._pdfs > 0

    def sample(self, pdfs: Tensor, generator: torch.Generator) -> Tensor:
        raise UserError("A network gives scores, not a distribution from which frames can be drawn.")

    def score(self, features: Tensor) -> Tensor:
        """The features as they are, since they are already the scores from `run`."""
        return features

    @abstractmethod
    def run(self, features: Tensor, offsets: np.ndarray) -> Tensor:
        """Scores [N, pdfs] of utterances that lie end to end, on the device of their features."""


class _Placed(NamedTuple):
    """What a `HybridOutput` needs on a device."""

    weights: dict[str, Tensor]
    log_priors: Tensor
    speech_pdfs: Tensor
    log_speech_prior: Tensor  # []: of all those together
    unheard_pdfs: Tensor  # of spoken noise, if there was too little to learn from


class HybridOutput(UtteranceOutput):
    """A model's own network. Its posteriors, divided by the priors, stand for likelihoods."""

    def __init__(self, network: Network, pdf_phones: np.ndarray) -> None:
        super().__init__(len(pdf_phones))
        self._network = network
        self._pdf_phones = pdf_phones
        self._by_device: dict[torch.device, _Placed] = {}

    def __reduce__(self) -> tuple[type["HybridOutput"], tuple[Network, np.ndarray]]:
        """A copy holds nothing on a device."""
        return type(self), (self._network, self._pdf_phones)

    @property
    def parameter_count(self) -> int:
        return self._network.parameter_count

    def run(self, features: Tensor, offsets: np.ndarray) -> Tensor:
        device = features.device
        if device not in self._by_device:
            self._by_device[device] = self._placed_on(device)
        placed = self._by_device[device]
        table = features.new_empty(len(features), self._pdfs)
        lengths = np.diff(offsets).tolist()
        with exact_products(device):
            for utterance, rows in zip(features.split(lengths), table.split(lengths)):
                (hidden,) = hidden_vectors(self._network.architecture, placed.weights, utterance[None])
                for some_hidden, some_rows in zip(hidden.split(_FRAMES_AT_ONCE), rows.split(_FRAMES_AT_ONCE)):
                    some_rows.copy_(self._scores(some_hidden, placed))
        return table

    def _scores(self, hidden: Tensor, placed: _Placed) -> Tensor:
        log_posteriors = logits(placed.weights, hidden).log_softmax(1)
        ratios = log_posteriors - placed.log_priors
        if len(placed.unheard_pdfs):  # like the Gaussians' (see `spoken_noise`), such a pdf is a mixture of all speech
            any_speech = log_posteriors.index_select(1, placed.speech_pdfs).logsumexp(1, keepdim=True)
            any_speech -= placed.log_speech_prior
            ratios.index_copy_(1, placed.unheard_pdfs, any_speech.expand(-1, len(placed.unheard_pdfs)))
        return ratios.mul_(SCORE_SCALE)

    def _placed_on(self, device: torch.device) -> _Placed:
        occupancy = self._network.occupancy
        log_priors = on_device(smoothed_log_priors(occupancy), device)
        speech_pdfs = on_device(np.flatnonzero(is_speech(self._pdf_phones)), device)
        return _Placed(
            weights={name: on_device(tensor, device) for name, tensor in self._network.weights.items()},
            log_priors=log_priors,
            speech_pdfs=speech_pdfs,
            log_speech_prior=log_priors.index_select(0, speech_pdfs).logsumexp(0),
            unheard_pdfs=on_device(unheard_noise_pdfs(self._pdf_phones, occupancy.numpy()), device),
        )


def smoothed_log_priors(occupancy: Tensor) -> Tensor:
    """[pdfs]: each one's share of the frames, after one frame is added to each."""
    smoothed = occupancy.double() + 1
    return (smoothed / smoothed.sum()).log().float()


class NetworkOutput(UtteranceOutput):
    """The user's network, which keeps its device, precision and mode."""

    def __init__(self, network: nn.Module, pdfs: int) -> None:
        super().__init__(pdfs)
        self._network = network
        self._lock = Lock()  # threads share the network, and `run` changes its mode

    def __reduce__(self) -> tuple[type["NetworkOutput"], tuple[nn.Module, int]]:
        """A copy gets a lock of its own."""
        return type(self), (self._network, self._pdfs)

    @property
    def parameter_count(self) -> int:
        return sum(parameter.numel() for parameter in self._network.parameters())

    def run(self, features: Tensor, offsets: np.ndarray) -> Tensor:
        network_tensors = itertools.chain(self._network.parameters(), self._network.buffers())
        like = next((tensor for tensor in network_tensors if tensor.is_floating_point()), features)
        utterances = features.split(np.diff(offsets).tolist())
        with self._lock, torch.no_grad(), _evaluation_mode(self._network):
            scores = [self._score_utterance(utterance[None].to(like)) for utterance in utterances]
        joined = torch.cat(scores).to(features).clamp_(min=_LOWEST_SCORE)
        if not joined.isfinite().all():
            raise UserError("The network returned NaN or +inf. Check that its training did not diverge.")
        return joined

    def _score_utterance(self, features: Tensor) -> Tensor:
        """Scores [T, pdfs] of a batch of one utterance [1, T, dimension]."""
        scores = self._network(features)
        expected = [1, features.shape[1], self._pdfs]
        found = list(scores.shape) if isinstance(scores, Tensor) else f"a {type(scores).__name__}"
        if found != expected:
            raise UserError(
                f"Given features {list(features.shape)}, the network returned {found}. It must return a tensor "
                f"{expected}, with a score for each frame and each of the model's pdfs."
            )
        return scores[0]


@contextmanager
def _evaluation_mode(network: nn.Module) -> Iterator[None]:
    """Afterwards each submodule gets its own mode back, which `network.train()` would not do."""
    modes = [(module, module.training) for module in network.modules()]
    network.eval()
    try:
        yield
    finally:
        for module, training in modes:
            module.training = training
