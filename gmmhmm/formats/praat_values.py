"""The strings and numbers of a Praat file, in its text forms and its binary one.

Praat reads a text file as a flat sequence of numbers, quoted strings and flags, and ignores the rest.
Doing the same covers the long and the short form, and labels that look like the format's own keywords.
The binary form has the same sequence.
"""

import math
import re
import struct
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path

from gmmhmm.errors import UserError
from gmmhmm.formats.times import MAX_SECONDS
from gmmhmm.text.files import read_text

_VALUE_OR_COMMENT = re.compile(
    r"""
      "(?P<text>[^"]*(?:""[^"]*)*)"               # a string, in which a quote is doubled
    | ![^\n]*                                     # a comment
    | (?<![^\s=])(?P<number>[-+.]?\d[^\s"!]*)     # a number, but not the index in `item [1]:`
    """,
    re.VERBOSE,
)
_HEADER = re.compile(r'"ooTextFile[^"]*"[^"]*"TextGrid')
_NO_TIERS_FLAG = "<absent>"
# How many characters into the file each of those is looked for.
_HEADER_REACH = 1000
_FLAG_REACH = 300
_QUOTED_CHARACTERS = 40  # of a faulty value, in a message

_BINARY_HEADER = b"ooBinaryFile\x08TextGrid"
_WIDE_STRING = 0xFFFF  # in place of a length: the true length follows, and then UTF-16
_HIGH_SURROGATES = range(0xD800, 0xDC00)


class Values(ABC):
    """Hands out the values of a TextGrid in turn, from the first after its header."""

    @abstractmethod
    def text(self) -> str: ...

    @abstractmethod
    def class_name(self) -> str: ...

    @abstractmethod
    def count(self) -> int: ...

    @abstractmethod
    def has_tiers(self) -> bool: ...

    @abstractmethod
    def is_at_end(self) -> bool: ...

    @abstractmethod
    def _number(self) -> float: ...

    @abstractmethod
    def _place(self) -> str:
        """The file, and where in it the last value stands."""

    def number(self) -> float:
        value = self._number()
        if not abs(value) <= MAX_SECONDS:
            raise self.error(f"{value:g} is out of range")
        return value

    def error(self, problem: str) -> UserError:
        return UserError(f"{self._place()}: {problem}. Mend the TextGrid, or save it again from Praat.")


def textgrid_values(path: str | Path, encoding: str | None) -> Values:
    """Raises `UserError` if the file is no TextGrid."""
    if data := _binary_textgrid(Path(path)):
        return _BinaryValues(data, path)
    text = read_text(path, encoding)
    if not _HEADER.search(text[:_HEADER_REACH]):
        raise UserError(f"{path} is not a TextGrid in a form that is read. In Praat, use Save as text file.")
    return _TextValues(text, path)


def _binary_textgrid(path: Path) -> bytes | None:
    """What follows the header, if the file has that of the binary form."""
    with suppress(OSError, ValueError):  # which reading it as text reports
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                return file.read() if file.read(len(_BINARY_HEADER)) == _BINARY_HEADER else None
    return None


class _TextValues(Values):
    def __init__(self, text: str, path: str | Path) -> None:
        self._text = text
        self._path = path
        self._position = 0
        # A comment matches no named group.
        self._matches = (match for match in _VALUE_OR_COMMENT.finditer(text) if match.lastgroup)
        self.text()  # the file type
        self.text()  # the object class

    def text(self) -> str:
        return self._next("text").replace('""', '"')

    def class_name(self) -> str:
        return self.text()

    def count(self) -> int:
        value = self.number()
        if value < 0 or not value.is_integer():
            raise self.error(f"{value} is not a count")
        return int(value)

    def has_tiers(self) -> bool:
        return _NO_TIERS_FLAG not in self._text[:_FLAG_REACH]

    def is_at_end(self) -> bool:
        surplus = next(self._matches, None)
        if surplus is not None:
            self._position = surplus.start()
        return surplus is None

    def _number(self) -> float:
        written = self._next("number")
        try:
            value = float(written.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{written!r} is not a number")
        return value

    def _place(self) -> str:
        line = self._text.count("\n", 0, self._position) + 1
        return f"{self._path}, line {line}"

    def _next(self, kind: str) -> str:
        match = next(self._matches, None)
        if match is None:
            raise self.error("the file is cut short")
        self._position = match.start()
        if match.lastgroup != kind:
            raise self.error(f"expected a {kind}, found {match[0][:_QUOTED_CHARACTERS]!r}")
        return match[kind]


class _BinaryValues(Values):
    """All is big-endian, and a string follows its length."""

    def __init__(self, data: bytes, path: str | Path) -> None:
        self._data = data
        self._path = path
        self._position = 0

    def text(self) -> str:
        length = self._unsigned(2)
        if length != _WIDE_STRING:
            return self._take(length).decode("latin-1")
        encoded = bytearray()
        for _ in range(self._unsigned(2)):  # which counts characters, of one or two units each
            unit = self._take(2)
            encoded += unit
            if int.from_bytes(unit, "big") in _HIGH_SURROGATES:
                encoded += self._take(2)
        try:
            return encoded.decode("utf-16-be")
        except UnicodeDecodeError:
            raise self.error("a label is damaged") from None

    def class_name(self) -> str:
        return self._take(self._unsigned(1)).decode("latin-1")

    def count(self) -> int:
        return self._unsigned(4)

    def has_tiers(self) -> bool:
        return bool(self._unsigned(1))

    def is_at_end(self) -> bool:
        return self._position == len(self._data)

    def _number(self) -> float:
        (value,) = struct.unpack(">d", self._take(8))
        return value

    def _place(self) -> str:
        return f"{self._path}, byte {len(_BINARY_HEADER) + self._position}"

    def _unsigned(self, size: int) -> int:
        return int.from_bytes(self._take(size), "big")

    def _take(self, size: int) -> bytes:
        taken = self._data[self._position : self._position + size]
        if len(taken) < size:
            raise self.error("the file is cut short")
        self._position += size
        return taken
