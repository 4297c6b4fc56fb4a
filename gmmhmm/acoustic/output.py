"""What every kind of output distribution offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import ClassVar, TypeVar

import numpy as np
import torch
from torch import Tensor

from gmmhmm.kernels.transfer import on_device

AnyOutput = TypeVar("AnyOutput", bound="Output")


@dataclass(frozen=True, eq=False)
class Output(ABC):
    """One distribution over feature vectors for each pdf. Every field is a tensor."""

    kind: ClassVar[str]  # its name in a model file
    host_fields: ClassVar[tuple[str, ...]] = ()  # structure that stays on the CPU

    @property
    @abstractmethod
    def pdf_count(self) -> int:
        """Distributions."""

    @property
    @abstractmethod
    def component_count(self) -> int:
        """Gaussians, or code words."""

    @property
    @abstractmethod
    def dimension(self) -> int:
        """Of a feature vector."""

    @property
    @abstractmethod
    def parameter_count(self) -> int:
        """Free parameters."""

    @abstractmethod
    def is_consistent(self) -> bool:
        """Whether the fields' shapes fit each other."""

    @abstractmethod
    def sample(self, pdfs: Tensor, generator: torch.Generator) -> Tensor:
        """Frames [N, dimension], one drawn from each of `pdfs` [N], on the CPU."""

    @abstractmethod
    def score(self, features: Tensor) -> Tensor:
        """Log-likelihoods [N, pdfs] of features [N, dimension], on their device."""

    def score_pdfs(self, features: Tensor, pdfs: np.ndarray) -> Tensor:
        """The columns `pdfs` of `score`. A kind whose scores are costly computes no others."""
        return self.score(features).index_select(1, on_device(pdfs, features.device))

    def tensors(self) -> dict[str, Tensor]:
        """The fields by name, as a model file holds them."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def to(self: AnyOutput, device: torch.device) -> AnyOutput:
        """This output on `device`. The copy is made once."""
        if device.type == "cpu":
            return self
        copies = self.__dict__.setdefault("_copies", {})  # the dataclass is frozen
        if device not in copies:
            movable = {name: tensor for name, tensor in self.tensors().items() if name not in self.host_fields}
            moved = {name: on_device(tensor, device) for name, tensor in movable.items()}
            copies[device] = replace(self, **moved)
        return copies[device]
