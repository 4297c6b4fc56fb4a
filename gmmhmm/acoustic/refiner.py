"""The small models that place boundaries, once the search has chosen the phones. docs/boundaries.md explains them.

They know nothing of a phone's neighbours. A model that does can put a boundary anywhere in the passage from one phone
to the next and fit as well, and one that does not must put it where the sound changes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.full import FullGmm
from gmmhmm.features.fine import NARROW
from gmmhmm.kernels.float32_lanes import LANES
from gmmhmm.lazy import cached_property

STATES = 3  # of each phone, and of a pause. State s of phone p is number STATES * p + s.
PANELS = 2  # of LANES columns, which hold a whitened frame
AS_RECORDED = "recorded"  # the first condition's name


class PackedGaussians(NamedTuple):
    """The Gaussians of all states, as float32 for the CPU's kernel."""

    means: np.ndarray  # [states, NARROW]
    whitening: np.ndarray  # flat [states, PANELS, NARROW, LANES]: a frame less the mean, times this, is white
    constants: np.ndarray  # [states]: the log determinant of each whitening


@dataclass(frozen=True, eq=False)
class ConditionModel:
    """How each state sounds in one condition of recording, such as a room or a telephone line."""

    projection: Tensor  # [NARROW, WIDE]: from the fine features to those of `gaussians`
    gaussians: FullGmm  # one for each state
    # By these two, a recording is told to be in this condition. The states share one covariance of the fine features.
    whitening: Tensor  # [WIDE, WIDE]
    centres: Tensor  # [states, WIDE]: the means, whitened

    def tensors(self) -> dict[str, Tensor]:
        return {
            "projection": self.projection,
            "means": self.gaussians.means,
            "factors": self.gaussians.factors,
            "whitening": self.whitening,
            "centres": self.centres,
        }

    @classmethod
    def of(
        cls, projection: Tensor, means: Tensor, factors: Tensor, whitening: Tensor, centres: Tensor
    ) -> "ConditionModel":
        """The inverse of `tensors`, from any precision."""
        ones = torch.ones(len(means))
        gaussians = FullGmm(sizes=ones.long(), weights=ones, means=means.float(), factors=factors.float())
        return cls(projection.float(), gaussians, whitening.float(), centres.float())

    def projected(self, features: np.ndarray) -> np.ndarray:
        """[frames, NARROW]. Narrow features will do for a projection that makes no use of the others."""
        return (torch.from_numpy(features) @ self.projection[:, : features.shape[1]].T).numpy()

    def fit(self, features: np.ndarray, states: np.ndarray) -> float:
        """The mean log-likelihood of wide features in these states, but for a constant that all conditions share."""
        residuals = torch.from_numpy(features) @ self.whitening.T - self.centres[torch.from_numpy(states)]
        return self.log_determinant - 0.5 * float(residuals.square_().sum()) / len(states)

    @cached_property
    def log_determinant(self) -> float:
        return float(torch.linalg.slogdet(self.whitening.double()).logabsdet)

    @cached_property
    def packed(self) -> PackedGaussians:
        factors = self.gaussians.factors.double()
        identity = torch.eye(NARROW, dtype=torch.float64)
        whitening = torch.linalg.solve_triangular(factors, identity, upper=False).transpose(1, 2)
        padded = torch.nn.functional.pad(whitening, (0, PANELS * LANES - NARROW))
        panels = padded.reshape(-1, NARROW, PANELS, LANES).transpose(1, 2)
        return PackedGaussians(
            means=self.gaussians.means.numpy().copy(),
            whitening=panels.flatten().float().numpy().copy(),
            constants=-factors.diagonal(dim1=1, dim2=2).log().sum(1).float().numpy(),
        )


@dataclass(frozen=True, eq=False)
class Refiner:
    """Models of the speech as it was recorded, and perhaps of the same speech in simulated conditions."""

    conditions: dict[str, ConditionModel]  # AS_RECORDED comes first, and needs only the narrow features
    is_known: Tensor  # bool [phones]: heard often enough in training for its boundaries to be moved
