"""The ARPA text format of back-off n-gram models."""

import gzip
import math
import re
from collections.abc import Iterable, Iterator
from itertools import repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gmmhmm import atomic
from gmmhmm.errors import UserError
from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.lm.ngram.building import NgramTable, from_tables
from gmmhmm.lm.ngram.model import MAX_ORDER, NgramModel
from gmmhmm.lm.vocabulary import END, END_ID, NO_WORD, START, START_ID, Vocabulary, canonical

LOG_ZERO = -99.0  # how ARPA, whose logs are to base 10, writes probability zero
LN_10 = math.log(10)

_MAX_LOG_PROB = 0.01  # rounding in some toolkits leaves a certain word a little above zero
_MAX_BACKOFF = 1000
_GZIP_LEVEL = 4
_SNIFFED_CHARACTERS = 1_000_000

# Files are handled in pieces, so that only one piece is ever held as a Python object per field.
_BYTES_AT_ONCE = 1 << 21
_LINES_AT_ONCE = 1 << 16

_HEADING = re.compile(rb"\n[ \t]*\\(data\\|end\\|\d{1,9}-grams:)[ \t]*(?=\n)", re.IGNORECASE)
_OPENING_HEADING = re.compile(r"\n[ \t]*(\\data\\|\\1-grams:)[ \t]*(\n|$)", re.IGNORECASE)
_COUNT_LINE = re.compile(rb"\s*ngram\s+(?P<order>\d{1,9})\s*=\s*(?P<count>\d{1,18})\s*", re.IGNORECASE)


class _Section(NamedTuple):
    """A heading, in lower case and without its first backslash, and the extent of the bytes under it."""

    name: str
    start: int
    stop: int


def looks_like_arpa(text: str) -> bool:
    """Whether a line near the start is one of the headings that open an ARPA file."""
    return _OPENING_HEADING.search("\n" + text[:_SNIFFED_CHARACTERS]) is not None


def parse_arpa(text: str, path: Path) -> NgramModel:
    """Read the text of an ARPA file. Damage raises a UserError that names `path` and the line."""
    return _ArpaParser(text, path).model()


class _ArpaParser:
    def __init__(self, text: str, path: Path) -> None:
        # Bytes split at ASCII spaces only, and other toolkits let a word hold any other kind.
        self.data = f"\n{text}\n".encode("utf-8", "replace")
        self.path = path
        self.token_ids = {START: START_ID, END: END_ID}
        self.field_ids: dict[bytes, int] = {}  # the same IDs, by the bytes that the file has

    def model(self) -> NgramModel:
        header, *sections = self._sections()
        counts = self._counts(header)
        tables = self._tables(sections, counts)
        vocabulary = Vocabulary(self.token_ids)
        tables[0] = _with_sentence_marks(tables[0], vocabulary)
        used = tables[: _effective_order(tables)]
        model = from_tables(vocabulary, [_within_sentence(table) for table in used])
        model.levels[0].log_prob[START_ID] = -np.inf
        return model

    def _sections(self) -> list[_Section]:
        """The sections from the last \\data\\ on: what precedes that is prose."""
        headings = list(_HEADING.finditer(self.data))
        stops = [heading.start() for heading in headings[1:]] + [len(self.data)]
        sections = [
            _Section(name=heading[1].decode().lower(), start=heading.end(), stop=stop)
            for heading, stop in zip(headings, stops)
        ]
        headers = [index for index, section in enumerate(sections) if section.name == "data\\"]
        if not headers:
            raise UserError(f"{self.path} has no \\data\\ section. Give a model in ARPA format.")
        return sections[headers[-1] :]

    def _counts(self, header: _Section) -> dict[int, int]:
        """How many n-grams \\data\\ announces for each order, from 1 up."""
        counts: dict[int, int] = {}
        for offset, line in enumerate(self.data[header.start : header.stop].split(b"\n")):
            if not line.strip() or line.lstrip().startswith(b"#"):
                continue
            order = len(counts) + 1
            match = _COUNT_LINE.fullmatch(line)
            if not match or int(match["order"]) != order:
                problem = f"expected 'ngram {order}=COUNT' or '\\1-grams:' in the \\data\\ section"
                raise self._error(header.start, problem, lines_on=offset)
            counts[order] = int(match["count"])
        if not counts.get(1):
            raise self._error(header.start, "the \\data\\ section announces no words")
        if len(counts) > MAX_ORDER:
            raise self._error(header.start, f"the order {len(counts)} is past the limit of {MAX_ORDER}")
        return counts

    def _tables(self, sections: list[_Section], counts: dict[int, int]) -> list[NgramTable]:
        """A table for each announced order, of the announced size. An empty order needs no section."""
        tables = {order: NgramTable.empty(order) for order in counts}
        last_order = 0
        for name, start, stop in sections:
            if name == "end\\":
                break
            order = int(name.partition("-")[0])
            if order not in counts or order <= last_order:
                raise self._error(start, f"the \\{name} section is out of order or has no count in \\data\\")
            if stop == len(self.data):
                raise UserError(
                    f"{self.path} is cut short in the \\{name} section: there is no \\end\\. "
                    "Copy or build the file again."
                )
            tables[order] = self._table(order, start, stop)
            last_order = order
        for order, count in counts.items():
            found = len(tables[order].rows)
            if found != count:
                raise UserError(
                    f"{self.path}: the \\{order}-grams: section has {found} entries, but \\data\\ says "
                    f"{count}. Copy the file again or, if it was edited, write 'ngram {order}={found}'."
                )
        return list(tables.values())

    def _table(self, order: int, start: int, stop: int) -> NgramTable:
        pieces = [NgramTable.empty(order)]
        while start < stop:
            cut = self.data.find(b"\n", min(start + _BYTES_AT_ONCE, stop))
            pieces.append(self._piece(order, start, cut))
            start = cut
        return NgramTable.concatenate(pieces)

    def _piece(self, order: int, start: int, stop: int) -> NgramTable:
        """Parse whole lines, all at once.

        The fields of all lines lie in one array. The bigrams `-1 a b -2` and `-3 b c` have the widths [4, 3], so
        their first fields are at [0, 4], their words at [[1, 2], [5, 6]], and the one back-off weight at 3.
        """
        piece = self.data[start:stop]
        widths = np.fromiter(map(len, map(bytes.split, piece.split(b"\n"))), np.int64)
        lines = np.flatnonzero(widths)  # those that are not blank
        widths = widths[lines]
        fields = np.array(piece.split(), dtype=object)
        first_field = offsets_of(widths)[:-1]

        def require(is_sound: np.ndarray, problem: str) -> None:
            if not is_sound.all():
                first_unsound = lines[is_sound.argmin()]
                raise self._error(start, f"in the \\{order}-grams: section, {problem}", lines_on=first_unsound)

        has_backoff = widths == order + 2
        require(
            has_backoff | (widths == order + 1),
            f"expected a log-probability, {order} word(s) and perhaps a back-off weight",
        )
        log_prob = _numbers(fields[first_field])
        backoff = np.zeros(len(lines))
        backoff[has_backoff] = _numbers(fields[first_field[has_backoff] + order + 1])
        require(log_prob < _MAX_LOG_PROB, "the log-probability is not a number of zero or less")
        require(backoff < _MAX_BACKOFF, "the back-off weight is not a number of a sensible size")

        words = fields[first_field[:, None] + np.arange(1, order + 1)].ravel().tolist()
        if order == 1:
            self._add_to_vocabulary(words)
        rows = np.fromiter(map(self.field_ids.get, words, repeat(NO_WORD)), np.int32).reshape(-1, order)
        require(rows.min(axis=1) != NO_WORD, "a word is used that \\1-grams: does not list")
        return NgramTable(rows, log_prob=_from_log10(np.minimum(log_prob, 0)), backoff=_from_log10(backoff))

    def _add_to_vocabulary(self, fields: list[bytes]) -> None:
        for field in fields:
            token = canonical(field.decode())
            self.field_ids[field] = self.token_ids.setdefault(token, len(self.token_ids))

    def _error(self, position: int, problem: str, lines_on: int = 0) -> UserError:
        """The error for the line that is `lines_on` after the one that ends at the byte `position`."""
        line = self.data.count(b"\n", 0, position) + lines_on
        return UserError(f"{self.path}, line {line}: {problem}. Mend the line, or build the file again.")


def _with_sentence_marks(unigrams: NgramTable, vocabulary: Vocabulary) -> NgramTable:
    """Add </s> and <s> last, where they count only if the file lacks them. Sentences must be able to end."""
    uniform = -math.log(len(vocabulary))
    marks = NgramTable.without_backoff(rows=np.array([[END_ID], [START_ID]]), log_prob=np.array([uniform, 0.0]))
    return NgramTable.concatenate([unigrams, marks])


def _effective_order(tables: list[NgramTable]) -> int:
    """The highest order with n-grams, or the empty one above it if there are back-off weights to apply."""
    order = max(order for order, table in enumerate(tables, 1) if len(table.rows))
    highest = tables[order - 1]
    can_be_context = highest.rows[:, -1] != END_ID
    if order < len(tables) and highest.backoff[can_be_context].any():
        return order + 1
    return order


def _within_sentence(table: NgramTable) -> NgramTable:
    """Drop n-grams such as IRSTLM's `<s> <s>`, which no sentence holds."""
    starts_late = (table.rows[:, 1:] == START_ID).any(axis=1)
    ends_early = (table.rows[:, :-1] == END_ID).any(axis=1)
    return table.select(~(starts_late | ends_early))


def _numbers(fields: np.ndarray) -> np.ndarray:
    try:
        return np.fromiter(map(float, fields), np.float64)
    except ValueError:
        return np.fromiter(map(number_or_nan, fields), np.float64)


def number_or_nan(field: bytes) -> float:
    """The number in a field, or NaN, which fails every check of its range."""
    # Toolkits that print through the C locale functions write decimal commas in much of the world.
    try:
        return float(field.replace(b",", b"."))
    except ValueError:
        return math.nan


def _from_log10(log10: np.ndarray) -> np.ndarray:
    return np.where(log10 <= LOG_ZERO, -np.inf, log10) * LN_10


def _format_log10(natural_log: np.ndarray) -> list[str]:
    return [f"{value:.7g}" for value in np.maximum(natural_log / LN_10, LOG_ZERO).tolist()]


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
            word_columns = tokens[rows[part].T]
            ngrams = map(" ".join, zip(*word_columns))
            columns = [_format_log10(level.log_prob[part]), ngrams]
            if order < model.order:
                columns.append(_format_log10(level.backoff[part]))
            lines = map("\t".join, zip(*columns))
            yield "\n".join(lines) + "\n"
    yield "\n\\end\\\n"


def write_pieces(path: Path, pieces: Iterable[str]) -> None:
    """Write UTF-8 text atomically, through gzip if the name ends in .gz."""
    if path.is_dir():
        raise UserError(f"{path} is a folder. Name a file, such as {path / 'lm.arpa'}.")
    encoded = (piece.encode() for piece in pieces)
    with atomic.replacing(path) as scratch, scratch.open("wb") as file:
        if path.suffix.lower() == ".gz":
            # With no name or time in the header, the same text always gives the same bytes.
            with gzip.GzipFile(filename="", mode="wb", compresslevel=_GZIP_LEVEL, fileobj=file, mtime=0) as zipped:
                zipped.writelines(encoded)
        else:
            file.writelines(encoded)
