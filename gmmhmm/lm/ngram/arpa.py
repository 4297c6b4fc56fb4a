"""The ARPA text format of back-off n-gram models."""

import gzip
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from itertools import repeat
from pathlib import Path

import numpy as np

from gmmhmm import atomic
from gmmhmm.errors import UserError
from gmmhmm.lm.ngram.model import MAX_ORDER, NgramModel, from_tables
from gmmhmm.lm.vocabulary import END_ID, NO_WORD, START_ID, Vocabulary, canonical

LOG_ZERO = -99.0
LN_10 = math.log(10)

# Files are handled in pieces, so that only one piece is ever held as a Python object per field.
_BYTES_AT_ONCE = 1 << 21
_LINES_AT_ONCE = 1 << 16

_MARKER = re.compile(rb"\n[ \t]*\\(data\\|end\\|\d{1,9}-grams:)[ \t]*(?=\n)", re.IGNORECASE)
_COUNT = re.compile(rb"\s*ngram\s+(\d{1,9})\s*=\s*(\d{1,18})\s*", re.IGNORECASE)
_SIGN = re.compile(r"\n[ \t]*(\\data\\|\\1-grams:)[ \t]*(\n|$)", re.IGNORECASE)

_Table = tuple[np.ndarray, np.ndarray, np.ndarray]


def looks_like_arpa(text: str) -> bool:
    return _SIGN.search("\n" + text[:1_000_000]) is not None


def parse_arpa(text: str, path: Path) -> NgramModel:
    """Read the text of an ARPA file; `path` names it in messages."""
    return _Parser(text, path).model()


class _Parser:
    def __init__(self, text: str, path: Path) -> None:
        # Bytes split at ASCII spaces only, and other toolkits let a word hold any other kind.
        self.data = f"\n{text}\n".encode("utf-8", "replace")
        self.path = path
        self.ids: dict[bytes, int] = {}
        self.tokens = dict(Vocabulary([]).ids)

    def model(self) -> NgramModel:
        (_, *header), *sections = self._sections()
        counts = self._counts(*header)
        tables: dict[int, _Table] = {}
        for name, start, stop in sections:
            if name == "end\\":
                break
            order = int(name.partition("-")[0])
            if order not in counts or order <= max(tables, default=0):
                raise self._fault(start, f"the \\{name} section is out of order or has no count in \\data\\")
            if stop == len(self.data):
                raise UserError(
                    f"{self.path} is cut short in the \\{name} section: there is no \\end\\. "
                    "Copy or build the file again."
                )
            tables[order] = self._table(order, start, stop)
        for order, count in counts.items():
            found = len(tables.setdefault(order, _empty_table(order))[0])
            if found != count:
                raise UserError(
                    f"{self.path}: the \\{order}-grams: section has {found} entries, but \\data\\ says "
                    f"{count}. Copy the file again or, if it was edited, write 'ngram {order}={found}'."
                )
        vocabulary = Vocabulary(self.tokens)
        # A model without </s> must still let sentences end.
        ends = np.array([[END_ID]]), np.array([-math.log(len(vocabulary))]), np.zeros(1)
        starts = np.array([[START_ID]]), np.zeros(1), np.zeros(1)
        tables[1] = _joined([tables[1], ends, starts])
        highest = max(order for order, table in tables.items() if len(table[0]))
        # Back-off weights below an empty order still apply.
        if highest < len(counts) and tables[highest][2][tables[highest][0][:, -1] != END_ID].any():
            highest += 1
        model = from_tables(vocabulary, [_within_sentence(tables[n]) for n in range(1, highest + 1)])
        model.levels[0].log_prob[START_ID] = -np.inf
        return model

    def _sections(self) -> list[tuple[str, int, int]]:
        """The name and extent of each section from the last \\data\\ on: what precedes that is prose."""
        marks = list(_MARKER.finditer(self.data))
        stops = [mark.start() for mark in marks[1:]] + [len(self.data)]
        sections = [(mark[1].decode().lower(), mark.end(), stop) for mark, stop in zip(marks, stops)]
        headers = [index for index, section in enumerate(sections) if section[0] == "data\\"]
        if not headers:
            raise UserError(f"{self.path} has no \\data\\ section. Give a model in ARPA format.")
        return sections[headers[-1] :]

    def _counts(self, start: int, stop: int) -> dict[int, int]:
        counts: dict[int, int] = {}
        for offset, line in enumerate(self.data[start:stop].split(b"\n")):
            if not line.strip() or line.lstrip().startswith(b"#"):
                continue
            match = _COUNT.fullmatch(line)
            if not match or int(match[1]) != len(counts) + 1:
                expected = f"'ngram {len(counts) + 1}=COUNT' or '\\1-grams:'"
                raise self._fault(start, f"expected {expected} in the \\data\\ section", offset)
            counts[int(match[1])] = int(match[2])
        if not counts.get(1):
            raise self._fault(start, "the \\data\\ section announces no words")
        if len(counts) > MAX_ORDER:
            raise self._fault(start, f"the order {len(counts)} is past the limit of {MAX_ORDER}")
        return counts

    def _table(self, order: int, start: int, stop: int) -> _Table:
        pieces = [_empty_table(order)]
        while start < stop:
            cut = self.data.find(b"\n", min(start + _BYTES_AT_ONCE, stop))
            pieces.append(self._piece(order, start, cut))
            start = cut
        return _joined(pieces)

    def _piece(self, order: int, start: int, stop: int) -> _Table:
        piece = self.data[start:stop]
        widths = np.fromiter(map(len, map(bytes.split, piece.split(b"\n"))), np.int64)
        lines = np.flatnonzero(widths)
        widths = widths[lines]
        fields = np.array(piece.split(), dtype=object)
        first = np.cumsum(widths) - widths

        def require(sound: np.ndarray, problem: str) -> None:
            if not sound.all():
                raise self._fault(start, f"in the \\{order}-grams: section, {problem}", lines[sound.argmin()])

        weighted = widths == order + 2
        require(
            weighted | (widths == order + 1),
            f"expected a log-probability, {order} word(s) and perhaps a back-off weight",
        )
        log_prob, backoff = _numbers(fields[first]), np.zeros(len(first))
        backoff[weighted] = _numbers(fields[first[weighted] + order + 1])
        # Rounding in some toolkits leaves a certain word a little above zero.
        require(log_prob < 0.01, "the log-probability is not a number of zero or less")
        require(backoff < 1000, "the back-off weight is not a number of a sensible size")

        words = fields[first[:, None] + np.arange(1, order + 1)].ravel().tolist()
        if order == 1:
            for word in words:
                self.ids[word] = self.tokens.setdefault(canonical(word.decode()), len(self.tokens))
        rows = np.fromiter(map(self.ids.get, words, repeat(NO_WORD)), np.int32).reshape(-1, order)
        require(rows.min(axis=1) != NO_WORD, "a word is used that \\1-grams: does not list")
        return rows, _natural(np.minimum(log_prob, 0)), _natural(backoff)

    def _fault(self, position: int, problem: str, lines_on: int = 0) -> UserError:
        line = self.data.count(b"\n", 0, position) + lines_on
        return UserError(f"{self.path}, line {line}: {problem}. Mend the line, or build the file again.")


def _empty_table(order: int) -> _Table:
    return np.zeros((0, order), np.int32), np.zeros(0), np.zeros(0)


def _joined(tables: list[_Table]) -> _Table:
    rows, log_prob, backoff = map(np.concatenate, zip(*tables))
    return rows, log_prob, backoff


def _within_sentence(table: _Table) -> _Table:
    """Drop n-grams such as IRSTLM's `<s> <s>`, which no sentence holds."""
    rows, log_prob, backoff = table
    keep = (rows[:, 1:] != START_ID).all(axis=1) & (rows[:, :-1] != END_ID).all(axis=1)
    return rows[keep], log_prob[keep], backoff[keep]


def _numbers(fields: np.ndarray) -> np.ndarray:
    try:
        return np.fromiter(map(float, fields), np.float64)
    except ValueError:
        return np.fromiter(map(number_or_nan, fields), np.float64)


def number_or_nan(field: bytes) -> float:
    # Toolkits that print through the C locale functions write decimal commas in much of the world.
    try:
        return float(field.replace(b",", b"."))
    except ValueError:
        return math.nan


def _natural(log10: np.ndarray) -> np.ndarray:
    return np.where(log10 <= LOG_ZERO, -np.inf, log10) * LN_10


def _decimal(natural: np.ndarray) -> list[str]:
    return [f"{value:.7g}" for value in np.maximum(natural / LN_10, LOG_ZERO).tolist()]


def format_arpa(model: NgramModel) -> Iterator[str]:
    """The text of the model's ARPA file, in pieces."""
    yield "\\data\\\n"
    for order, level in enumerate(model.levels, 1):
        yield f"ngram {order}={len(level.keys)}\n"
    tokens = np.array(model.vocabulary.tokens, dtype=object)
    for order, level in enumerate(model.levels, 1):
        yield f"\n\\{order}-grams:\n"
        rows = model.ngrams(order)
        for start in range(0, len(rows), _LINES_AT_ONCE):
            part = slice(start, start + _LINES_AT_ONCE)
            columns = [_decimal(level.log_prob[part]), map(" ".join, zip(*tokens[rows[part].T]))]
            if order < model.order:
                columns.append(_decimal(level.backoff[part]))
            yield "\n".join(map("\t".join, zip(*columns))) + "\n"
    yield "\n\\end\\\n"


def write_pieces(path: Path, pieces: Iterable[str]) -> None:
    """Write UTF-8 text atomically, through gzip if the name ends in .gz."""
    if path.is_dir():
        raise UserError(f"{path} is a folder. Name a file, such as {path / 'lm.arpa'}.")
    with atomic.replacing(path) as scratch, scratch.open("wb") as raw:
        zipped = path.suffix.lower() == ".gz"
        with gzip.GzipFile("", "wb", 4, raw, mtime=0) if zipped else nullcontext(raw) as file:
            for piece in pieces:
                file.write(piece.encode())
