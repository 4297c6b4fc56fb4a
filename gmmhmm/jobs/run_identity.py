"""Comparing the settings and inputs of a run with those of an earlier one."""

import dataclasses
import json
from collections.abc import Iterator, Mapping
from typing import Any

from gmmhmm.serialising import to_plain


def as_stored(values: object) -> Any:
    """As they would be read back from JSON."""
    return json.loads(json.dumps(to_plain(values)))


def differences(
    before: Mapping[str, Any], now: Mapping[str, Any], defaults: Mapping[str, Any], prefix: str = ""
) -> Iterator[str]:
    """The dotted names of the values that differ.

    A setting that `before` lacks is a difference too, unless it has its value in `defaults`: then an upgrade added it.
    """
    for key in {**before, **now}:
        value = now.get(key)
        earlier = before.get(key, defaults.get(key))
        if isinstance(value, dict) and isinstance(earlier, dict):
            within = list(differences(earlier, value, defaults.get(key) or {}, f"{prefix}{key}."))
            is_new = key not in before
            yield from [prefix + key] if within and is_new else within
        elif value != earlier:
            yield prefix + key


def defaults_of(record: Any) -> dict[str, Any]:
    """The default of each field of a settings record, and of the records that it holds, shaped as `asdict` is."""
    defaults: dict[str, Any] = {}
    for field in dataclasses.fields(record):
        value = getattr(record, field.name)
        holds_records = isinstance(value, dict) and value and all(map(dataclasses.is_dataclass, value.values()))
        if dataclasses.is_dataclass(value):
            defaults[field.name] = defaults_of(value)
        elif holds_records:
            defaults[field.name] = {name: defaults_of(item) for name, item in value.items()}
        elif field.default_factory is not dataclasses.MISSING:
            defaults[field.name] = as_stored(field.default_factory())
        elif field.default is not dataclasses.MISSING:
            defaults[field.name] = as_stored(field.default)
    return defaults
