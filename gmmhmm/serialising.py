"""The one place where records become JSON, and JSON becomes records again.

msgspec converts between records and plain values. The standard library writes and reads whatever text msgspec cannot:
a file name that is not valid Unicode, or a number that is not finite.
"""

import json
from contextlib import suppress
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
    with suppress(UnicodeEncodeError):
        encoded = msgspec.json.encode(record)
        if b"null" not in encoded:  # which may stand for an infinity
            return msgspec.json.format(encoded, indent=0).decode()
    return json.dumps(to_plain(record), ensure_ascii=False)


def json_text(record: object, *, indent: int = 1) -> str:
    """The text of a whole file."""
    return json.dumps(to_plain(record), indent=indent, ensure_ascii=False) + "\n"


def write_json(path: Path, record: object) -> None:
    """Write the file whole or not at all."""
    atomic.write_text(path, json_text(record))


def read_json(path: Path, kind: type[Record]) -> Record | None:
    """The record in a file, or None if the file is missing, damaged or of another kind."""
    try:
        text = path.read_bytes()
        with suppress(ValueError, msgspec.DecodeError):
            return msgspec.json.decode(text, type=kind)
        return msgspec.convert(json.loads(text), kind)
    except (OSError, ValueError, RecursionError, msgspec.ValidationError):
        return None
