"""Settings records filled from plain mappings, with short messages for wrong keys and values."""

import dataclasses
import difflib
import types
import typing
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, Literal, NamedTuple, TypeVar

from gmmhmm.errors import UserError

Record = TypeVar("Record")

_TYPE_NAMES = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    list: "a list in square brackets",
    type(None): "null",
}
_UNIONS = (typing.Union, types.UnionType)


class _Bounds(NamedTuple):
    least: float
    most: float

    def describe(self) -> str:
        if self.most == float("inf"):
            return f"at least {self.least:g}"
        return f"between {self.least:g} and {self.most:g}"


def bounded(default: Any, least: float, most: float = float("inf")) -> Any:
    """A dataclass field whose value, unless it is None, must lie in [least, most]. Only `build` checks it."""
    return dataclasses.field(default=default, metadata={"bounds": _Bounds(least, most)})


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence to append to a message, with its leading space, if `word` is close to a known one. Otherwise ""."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" Did you mean '{close[0]}'?" if close else ""


def build(record: type[Record], values: Mapping[str, Any], prefix: str = "") -> Record:
    """An instance of the dataclass `record`. `prefix` is where the user finds its keys, such as `search.`.

    Raises `UserError` for a key that `record` lacks, and for a value of the wrong type or out of its bounds.
    """
    hints = typing.get_type_hints(record)
    fields = {field.name: field for field in dataclasses.fields(record)}  # type: ignore[arg-type]
    checked = {}
    for key, value in values.items():
        if key not in fields:
            raise UserError(f"There is no setting '{prefix}{key}'.{suggestion(key, fields)}")
        checked[key] = convert(value, hints[key], prefix + key)
        bounds = fields[key].metadata.get("bounds")
        if bounds is None or value is None:
            continue
        if not bounds.least <= checked[key] <= bounds.most:
            raise UserError(f"{prefix}{key}={value} is out of range: it must be {bounds.describe()}.")
    return record(**checked)


def convert(value: Any, hint: Any, key: str) -> Any:
    """`value` as the type `hint`. Raises `UserError`, naming the setting `key`, if it is of another.

    Lists become tuples, mappings become dataclasses, and whole numbers become floats. Text is never parsed.
    """
    origin = typing.get_origin(hint)
    arguments = typing.get_args(hint)
    if origin in _UNIONS:
        for option in arguments:
            with suppress(UserError):
                return convert(value, option, key)
    elif origin is Literal:
        if value in arguments:
            return value
    elif origin is tuple:
        if isinstance(value, list | tuple):
            item_hint = arguments[0]
            return tuple(convert(item, item_hint, key) for item in value)
    elif origin is dict:
        if isinstance(value, Mapping):
            _, item_hint = arguments
            return {name: convert(item, item_hint, f"{key}.{name}") for name, item in value.items()}
    elif isinstance(hint, type) and dataclasses.is_dataclass(hint):
        if isinstance(value, Mapping):
            return build(hint, value, prefix=key + ".")
    elif _is_of_type(value, hint):
        return value
    elif hint is float and type(value) is int:
        with suppress(OverflowError):
            return float(value)
    raise UserError(f"{key}={value} is not valid: it must be {_describe(hint)}.")


def _is_of_type(value: object, hint: type) -> bool:
    """As `isinstance`, but true and false are not whole numbers."""
    if isinstance(value, bool):
        return hint is bool
    return isinstance(value, hint)


def _describe(hint: Any) -> str:
    origin = typing.get_origin(hint)
    arguments = typing.get_args(hint)
    if origin is Literal:
        return "one of " + ", ".join(map(str, arguments))
    if origin in _UNIONS:
        return " or ".join(map(_describe, arguments))
    if origin is tuple:
        return _TYPE_NAMES[list]
    return _TYPE_NAMES.get(hint, "a group of settings")
