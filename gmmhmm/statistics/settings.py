"""Floors and smoothing of the updates."""

from dataclasses import dataclass

from gmmhmm.schema import bounded


@dataclass(frozen=True)
class UpdateSettings:
    min_count: float = bounded(3.0, 0)  # frames below which a Gaussian or a state keeps its old parameters
    variance_floor: float = bounded(0.001, 0, 1)  # as a share of the variance of all frames
    variance_smoothing: float = bounded(50.0, 0)  # frames' worth of pull towards the pdf's mean variance
    weight_floor: float = bounded(1e-5, 1e-30, 0.1)
    transition_floor: float = bounded(0.01, 1e-30, 0.5)
    split_count: float = bounded(20.0, 1)  # frames that each Gaussian of a pdf needs before it gains one
    split_power: float = bounded(0.25, 0, 1)  # a pdf's share of the Gaussians goes as its frames to this
    split_offset: float = bounded(0.2, 0, 2)  # standard deviations by which the halves move apart
