"""The rows of a manifest, from JSON or from a table as a spreadsheet or a script writes it."""

import csv
import io
import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gmmhmm.errors import UserError

# Each column's names, best first, in lower case and without separators.
_COLUMN_NAMES = {
    "audio": ("audio", "audiofilepath", "audiopath", "audiofile", "path", "wav", "wavfilename", "filename", "file"),
    "text": ("text", "sentence", "transcript", "transcription"),
    "id": ("id", "utteranceid", "uttid"),
    "speaker": ("speaker", "speakerid", "clientid", "spkid"),
    "start": ("start", "starttime", "offset"),
    "end": ("end", "endtime"),
    "duration": ("duration",),
}
_TIME_COLUMNS = ("start", "end", "duration")
_SEPARATORS_IN_NAME = re.compile(r"[\W_]")
_DELIMITERS = ",\t;|"
# Common Voice and LJSpeech use these and never quote, so a quotation mark there is part of the text.
_DELIMITERS_WITHOUT_QUOTING = "\t|"
_HEADER_SEARCH_LINES = 30
# JSON can spell NUL and half of a surrogate pair. In a path, Python has some halves stand for bytes that are not UTF-8.
_NOT_IN_TEXT = re.compile(r"[\0\ud800-\udfff]")
_NOT_IN_PATHS = re.compile(r"[\0\ud800-\udc7f\udd00-\udfff]")


class ManifestRow(NamedTuple):
    """The cells of a row as they are written, stripped. A cell that the row lacks is None."""

    line_number: int  # in a JSON array, the object's place in it
    problem: str | None = None  # why the cells cannot be trusted
    audio: str | None = None
    text: str | None = None
    id: str | None = None
    speaker: str | None = None
    start: str | None = None
    end: str | None = None
    duration: str | None = None


def json_rows(text: str, path: Path) -> Iterator[ManifestRow]:
    """The rows of JSON with an object on each line, or of one array of objects."""
    if text.lstrip().startswith("["):
        for number, record in enumerate(_parse_json(text, path, first_line=1), start=1):
            yield _json_row(record, number)
        return
    for line_number, line in enumerate(text.split("\n"), start=1):
        if line.strip():
            yield _json_row(_parse_json(line, path, first_line=line_number), line_number)


def table_rows(text: str, path: Path) -> Iterator[ManifestRow]:
    """The rows under a table's header. Blank rows and repeats of the header are left out."""
    lines = text.split("\n")
    header_index, delimiter = _find_header(lines, path)
    records = _split_cells(lines[header_index:], delimiter, path, first_line=header_index + 1)
    _, header = records[0]
    positions = _column_positions(header)
    while header and not header[-1].strip():
        header.pop()
    column_count = len(header)

    # With times in the row, a surplus cell may come from a decimal comma and not from the text.
    has_times = "start" in positions or "end" in positions
    text_takes_surplus = positions.get("text") == column_count - 1 and not has_times
    for line_number, cells in records[1:]:
        if _are_blank(cells) or cells[:column_count] == header:
            continue
        if text_takes_surplus and any(cells[column_count:]):
            cells = _with_surplus_in_last_cell(cells, lines[line_number - 1], delimiter, column_count)
        problem = None
        if not _are_blank(cells[column_count:]):
            problem = f"{len(cells)} cells under {column_count} columns; quote cells that hold {delimiter!r}"
        values = {column: cells[position].strip() for column, position in positions.items() if position < len(cells)}
        yield ManifestRow(line_number, problem, **values)


def _column_positions(header: list[str]) -> dict[str, int]:
    """Where each known column is: `["Client ID", "votes", "path"]` gives `{"audio": 2, "speaker": 0}`."""
    written_names = [_SEPARATORS_IN_NAME.sub("", name.lower()) for name in header]
    positions = {}
    for column, names in _COLUMN_NAMES.items():
        for name in names:
            if name in written_names:
                positions[column] = written_names.index(name)
                break
    return positions


def _parse_json(source: str, path: Path, *, first_line: int) -> Any:
    try:
        return json.loads(source)
    except json.JSONDecodeError as error:
        line_number = first_line + error.lineno - 1
        problem = error.msg
    except (ValueError, RecursionError):
        line_number = first_line
        problem = "too large or too deeply nested"
    raise UserError(f"{path}, line {line_number}: not valid JSON ({problem}). Write one object on each line.")


def _json_row(record: object, line_number: int) -> ManifestRow:
    if not isinstance(record, dict):
        return ManifestRow(line_number, problem='expected an object such as {"audio": "a.wav", "text": "hello"}')
    cells = list(record.values())
    values = {}
    problem = None
    for column, position in _column_positions(list(record)).items():
        cell = cells[position]
        if column == "audio" and isinstance(cell, dict):  # as Hugging Face datasets export it
            cell = cell.get("path")
        # NaN is pandas' empty cell. As a time it is reported, since a failed calculation gives it too.
        is_nan = isinstance(cell, float) and math.isnan(cell)
        if cell is None or (is_nan and column not in _TIME_COLUMNS):
            continue
        not_text = _NOT_IN_PATHS if column == "audio" else _NOT_IN_TEXT
        if isinstance(cell, dict | list | bool):
            problem = f"{column} must be a string or a number"
        elif escape := not_text.search(str(cell)):
            problem = f"{column} holds {json.dumps(escape[0])}, which is not a character; remove it"
        else:
            values[column] = str(cell).strip()
    return ManifestRow(line_number, problem, **values)


def _find_header(lines: list[str], path: Path) -> tuple[int, str]:
    """The index of the line, and the delimiter, that name the most known columns. Lines above it are titles."""
    best = None
    most_columns = 0
    filled_lines = [(index, line) for index, line in enumerate(lines) if line.strip()]
    for index, line in filled_lines[:_HEADER_SEARCH_LINES]:
        for delimiter in _DELIMITERS:
            positions = _column_positions(line.split(delimiter))
            if "audio" in positions and len(positions) > most_columns:
                best = (index, delimiter)
                most_columns = len(positions)
    if best is None:
        raise UserError(f"{path} has no header with an `audio` column. Start it with a line such as: audio,text")
    return best


def _split_cells(lines: list[str], delimiter: str, path: Path, *, first_line: int) -> list[tuple[int, list[str]]]:
    """The number of each row's first line, and its cells. A quoted cell may run over several lines."""
    text = "\n".join(lines)
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    may_be_unquoted = delimiter in _DELIMITERS_WITHOUT_QUOTING
    records = []
    line_number = first_line
    try:
        for cells in reader:
            if may_be_unquoted and any("\n" in cell and delimiter in cell for cell in cells):
                raise csv.Error("a quotation mark has swallowed the next row")
            records.append((line_number, cells))
            line_number = first_line + reader.line_num
    except csv.Error:
        if may_be_unquoted:
            return [(number, line.split(delimiter)) for number, line in enumerate(lines, start=first_line)]
        raise UserError(
            f"{path}, line {line_number}: a quoted cell is not closed, or has text after its closing quote. "
            "Put the whole cell in quotes, and double the quotes inside it."
        ) from None
    return records


def _with_surplus_in_last_cell(cells: list[str], line: str, delimiter: str, column_count: int) -> list[str]:
    """Under two columns, `a.wav,one, two` gives `["a.wav", "one, two"]`.

    The cells stay as they are if splitting the line without regard to quotes would change an earlier one.
    """
    plain_cells = line.split(delimiter, maxsplit=column_count - 1)
    earlier_plain_cells = [cell.strip(' "') for cell in plain_cells[:-1]]
    earlier_cells = [cell.strip() for cell in cells[: column_count - 1]]
    return plain_cells if earlier_plain_cells == earlier_cells else cells


def _are_blank(cells: list[str]) -> bool:
    return not "".join(cells).strip()
