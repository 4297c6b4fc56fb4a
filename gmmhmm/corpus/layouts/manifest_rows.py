"""The rows of a manifest, from JSON or from a table as a spreadsheet or a script writes it."""

import csv
import io
import json
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from gmmhmm.corpus.layouts.manifest_columns import TIME_ROLES, Column, Columns, GivenColumns, by_name, find_columns
from gmmhmm.errors import UserError
from gmmhmm.formats.times import parse_seconds, parse_span

_DELIMITERS = ",\t;|"
# Common Voice and LJSpeech use these and never quote, so a quotation mark there is part of the text.
_DELIMITERS_WITHOUT_QUOTING = "\t|"
_HEADER_SEARCH_LINES = 30
_PIPED_ROW = re.compile(r"[^\s|,;]+\|[^|\s]")
_CELL_WITH_DOUBLED_QUOTE = re.compile(r'\|"[^|]*""')
_NEARLY_AS_MANY = 0.7
_THOUSANDS_COMMA = re.compile(r",(?=\d{3}\b)")  # in milliseconds
# JSON can spell NUL and half of a surrogate pair. In a path, Python has some halves stand for bytes that are not UTF-8.
_NOT_IN_TEXT = re.compile(r"[\0\ud800-\udfff]")
_NOT_IN_PATHS = re.compile(r"[\0\ud800-\udc7f\udd00-\udfff]")


class ManifestRow(NamedTuple):
    """The cells of a row as they are written, stripped. A cell that the row lacks is None."""

    line_number: int  # in a JSON array, the object's place in it
    columns: Columns  # of its table, or its own keys
    problem: str | None = None  # why the cells cannot be trusted
    audio: str | None = None
    text: str | None = None
    id: str | None = None
    speaker: str | None = None
    start: str | None = None
    end: str | None = None
    duration: str | None = None
    channel: str | None = None


def json_rows(text: str, path: Path, given: GivenColumns) -> Iterator[ManifestRow]:
    """The rows of JSON with an object on each line, or of one array of objects."""
    columns_of = cache(partial(find_columns, given=given))
    if text.lstrip().startswith("["):
        for number, record in enumerate(_parse_json(text, path, first_line=1), start=1):
            yield _json_row(record, number, columns_of)
        return
    for line_number, line in enumerate(text.split("\n"), start=1):
        if line.strip():
            yield _json_row(_parse_json(line, path, first_line=line_number), line_number, columns_of)


def table_rows(text: str, path: Path, given: GivenColumns) -> Iterator[ManifestRow]:
    """The rows under a table's header. Blank rows and repeats of the header are left out."""
    lines = text.split("\n")
    found = _find_header(lines, given)
    if found is None:
        yield from _headerless_rows(lines, path, given)
        return
    header_index, delimiter = found
    records = split_cells(lines[header_index:], delimiter, path, first_line=header_index + 1)
    _, header = records[0]
    while header and not header[-1].strip():
        header.pop()
    columns = find_columns(header, given)
    body = [(line_number, cells) for line_number, cells in records[1:] if cells[: len(header)] != header]
    yield from _rows(body, columns, lines, delimiter)


def _rows(
    records: list[tuple[int, list[str]]], columns: Columns, lines: list[str], delimiter: str
) -> Iterator[ManifestRow]:
    column_count = len(columns.names)
    positions = {role: column.position for role, column in columns.roles.items()}
    # With times in the row, a surplus cell may come from a decimal comma and not from the text.
    has_times = "start" in positions or "end" in positions
    text_takes_surplus = positions.get("text") == column_count - 1 and not has_times
    for line_number, cells in records:
        if _are_blank(cells):
            continue
        if text_takes_surplus and any(cells[column_count:]):
            cells = _with_surplus_in_last_cell(cells, lines[line_number - 1], delimiter, column_count)
        problem = None
        if not _are_blank(cells[column_count:]):
            problem = f"{len(cells)} cells under {column_count} columns; quote cells that hold {delimiter!r}"
        values = {role: cells[position].strip() for role, position in positions.items() if position < len(cells)}
        yield ManifestRow(line_number, columns, problem, **values)


def _headerless_rows(lines: list[str], path: Path, given: GivenColumns) -> Iterator[ManifestRow]:
    """Rows such as LJSpeech's `ID|text|text as spoken`, or any whose audio column is given by its number."""
    first_line = next(filter(str.strip, lines), "")
    delimiter = "|" if "|" in first_line else likely_delimiter(first_line)
    # LJSpeech never quotes its cells, but a spreadsheet that has saved it does.
    is_quoted = first_line.startswith('"') or any(map(_CELL_WITH_DOUBLED_QUOTE.search, lines))
    if delimiter == "|" and not is_quoted:
        records = [(number, line.split("|")) for number, line in enumerate(lines, start=1)]
    elif delimiter == "|" or str(given.get("audio")).isdecimal():
        records = split_cells(lines, delimiter, path, first_line=1)
    else:
        raise UserError(
            f"{path} has no header with an `{given.get('audio', 'audio')}` column. Start it with a line such as "
            "`audio,text`, or give the columns' names or numbers, as in columns=[audio:1,text:2]."
        )
    table = [cells for _, cells in records if not _are_blank(cells)]
    widths = Counter(map(len, table))
    unnamed = find_columns([""] * max(widths, key=widths.__getitem__, default=1), given)
    roles = dict(unnamed.roles)
    if "audio" not in given:
        roles["audio"] = Column(0)
    taken = {column.position for column in roles.values()}
    free = {
        position: [cells[position].strip() for cells in table if position < len(cells)]
        for position in range(len(unnamed.names))
        if position not in taken
    }
    roles |= {role: Column(position) for role, position in _roles_by_content(free).items() if role not in given}
    yield from _rows(records, Columns(unnamed.names, roles), lines, delimiter)


def _roles_by_content(columns: dict[int, list[str]]) -> dict[str, int]:
    """The text is the last of the wordiest columns that fill most rows. A speaker's name is one word, and repeats."""
    word_counts = {position: sum(len(cell.split()) for cell in cells) for position, cells in columns.items()}
    wordy = [
        position for position, count in word_counts.items() if count >= _NEARLY_AS_MANY * max(word_counts.values())
    ]
    if not wordy:
        return {}
    text = max(wordy, key=lambda position: (sum(map(bool, columns[position])), position))
    for position, cells in columns.items():
        are_names = all(len(cell.split()) == 1 for cell in cells)
        if are_names and (position not in wordy or len(set(cells)) < len(set(columns[text]))):
            return {"text": text, "speaker": position}
    return {"text": text}


def row_span(row: ManifestRow) -> tuple[float, float | None]:
    """The row's start and end. A duration counts only beside a start: alone, it is the rounded length of the file."""
    written_start, written_end, duration = (_in_seconds(row, role) for role in TIME_ROLES)
    start, end = parse_span(written_start, written_end)
    if end is None and written_start and duration:
        end = start + parse_seconds(duration)
        return parse_span(written_start, repr(end))  # which checks that end too
    return start, end


def _in_seconds(row: ManifestRow, role: str) -> str:
    written: str = getattr(row, role) or ""
    if written in ("", "-1") or row.columns.roles[role].per_second == 1:
        return written
    return repr(parse_seconds(_THOUSANDS_COMMA.sub("", written)) / row.columns.roles[role].per_second)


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


def _json_row(record: object, line_number: int, columns_of: Callable[[tuple[str, ...]], Columns]) -> ManifestRow:
    if not isinstance(record, dict):
        expected = 'expected an object such as {"audio": "a.wav", "text": "hello"}'
        return ManifestRow(line_number, columns_of(()), problem=expected)
    columns = columns_of(tuple(record))
    cells = list(record.values())
    values = {}
    problem = None
    for column, (position, _) in columns.roles.items():
        cell = cells[position]
        if column == "audio" and isinstance(cell, dict):  # as Hugging Face datasets export it
            cell = cell.get("path")
        # NaN is pandas' empty cell. As a time it is reported, since a failed calculation gives it too.
        is_nan = isinstance(cell, float) and math.isnan(cell)
        if cell is None or (is_nan and column not in TIME_ROLES):
            continue
        not_text = _NOT_IN_PATHS if column == "audio" else _NOT_IN_TEXT
        if isinstance(cell, dict | list | bool):
            problem = f"{column} must be a string or a number"
        elif escape := not_text.search(str(cell)):
            problem = f"{column} holds {json.dumps(escape[0])}, which is not a character; remove it"
        else:
            values[column] = str(cell).strip()
    return ManifestRow(line_number, columns, problem, **values)


def _find_header(lines: list[str], given: GivenColumns) -> tuple[int, str] | None:
    """The index of the line, and the delimiter, that name the most known columns. Lines above it are titles."""
    best = None
    most_columns = 0
    opening = opening_lines(lines)
    names = by_name(given)
    # A row of LJSpeech may well hold `, path,`.
    starts_with_row = any(_PIPED_ROW.match(line) for _, line in opening[:1])
    for index, line in opening[:1] if starts_with_row else opening:
        for delimiter in "|" if starts_with_row else _DELIMITERS:
            named = find_columns(line.split(delimiter), names).roles
            has_audio = "audio" in named or ("audio" in given.keys() - names.keys() and len(named) > 1)
            if has_audio and len(named) > most_columns:
                best = (index, delimiter)
                most_columns = len(named)
    return best


def opening_lines(lines: list[str]) -> list[tuple[int, str]]:
    """Those that may be a header, with their indices."""
    return [(index, line) for index, line in enumerate(lines) if line.strip()][:_HEADER_SEARCH_LINES]


def likely_delimiter(line: str) -> str:
    """For a table whose header is no guide."""
    return "\t" if "\t" in line else max(",;|", key=line.count)


def split_cells(lines: list[str], delimiter: str, path: Path, *, first_line: int) -> list[tuple[int, list[str]]]:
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
