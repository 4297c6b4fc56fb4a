"""Manifests: CSV, TSV or JSON Lines with a row for each utterance."""

import csv
import io
import json
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from gmmhmm.audio.file_names import audio_stem, find_audio
from gmmhmm.corpus.records import Item, Unheard, Utterance
from gmmhmm.errors import UserError, UtteranceError
from gmmhmm.formats.times import parse_seconds, parse_span
from gmmhmm.paths import split_suffix
from gmmhmm.text.files import read_text

MANIFEST_SUFFIXES = (".csv", ".tsv", ".jsonl", ".json", ".ndjson", ".psv")

Row = dict[str, str]

# Each column's names, best first, in lower case and without separators.
_COLUMNS = {
    "audio": ("audio", "audiofilepath", "audiopath", "audiofile", "path", "wav", "wavfilename", "filename", "file"),
    "text": ("text", "sentence", "transcript", "transcription"),
    "id": ("id", "utteranceid", "uttid"),
    "speaker": ("speaker", "speakerid", "clientid", "spkid"),
    "start": ("start", "starttime", "offset"),
    "end": ("end", "endtime"),
    "duration": ("duration",),
}
_DELIMITERS = ",\t;|"
_HEADER_SEARCH_LINES = 30


def read_manifest(path: Path, encoding: str | None) -> Iterator[Item]:
    text = read_text(path, encoding)
    is_json = "json" in split_suffix(path.name)[1]
    rows = list(_json_rows(text, path) if is_json else _table_rows(text, path))
    folders = (path.parent, path.parent / "clips", path.parent.parent, Path.cwd())
    for (line, row), key in zip(rows, _ids([row for _, row in rows])):
        key = key or f"{path.name}:{line}"
        try:
            yield _utterance(key, row, folders)
        except UtteranceError as error:
            yield Unheard(key, f"{path}, line {line}: {error}", None if "problem" in row else row.get("text"))


def _utterance(key: str, row: Row, folders: tuple[Path, ...]) -> Utterance:
    if "problem" in row:
        raise UtteranceError(row["problem"])
    if not row.get("audio"):
        raise UtteranceError("no audio file is named")
    audio = find_audio(row["audio"], folders)
    if audio is None:
        raise UtteranceError(f"no audio file: {row['audio']!r} does not exist; paths start from {folders[0]}")
    start, end = parse_span(row.get("start", ""), row.get("end", ""))
    if end is None and row.get("start") and row.get("duration"):
        start, end = parse_span(row["start"], repr(start + parse_seconds(row["duration"])))
    text = " ".join(row["text"].split()) if "text" in row else None
    return Utterance(key, audio, text, row.get("speaker") or audio.stem, start, end)


def _ids(rows: list[Row]) -> Iterator[str]:
    """The `id`, else the audio's stem: with its folder or a number, if that is what tells rows apart."""
    names = [audio_stem(row.get("audio", "").replace("\\", "/")) for row in rows]
    names_by_stem = defaultdict(set)
    spans = defaultdict(set)
    for name, row in zip(names, rows):
        if not row.get("id"):
            names_by_stem[os.path.basename(name)].add(name)
            spans[name].add((row.get("start"), row.get("end")))
    seen: Counter[str] = Counter()
    for name, row in zip(names, rows):
        if row.get("id") or not name:
            yield row.get("id", "")
            continue
        key = os.path.basename(name)
        if len(names_by_stem[key]) > 1:
            key = "/".join(part for part in name.split("/") if part not in ("", ".", ".."))
        seen[name] += 1
        yield f"{key}_{seen[name]:04d}" if len(spans[name]) > 1 else key


def _positions(header: list[str]) -> dict[str, int]:
    names = [re.sub(r"[\W_]", "", name.lower()) for name in header]
    found = {column: [names.index(a) for a in aliases if a in names] for column, aliases in _COLUMNS.items()}
    return {column: places[0] for column, places in found.items() if places}


def _json_rows(text: str, path: Path) -> Iterator[tuple[int, Row]]:
    is_array = text.lstrip().startswith("[")
    for line, source in enumerate([text] if is_array else text.split("\n"), 1):
        if not source.strip():
            continue
        try:
            parsed = json.loads(source)
        except (ValueError, RecursionError) as error:
            where = f"{path}, line {line + getattr(error, 'lineno', 1) - 1}"
            problem = getattr(error, "msg", "too large or too deeply nested")
            raise UserError(f"{where}: not valid JSON ({problem}). Write one object on each line.") from None
        for number, record in enumerate(parsed if is_array else [parsed], line):
            yield number, _json_row(record)


def _json_row(record: object) -> Row:
    if not isinstance(record, dict):
        return {"problem": 'expected an object such as {"audio": "a.wav", "text": "hello"}'}
    values = list(record.values())
    row = {}
    for column, position in _positions(list(record)).items():
        value = values[position]
        if column == "audio" and isinstance(value, dict):  # as Hugging Face datasets export it
            value = value.get("path")
        if isinstance(value, dict | list):
            row["problem"] = f"{column} must be a string or a number"
        elif value is not None:
            row[column] = str(value).strip()
    return row


def _table_rows(text: str, path: Path) -> Iterator[tuple[int, Row]]:
    lines = text.split("\n")
    first, delimiter = _find_header(lines, path)
    (_, header), *records = _records(lines[first:], first, delimiter, path)
    positions = _positions(header)
    while header and not header[-1].strip():
        header.pop()
    # With times in the row, a surplus cell may instead come from a decimal comma.
    text_takes_the_rest = positions.get("text") == len(header) - 1 and not {"start", "end"} & positions.keys()
    for line, cells in records:
        if not "".join(cells).strip() or cells[: len(header)] == header:
            continue
        if text_takes_the_rest and any(cells[len(header) :]):
            unquoted = lines[line - 1].split(delimiter, len(header) - 1)
            if [cell.strip(' "') for cell in unquoted[:-1]] == [c.strip() for c in cells[: len(header) - 1]]:
                cells = unquoted
        row = {column: cells[place].strip() for column, place in positions.items() if place < len(cells)}
        if "".join(cells[len(header) :]).strip():
            row["problem"] = f"{len(cells)} cells under {len(header)} columns; quote cells that hold {delimiter!r}"
        yield line, row


def _find_header(lines: list[str], path: Path) -> tuple[int, str]:
    """The line and delimiter that name the most known columns. Lines above it are titles."""
    best, most = None, 0
    filled = [(index, line) for index, line in enumerate(lines) if line.strip()]
    for index, line in filled[:_HEADER_SEARCH_LINES]:
        for delimiter in _DELIMITERS:
            positions = _positions(line.split(delimiter))
            if "audio" in positions and len(positions) > most:
                best, most = (index, delimiter), len(positions)
    if best is None:
        raise UserError(f"{path} has no header with an `audio` column. Start it with a line such as: audio,text")
    return best


def _records(lines: list[str], offset: int, delimiter: str, path: Path) -> list[tuple[int, list[str]]]:
    """The cells of each row, with the number of its first line."""
    text = "\n".join(lines)
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    records, line = [], offset + 1
    # Common Voice and LJSpeech never quote, so a quotation mark there is part of the text.
    may_be_unquoted = delimiter in "\t|"
    try:
        for cells in reader:
            if may_be_unquoted and any("\n" in cell and delimiter in cell for cell in cells):
                raise csv.Error
            records.append((line, cells))
            line = offset + reader.line_num + 1
    except csv.Error:
        if may_be_unquoted:
            return [(number, row.split(delimiter)) for number, row in enumerate(lines, offset + 1)]
        raise UserError(
            f"{path}, line {line}: a quoted cell is not closed, or has text after its closing quote. "
            "Put the whole cell in quotes, and double the quotes inside it."
        ) from None
    return records
