"""The tokens, numbers and arrays of which Kaldi's files are made, in their binary form or as text.

A binary file starts with a zero byte and `B`. A token ends in a space, and a number follows a byte that gives its size.
"""

import re
import struct
from abc import ABC, abstractmethod

import numpy as np

from gmmhmm.errors import UserError

_BINARY_MARK = b"\0B"
_TOKEN = re.compile(rb"\s{0,1000}(\S{1,64})\s?")
# By the first letter of an array's token.
_REAL_TYPES: dict[str, np.dtype] = {"F": np.dtype("<f4"), "D": np.dtype("<f8")}
_INTEGER = np.dtype("<i4")
_MAX_TEXT_ARRAY_BYTES = 20_000_000


class Stream(ABC):
    """Every method raises `UserError` if the file does not go on as it should."""

    def __init__(self, data: bytes, label: str, position: int) -> None:
        self._data = data
        self._position = position
        self.label = label

    @staticmethod
    def of(data: bytes, label: str) -> "Stream":
        """`label` names the file in messages."""
        if data.startswith(_BINARY_MARK):
            return BinaryStream(data, label, len(_BINARY_MARK))
        return TextStream(data, label, 0)

    def damaged(self, problem: str) -> UserError:
        return UserError(f"{self.label} is damaged, or is no such file of Kaldi's: {problem} at byte {self._position}.")

    def peek(self) -> str:
        """The next token, which is left to be read. Empty at the end."""
        match = _TOKEN.match(self._data, self._position)
        return match[1].decode("latin-1") if match else ""

    def token(self) -> str:
        match = _TOKEN.match(self._data, self._position)
        if not match:
            raise self.damaged("it ends")
        self._position = match.end()
        return match[1].decode("latin-1")

    def expect(self, *choices: str) -> str:
        """The next token, which must be one of these."""
        if self.peek() not in choices:
            raise self.damaged(f"{choices[0]} is missing")
        return self.token()

    def count(self, what: str, most: int) -> int:
        """A whole number that says how many of something follow."""
        number = self.integer()
        if not 0 < number <= most:
            raise self.damaged(f"it claims {number} {what}, where the limit is {most:,},")
        return number

    @abstractmethod
    def integer(self) -> int: ...

    @abstractmethod
    def real(self) -> float: ...

    @abstractmethod
    def integers(self) -> np.ndarray:
        """int64 [length]"""

    @abstractmethod
    def vector(self) -> np.ndarray:
        """float64 [length]"""

    @abstractmethod
    def matrix(self) -> np.ndarray:
        """float64 [rows, columns]"""


class BinaryStream(Stream):
    def integer(self) -> int:
        size, value = struct.unpack("<bi", self._take(1 + _INTEGER.itemsize))
        if abs(size) != _INTEGER.itemsize:  # which is negative for an unsigned number
            raise self.damaged("a whole number is missing")
        return value

    def real(self) -> float:
        (size,) = self._take(1)
        for dtype in _REAL_TYPES.values():
            if dtype.itemsize == size:
                return float(self._array(dtype, 1)[0])
        raise self.damaged("a number is missing")

    def integers(self) -> np.ndarray:
        return self._array(_INTEGER, self.integer()).astype(np.int64)

    def vector(self) -> np.ndarray:
        dtype = _REAL_TYPES[self.expect("FV", "DV")[0]]
        return _widened(self._array(dtype, self.integer()))

    def matrix(self) -> np.ndarray:
        if self.peek().startswith("CM"):
            raise UserError(f"{self.label} is a compressed matrix. Store it plainly, with Kaldi's copy-matrix.")
        dtype = _REAL_TYPES[self.expect("FM", "DM")[0]]
        rows = self.count("rows", len(self._data))
        columns = self.count("columns", len(self._data))
        return _widened(self._array(dtype, rows * columns)).reshape(rows, columns)

    def _array(self, dtype: np.dtype, length: int) -> np.ndarray:
        return np.frombuffer(self._take(length * dtype.itemsize), dtype)

    def _take(self, size: int) -> memoryview:
        """A size that the file states is held against what is left of it, before anything is allocated."""
        start = self._position
        if not 0 <= size <= len(self._data) - start:
            raise self.damaged("it ends too soon")
        self._position += size
        return memoryview(self._data)[start : start + size]


class TextStream(Stream):
    def integer(self) -> int:
        return int(self._numbers([self.token()], _INTEGER)[0])

    def real(self) -> float:
        return float(self._numbers([self.token()], _REAL_TYPES["D"])[0])

    def integers(self) -> np.ndarray:
        return self._numbers(self._bracketed().split(), _INTEGER).astype(np.int64)

    def vector(self) -> np.ndarray:
        return self._numbers(self._bracketed().split(), _REAL_TYPES["D"])

    def matrix(self) -> np.ndarray:
        lines = self._bracketed().replace(";", "\n").splitlines()
        rows = [fields for line in lines if (fields := line.split())]
        if len(set(map(len, rows))) != 1:
            raise self.damaged("a matrix is empty or has rows of unequal lengths")
        return self._numbers([field for row in rows for field in row], _REAL_TYPES["D"]).reshape(len(rows), -1)

    def _bracketed(self) -> str:
        self.expect("[")
        end = self._data.find(b"]", self._position, self._position + _MAX_TEXT_ARRAY_BYTES)
        if end < 0:
            raise self.damaged("] is missing")
        text = self._data[self._position : end].decode("latin-1")
        self._position = end + 1
        return text

    def _numbers(self, fields: list[str], dtype: np.dtype) -> np.ndarray:
        try:
            values = np.array([float(field) for field in fields], np.float64)
        except ValueError:
            raise self.damaged("a number is missing") from None
        if dtype == _INTEGER and not ((abs(values) <= np.iinfo(dtype).max) & (values == values.round())).all():
            raise self.damaged("a whole number is missing")
        return values.astype(dtype)


def _widened(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # some NaNs signal; all are refused later
        return values.astype(np.float64)
