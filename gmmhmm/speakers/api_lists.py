"""The lists that the Python API takes, in whichever container they come."""

import os
import warnings
from collections.abc import Hashable, Iterable, KeysView, Mapping, Set
from typing import Any

from gmmhmm.errors import UserError, UtteranceError


def as_list(values: Any, name: str) -> list[Any]:
    """The items of the argument `name` by position, whatever index a pandas Series gives them."""
    is_one_item = isinstance(values, str | bytes | os.PathLike) or getattr(values, "ndim", None) == 0
    is_unordered = isinstance(values, Set) and not isinstance(values, KeysView)
    gives_keys = isinstance(values, Mapping) or hasattr(values, "columns")  # as a table does
    has_items = isinstance(values, Iterable) or hasattr(values, "__getitem__")
    if is_one_item or is_unordered or gives_keys or not has_items:
        raise UserError(f"{name} must be a list with an item for each recording, not one {type(values).__name__}.")
    if hasattr(values, "__len__") and not isinstance(values, Iterable):  # a torch Dataset may raise no IndexError
        return [values[index] for index in range(len(values))]
    return list(values)


def as_recordings(audios: Any) -> list[Any]:
    """As `as_list`, but one recording's samples do not pass for as many recordings."""
    dtype = getattr(audios, "dtype", None)
    holds_numbers = hasattr(dtype, "is_floating_point") or getattr(dtype, "kind", "O") in "fiu"  # torch's, or NumPy's
    if holds_numbers and audios.ndim == 1 and len(audios):
        raise UserError("audios must be a list of recordings, not the samples of one. Put them in a list.")
    return as_list(audios, "audios")


def as_speakers(speakers: Any, count: int) -> list[Any]:
    """A label for each of `count` recordings."""
    if speakers is None:
        return [None] * count
    if isinstance(speakers, str) and len(speakers) == count:
        if len(set(speakers)) > 1:
            message = f"Each letter of speakers={speakers!r} is taken for a speaker. If it is one name, give a list."
            warnings.warn(message, stacklevel=4)  # the caller of the batch method
        return list(speakers)
    labels = as_list(speakers, "speakers")
    if len(labels) != count:
        raise UserError(f"There are {count} recordings but {len(labels)} speakers.")
    return labels


def speaker_key(label: Any) -> Hashable:
    """A key that equal labels share. That of a missing label, such as None or NaN, equals no other.

    Raises:
        UtteranceError: The label cannot be hashed.
    """
    key = object() if label is None else _by_value(label)
    try:
        hash(key)
    except TypeError:
        raise UtteranceError(f"the speaker must be a name or a number, not a {type(label).__name__}") from None
    return key


def _by_value(label: Any) -> Hashable:
    if hasattr(label, "tolist"):  # a tensor hashes by identity, and an array not at all
        label = label.tolist()
        if label is None:  # NumPy's masked value or missing date
            return object()
    if isinstance(label, list | tuple):
        return tuple(_by_value(part) for part in label)
    if isinstance(label, Mapping):
        return tuple(_by_value(pair) for pair in sorted(label.items(), key=lambda pair: repr(pair[0])))
    if isinstance(label, Set):
        return frozenset(label)
    return object() if _is_missing(label) else label


def _is_missing(label: Any) -> bool:
    try:
        return bool(label != label)
    except TypeError:  # pandas.NA is neither equal nor unequal
        return True
