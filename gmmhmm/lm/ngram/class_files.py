"""The word-to-class map that a user writes, and the file that holds a class-based model."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gmmhmm.errors import UserError
from gmmhmm.lm.ngram.arpa import LN_10, LOG_ZERO, format_arpa, number_or_nan, parse_arpa
from gmmhmm.lm.ngram.classes import ClassModel, Membership
from gmmhmm.lm.vocabulary import RESERVED, canonical
from gmmhmm.text.files import numbered_lines
from gmmhmm.text.folding import caseless, composed

_CLASSES_HEADING = re.compile(r"\s*\\classes\\[ \t]*\n")
_ROWS_SEARCHED_FOR_HEADINGS = 10


class _Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class _Layout(NamedTuple):
    """Where a class map has its entries. The defaults are those of a file without headings."""

    first_row: int = 0
    word_column: int = 0
    class_column: int = 1
    columns: int = 2


def read_class_map(path: str | Path, encoding: str | None = None) -> dict[str, str]:
    """The class of each word, from lines of a word and its class, or a table with the headings `word` and `class`."""
    rows = _read_rows(path, encoding)
    layout = _layout_of(rows)
    classes: dict[str, str] = {}
    first_spelling: dict[str, str] = {}  # of each class's name
    for row in rows[layout.first_row :]:
        word = row.cell(layout.word_column)
        name = row.cell(layout.class_column)
        has_extra_cells = any(row.cells[layout.columns :])
        if len(word.split()) != 1 or not name or has_extra_cells:
            raise UserError(f"{path}, line {row.line}: expected one word and its class, as in 'monday DAY'.")
        name = first_spelling.setdefault(caseless(name), "_".join(name.split()))
        if canonical(word) in RESERVED:
            continue
        if word in classes and classes[word] != name:
            raise UserError(
                f"{path}, line {row.line}: {word} is already in the class {classes[word]}. "
                "Give each word one class, with the word first."
            )
        classes[word] = name
    if not classes:
        raise UserError(f"{path} has no classes. Write lines of a word and its class, as in 'monday DAY'.")
    return classes


def _read_rows(path: str | Path, encoding: str | None) -> list[_Row]:
    """The cells of each line that is neither empty nor a comment."""
    lines = {number: composed(line) for number, line in numbered_lines(path, encoding)}
    lines = {number: line for number, line in lines.items() if line.strip(",; \t") and not line.startswith("# ")}
    delimiter = _delimiter_of(list(lines.values()))
    return [_Row(number, _cells(line, delimiter)) for number, line in lines.items()]


def _delimiter_of(lines: list[str]) -> str | None:
    # In a file parted by spaces a comma may be a word, so a delimiter has to be on most lines.
    for mark in ",;":
        if sum(mark in line for line in lines) > len(lines) / 2:
            return mark
    return None


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is not None:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return []
    elif "\t" in line:
        cells = re.split(r"\t+", line)
    else:
        cells = line.split()
    return [cell.strip() for cell in cells]


def _layout_of(rows: list[_Row]) -> _Layout:
    for index, row in enumerate(rows[:_ROWS_SEARCHED_FOR_HEADINGS]):
        headings = [cell.lower() for cell in row.cells]
        if "word" in headings and "class" in headings:
            return _Layout(
                first_row=index + 1,
                word_column=headings.index("word"),
                class_column=headings.index("class"),
                columns=len(headings),
            )
    return _Layout()


def looks_like_class_model(text: str) -> bool:
    """Whether `text` opens with a \\classes\\ section."""
    return _CLASSES_HEADING.match(text) is not None


def format_class_model(model: ClassModel) -> Iterator[str]:
    """The text of the model's file, in pieces: a line for each member, then the ARPA model of the classes."""
    yield "\\classes\\\n"
    for word, (name, log_share) in model.members.items():
        yield f"{log_share / LN_10:.7g}\t{name}\t{word}\n"
    yield "\n"
    yield from format_arpa(model.classes)


def parse_class_model(text: str, path: Path) -> ClassModel:
    """The inverse of `format_class_model`. Damage raises a UserError that names `path` and the line."""
    classes = parse_arpa(text, path)  # to which the \classes\ section is prose
    members: dict[str, Membership] = {}
    for number, line in enumerate(text.split("\n"), 1):
        fields = line.split()
        if not fields or fields == ["\\classes\\"]:
            continue
        if fields[0].lower() == "\\data\\":
            break
        where = f"{path}, line {number}: in the \\classes\\ section"
        log10_share = number_or_nan(fields[0].encode(errors="replace"))
        if len(fields) != 3 or not LOG_ZERO < log10_share <= 0:
            raise UserError(f"{where}, expected a log-probability, a class and a word. Mend the line.")
        _, name, word = fields
        if name not in classes.vocabulary.ids or name in RESERVED:
            raise UserError(f"{where}, {name} is not a class that \\1-grams: lists. Mend the line.")
        if word in members or canonical(word) in classes.vocabulary.ids:
            raise UserError(f"{where}, the model has the word {word} twice. Remove the line.")
        members[word] = (name, log10_share * LN_10)
    return ClassModel(classes, members)
