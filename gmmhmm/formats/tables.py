"""Files with a line for each utterance: Kaldi's `ID value` and Sphinx's `words (ID)`."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from gmmhmm.errors import UserError
from gmmhmm.text.bare_words import SENTENCE_MARKERS
from gmmhmm.text.files import numbered_lines

_SPHINX_LINE = re.compile(r"(?P<words>.*)\((?P<key>[^()]+)\)")
_SPHINX_SCORE = re.compile(r"\s-?\d+$")  # a decoder writes `words (ID score)`


class KeyedLine(NamedTuple):
    """A line of a table, taken apart."""

    number: int  # counted from 1
    key: str
    value: str


def kaldi_lines(path: Path, encoding: str | None) -> list[KeyedLine]:
    """The lines of an `ID value` file. The value is all that follows the first field."""
    lines = []
    for number, line in numbered_lines(path, encoding):
        key = line.split(maxsplit=1)[0]
        value = line[len(key) :].strip()
        lines.append(KeyedLine(number, key, value))
    return lines


def sphinx_lines(path: Path, encoding: str | None) -> list[KeyedLine]:
    """The lines of a `words (ID)` file, without sentence markers. A line with no ID has an empty key."""
    lines = []
    for number, line in numbered_lines(path, encoding):
        match = _SPHINX_LINE.fullmatch(line)
        if match:
            key = _SPHINX_SCORE.sub("", match["key"].strip()).strip()
            text = match["words"]
        else:
            key = ""
            text = line
        words = [word for word in text.split() if word not in SENTENCE_MARKERS]
        lines.append(KeyedLine(number, key, " ".join(words)))
    return lines


def require_sphinx_ids(lines: Iterable[KeyedLine], path: Path) -> None:
    """Raise `UserError` for the first line of a `words (ID)` file that has no ID."""
    for line in lines:
        if not line.key:
            raise UserError(f"{path}, line {line.number}: no utterance ID. End the line with the ID in parentheses.")


def as_table(lines: Iterable[KeyedLine], path: Path) -> dict[str, str]:
    """The value of each key. A key may be repeated only with the same value."""
    table: dict[str, str] = {}
    for number, key, value in lines:
        first_value = table.setdefault(key, value)
        if value != first_value:
            raise UserError(f"{path}, line {number}: {key} is listed again with another value. Keep one line.")
    return table


def read_kaldi_table(path: Path, encoding: str | None) -> dict[str, str]:
    """The value of each key of an `ID value` file."""
    return as_table(kaldi_lines(path, encoding), path)
