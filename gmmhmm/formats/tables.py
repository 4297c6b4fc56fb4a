"""Files with a line for each utterance: Kaldi's `ID value` and Sphinx's `words (ID)`."""

import re
from collections.abc import Iterable
from pathlib import Path

from gmmhmm.errors import UserError
from gmmhmm.text.files import numbered_lines

_SPHINX_LINE = re.compile(r"(.*)\(([^()]+)\)")
_SPHINX_SCORE = re.compile(r"\s-?\d+$")


def keyed_lines(path: Path, encoding: str | None) -> list[tuple[int, str, str]]:
    """Each line's number, first field and remainder."""
    rows = []
    for number, line in numbered_lines(path, encoding):
        key = line.split(None, 1)[0]
        rows.append((number, key, line[len(key) :].strip()))
    return rows


def sphinx_lines(path: Path, encoding: str | None) -> list[tuple[int, str, str]]:
    """Each line's number, ID (empty if it has none) and words."""
    rows = []
    for number, line in numbered_lines(path, encoding):
        match = _SPHINX_LINE.fullmatch(line)
        key, words = (_SPHINX_SCORE.sub("", match[2].strip()).strip(), match[1]) if match else ("", line)
        rows.append((number, key, " ".join(word for word in words.split() if word not in ("<s>", "</s>"))))
    return rows


def as_table(rows: Iterable[tuple[int, str, str]], path: Path) -> dict[str, str]:
    table: dict[str, str] = {}
    for number, key, value in rows:
        if table.setdefault(key, value) != value:
            raise UserError(f"{path}, line {number}: {key} is listed again with another value. Keep one line.")
    return table
