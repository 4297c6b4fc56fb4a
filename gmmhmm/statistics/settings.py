"""Floors and smoothing of the updates, and what an update reports."""

from dataclasses import dataclass

from gmmhmm.schema import bounded

_NEGLIGIBLE_COUNT = 1e-6  # frames

# `gain` in the auxiliary function for each frame; the number of parameters that were `floored`; and the number
# of Gaussians or pdfs that were `starved`, having too few frames to be updated.
Diagnostics = dict[str, float]


@dataclass(frozen=True)
class UpdateSettings:
    """How parameters are re-estimated, and how Gaussians are split."""

    min_count: float = bounded(3.0, 0)  # frames below which a Gaussian or a state keeps its old parameters
    variance_floor: float = bounded(0.001, 0, 1)  # as a share of the variance of all frames
    variance_smoothing: float = bounded(50.0, 0)  # frames' worth of pull towards the pdf's mean variance
    weight_floor: float = bounded(1e-5, 1e-30, 0.1)
    transition_floor: float = bounded(0.01, 1e-30, 0.5)
    split_count: float = bounded(20.0, 1)  # frames that each Gaussian of a pdf needs before it gains one
    split_power: float = bounded(0.25, 0, 1)  # a pdf's share of the Gaussians goes as its frames to this
    split_offset: float = bounded(0.2, 0, 2)  # standard deviations by which the halves move apart

    @property
    def min_occupancy(self) -> float:
        """`min_count`, but above zero: nothing can be estimated from no frames."""
        return max(self.min_count, _NEGLIGIBLE_COUNT)
