"""The arguments of the estimators' constructors."""

from collections.abc import Hashable
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Literal

import numpy as np

from gmmhmm import schema
from gmmhmm.errors import UserError
from gmmhmm.estimators.randomness import NumpyRandom

CovarianceType = Literal["diag", "full"]
TopologyName = Literal["ergodic", "linear", "bakis"]


@dataclass(frozen=True)
class Settings:
    """The defaults and the bounds of the constructors' arguments. The docstring of `HMM` says what each means."""

    n_components: int = schema.bounded(1, least=1)
    covariance_type: CovarianceType = "diag"
    n_iter: int = schema.bounded(100, least=0)
    tol: float = 1e-4
    variance_floor: float = schema.bounded(1e-4, least=0, most=1)
    random_state: int | None = schema.bounded(0, least=0)  # None stands for NumPy's generators too
    n_mix: int = schema.bounded(1, least=1)
    n_symbols: int | None = schema.bounded(None, least=1)
    topology: TopologyName = "ergodic"
    max_duration: int | None = schema.bounded(None, least=1)


def read_settings(estimator: object) -> Settings:
    """The settings that are now in an estimator's attributes. Raises `UserError` for a bad one."""
    values = {}
    for field in fields(Settings):
        value = getattr(estimator, field.name, field.default)
        values[field.name] = value.item() if isinstance(value, np.generic) else value
    if isinstance(values["random_state"], NumpyRandom):
        values["random_state"] = None
    can_be_cached = all(isinstance(value, Hashable) for value in values.values())
    return _checked(**values) if can_be_cached else _checked.__wrapped__(**values)


@lru_cache(typed=True)
def _checked(**values: object) -> Settings:
    settings = schema.build(Settings, values)
    has_gaussian_settings = settings.n_mix != Settings.n_mix or settings.covariance_type != Settings.covariance_type
    if settings.n_symbols and has_gaussian_settings:
        raise UserError("n_symbols makes the outputs discrete, so leave out n_mix and covariance_type.")
    return settings
