"""The word-to-class map that a user writes, and the file that holds a class-based model."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from gmmhmm.errors import UserError
from gmmhmm.lm.ngram.arpa import LN_10, LOG_ZERO, format_arpa, number_or_nan, parse_arpa
from gmmhmm.lm.ngram.classes import ClassModel
from gmmhmm.lm.vocabulary import END, START, UNKNOWN, canonical, folded
from gmmhmm.text.files import numbered_lines

_HEADER = re.compile(r"\s*\\classes\\[ \t]*\n")
_HEADING_WITHIN = 10


def read_class_map(path: str | Path, encoding: str | None = None) -> dict[str, str]:
    """Lines of a word and its class, or a table with the headings `word` and `class`."""
    lines = [(n, unicodedata.normalize("NFC", line)) for n, line in numbered_lines(path, encoding)]
    lines = [(number, line) for number, line in lines if line.strip(",; \t") and not line.startswith("# ")]
    # In a file parted by spaces a comma may be a word, so a delimiter has to be on most lines.
    delimiter = next((mark for mark in ",;" if 2 * sum(mark in line for _, line in lines) > len(lines)), None)
    rows = [(number, _cells(line, delimiter)) for number, line in lines]
    columns, width = (0, 1), 2
    for index, (_, cells) in enumerate(rows[:_HEADING_WITHIN]):
        headings = [cell.lower() for cell in cells]
        if "word" in headings and "class" in headings:
            columns, width = (headings.index("word"), headings.index("class")), len(headings)
            rows = rows[index + 1 :]
            break

    classes: dict[str, str] = {}
    spellings: dict[str, str] = {}
    for number, cells in rows:
        word, name = (cells[column] if column < len(cells) else "" for column in columns)
        if len(word.split()) != 1 or not name or any(cells[width:]):
            raise UserError(f"{path}, line {number}: expected one word and its class, as in 'monday DAY'.")
        name = spellings.setdefault(folded(name), "_".join(name.split()))
        if canonical(word) not in (START, END, UNKNOWN) and classes.setdefault(word, name) != name:
            raise UserError(
                f"{path}, line {number}: {word} is already in the class {classes[word]}. "
                "Give each word one class, with the word first."
            )
    if not classes:
        raise UserError(f"{path} has no classes. Write lines of a word and its class, as in 'monday DAY'.")
    return classes


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip() for cell in re.split(r"\t+", line)] if "\t" in line else line.split()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return []


def looks_like_class_model(text: str) -> bool:
    return _HEADER.match(text) is not None


def format_class_model(model: ClassModel) -> Iterator[str]:
    yield "\\classes\\\n"
    for word, (name, log_share) in model.members.items():
        yield f"{log_share / LN_10:.7g}\t{name}\t{word}\n"
    yield "\n"
    yield from format_arpa(model.classes)


def parse_class_model(text: str, path: Path) -> ClassModel:
    classes = parse_arpa(text, path)
    members: dict[str, tuple[str, float]] = {}
    for number, line in enumerate(text.split("\n"), 1):
        fields = line.split()
        if fields in ([], ["\\classes\\"]):
            continue
        if fields[0].lower() == "\\data\\":
            break
        where = f"{path}, line {number}: in the \\classes\\ section"
        log_share = number_or_nan(fields[0].encode(errors="replace"))
        if len(fields) != 3 or not LOG_ZERO < log_share <= 0:
            raise UserError(f"{where}, expected a log-probability, a class and a word. Mend the line.")
        _, name, word = fields
        if name not in classes.vocabulary.ids or name in (START, END, UNKNOWN):
            raise UserError(f"{where}, {name} is not a class that \\1-grams: lists. Mend the line.")
        if word in members or canonical(word) in classes.vocabulary.ids:
            raise UserError(f"{where}, the model has the word {word} twice. Remove the line.")
        members[word] = name, log_share * LN_10
    return ClassModel(classes, members)
