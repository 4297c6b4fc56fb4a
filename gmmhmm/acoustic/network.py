"""A neural network in place of a model's own output distributions."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from threading import Lock
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.output import Output
from gmmhmm.errors import UserError

_LOWEST_SCORE = -1e4  # stands for log 0, so that the searches' differences stay finite


class NetworkOutput(Output):
    """A network needs whole utterances, so `run` goes first, and the searches get its scores as their features."""

    kind: ClassVar[str] = "network"

    def __init__(self, network: nn.Module, pdfs: int) -> None:
        self._network = network
        self._pdfs = pdfs
        self._lock = Lock()  # threads share the network, and `run` changes its mode

    def __reduce__(self) -> tuple[type["NetworkOutput"], tuple[nn.Module, int]]:
        """A copy gets a lock of its own."""
        return type(self), (self._network, self._pdfs)

    @property
    def pdf_count(self) -> int:
        return self._pdfs

    @property
    def component_count(self) -> int:
        return self._pdfs

    @property
    def dimension(self) -> int:
        return self._pdfs

    @property
    def parameter_count(self) -> int:
        return sum(parameter.numel() for parameter in self._network.parameters())

    def is_consistent(self) -> bool:
        return self._pdfs > 0

    def sample(self, pdfs: Tensor, generator: torch.Generator) -> Tensor:
        raise UserError("A network gives scores, not a distribution from which frames can be drawn.")

    def score(self, features: Tensor) -> Tensor:
        """The features as they are, since they are already the scores from `run`."""
        return features

    def run(self, features: Tensor, offsets: np.ndarray) -> Tensor:
        """Scores [N, pdfs] of utterances that lie end to end. The network keeps its device, precision and mode."""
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


def with_network(model: Model, network: nn.Module | None) -> Model:
    """The speaker-independent model, with `network` scoring its pdfs. With None, the model itself."""
    if network is None:
        return model
    if not isinstance(network, nn.Module):
        raise UserError(f"network= must be a torch.nn.Module, not a {type(network).__name__}.")
    return replace(model.speaker_independent, output=NetworkOutput(network, pdfs=model.tree.pdf_count))
