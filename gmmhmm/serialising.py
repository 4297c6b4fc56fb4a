"""The one place where records become JSON, and JSON becomes records again.

msgspec converts between records and plain values. The standard library writes the text, since it can also hold a
file name that is not valid Unicode.
"""

import json
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from gmmhmm import atomic

Record = TypeVar("Record")


def to_plain(record: object) -> Any:
    """Dataclasses as dictionaries, to any depth."""
    return msgspec.to_builtins(record)


def json_line(record: object) -> str:
    """On one line, with no line end."""
    return json.dumps(to_plain(record), ensure_ascii=False)


def json_text(record: object, *, indent: int | None = 1) -> str:
    """The text of a whole file."""
    return json.dumps(to_plain(record), indent=indent, ensure_ascii=False) + "\n"


def write_json(path: Path, record: object, *, indent: int | None = 1) -> None:
    """Write the file whole or not at all."""
    atomic.write_text(path, json_text(record, indent=indent))


def read_json(path: Path, kind: type[Record]) -> Record | None:
    """The record in a file, or None if the file is missing, damaged or of another kind."""
    try:
        return msgspec.convert(json.loads(path.read_bytes()), kind)
    except (OSError, ValueError, RecursionError, msgspec.ValidationError):
        return None
