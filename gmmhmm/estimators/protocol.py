"""scikit-learn's protocol for estimators, without a dependency on scikit-learn."""

import inspect
import warnings
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from torch import Tensor

from gmmhmm import schema
from gmmhmm.errors import UserError
from gmmhmm.estimators.sequences import as_matrix, looks_padded

AnyEstimator = TypeVar("AnyEstimator", bound="ScikitLearnProtocol")
Method = TypeVar("Method", bound=Callable[..., Any])

_NOT_GIVEN: Any = object()


class ScikitLearnProtocol:
    """For a class that keeps each argument of its constructor, unaltered, in an attribute of the same name."""

    _estimator_type = "density_estimator"

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments as they are now. `deep` changes nothing, since none is an estimator."""
        return {name: getattr(self, name) for name in self._defaults()}

    def set_params(self: AnyEstimator, **params: Any) -> AnyEstimator:
        """Change some of the constructor's arguments. Their values are checked when the estimator is next used.

        Returns:
            This estimator.

        Raises:
            UserError: if the constructor has no such argument. Nothing is changed then.
        """
        known = self._defaults()
        for name in params:
            if name not in known:
                raise UserError(f"{type(self).__name__} has no setting '{name}'.{schema.suggestion(name, known)}")
        for name, value in params.items():
            setattr(self, name, value)
        return self

    def __repr__(self) -> str:
        """The call that makes such an estimator, without the arguments that have their defaults."""
        changed = []
        for name, default in self._defaults().items():
            written = repr(getattr(self, name, default))
            if written != repr(default):
                changed.append(f"{name}={written}")
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_tags__(self) -> Any:
        """The tags for scikit-learn 1.6 and later. Nothing else calls this, so it is installed."""
        from sklearn.utils import Tags, TargetTags

        return Tags(estimator_type=self._estimator_type, target_tags=TargetTags(required=False))

    def _more_tags(self) -> dict[str, Any]:
        """The tags for scikit-learn before 1.6."""
        return {"requires_y": False}

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        return {
            name: parameter.default
            for name, parameter in inspect.signature(cls).parameters.items()
            if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        }


def ignoring_targets(method: Method) -> Method:
    """Let an HMM's `method(X, lengths)` take scikit-learn's calls too: `(X, y)` and `(X, y, lengths=lengths)`."""

    @wraps(method)
    def call(self: Any, X: Any, second: Any = None, *, lengths: Any = _NOT_GIVEN, y: Any = None) -> Any:
        if lengths is _NOT_GIVEN:
            is_lengths = y is not None or not _is_targets(second, X, symbols=bool(self.n_symbols))
            lengths = second if is_lengths else None
        return method(self, X, lengths)

    return cast(Method, call)


def _is_targets(second: Any, X: Any, symbols: bool) -> bool:
    """Whether the argument after X is a y, which has an entry for each item of X. Lengths have fewer, or are all 1."""
    count = _item_count(second)
    if count is None or count != _item_count(X):
        return False
    entries = second.tolist() if isinstance(second, np.ndarray | Tensor) else second
    numbers = _positive_integers(entries)
    if numbers is None:
        return True
    if looks_padded(X, numbers, symbols):
        warnings.warn(
            "X looks like a padded batch, but the argument after it has an entry for each sequence, so it is read as y "
            "and the padding counts as samples. Give a list of the sequences, each cut to its length.",
            stacklevel=3,
        )
    if any(number != 1 for number in numbers):
        return True
    try:
        as_matrix(X)
    except UserError:
        return True  # X is a list of sequences, which takes no lengths
    if count > 1:
        warnings.warn(
            "The argument after X is a 1 for each sample, so it could be y or lengths. It is read as lengths, which "
            "makes each sample a sequence of its own. Pass it as lengths=, or leave it out if it is y.",
            stacklevel=3,
        )
    return False


def _positive_integers(entries: Iterable[object]) -> list[int] | None:
    """The entries, or None if any is something else."""
    numbers = []
    for entry in entries:
        number = entry.item() if isinstance(entry, np.generic | Tensor) and entry.ndim == 0 else entry
        if type(number) is not int or number < 1:
            return None
        numbers.append(number)
    return numbers


def _item_count(values: Any) -> int | None:
    try:
        return len(values)
    except TypeError:
        return None
