"""Tables as ELAN exports them, which have tiers and times but no column of audio files.

    "#file:///C:/talks/a.wav -- offset: 0, duration: ..."    either kind may start with its media
    Ann  Ann Lee  0.25  0.5  0.25  hello                     a row for each annotation
    Begin Time - ss.msec  End Time - ss.msec  Ann  Bob       or a header, and a column for each tier

The export of several files ends each row with the name and the path of its `.eaf` file.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from posixpath import basename
from typing import NamedTuple
from urllib.parse import unquote

from gmmhmm.audio.file_names import find_audio
from gmmhmm.corpus.layouts.manifest_columns import Columns, GivenColumns, by_name, find_columns, key_of, require_given
from gmmhmm.corpus.layouts.manifest_rows import ManifestRow, likely_delimiter, opening_lines, row_span, split_cells
from gmmhmm.corpus.layouts.tiers import items_from_tiers
from gmmhmm.corpus.notes import Note
from gmmhmm.corpus.options import ReadingOptions
from gmmhmm.corpus.records import Annotated, Item, MissingAudio, Skipped, Utterance
from gmmhmm.errors import UserError, UtteranceError
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.tiers import Annotation, Tier, unused_name
from gmmhmm.formats.timed_table import parse_timed_table
from gmmhmm.paths import split_suffix

_MEDIA_LINE = re.compile(r'"?#(?:file:(?://)?(?:/(?=[A-Za-z]:))?)?(?P<path>.+?) -- offset: (?P<offset>-?\d+)')
_EAF_CELLS = re.compile(r'(?:\t"?(?P<eaf>[^\t"]+\.eaf)"?)+\s*$', re.IGNORECASE)
_TIME_HEADING = re.compile(r"begintime|endtime|duration")
_OFFSET = "Offsets of media in ELAN, which were not added to the times"
_ROLES = ("text", "speaker", "start", "end", "duration")

_Intervals = dict[tuple[str, str], list[Interval]]  # by tier and speaker


class Export(NamedTuple):
    """A table, taken apart."""

    annotations: dict[str | None, Annotation]  # by the path of their `.eaf` file, if the rows give it
    media: list[str]  # the paths at its head
    remarks: list[Note | Skipped]


def parse_export(text: str, path: Path, given: GivenColumns) -> Export | None:
    """None for a table that has no times, or has a column of audio files."""
    lines = text.split("\n")
    media = [match for line in lines if (match := _MEDIA_LINE.match(line))]
    lines = ["" if _MEDIA_LINE.match(line) else line for line in lines]
    paths = [match["path"] for match in media]
    offsets: list[Note | Skipped] = [
        Note(_OFFSET, f"{match['offset']} ms", path.name) for match in media if int(match["offset"])
    ]
    if "audio" in given:
        return None

    for index, line in opening_lines(lines):
        delimiter = likely_delimiter(line)
        roles = find_columns(line.split(delimiter), by_name(given)).roles
        if "start" in roles and ("end" in roles or "duration" in roles):
            export = _with_header(split_cells(lines[index:], delimiter, path, first_line=index + 1), path, given)
            return export and Export(export.annotations, paths, offsets + export.remarks)
        if "audio" in roles and not any(map(str.isdigit, line)):  # a row may well say "path"
            return None
    annotations = _without_header(lines, path) if "\t" in text and not given else None
    return Export(annotations, paths, offsets) if annotations else None


def export_items(export: Export, path: Path, options: ReadingOptions) -> Iterator[Item]:
    """Each file's tiers are read as a TextGrid's are. Its recording is the table's media, or has the file's name."""
    yield from export.remarks
    ids: set[str] = set()
    for eaf, annotation in export.annotations.items():
        stem, _ = split_suffix((eaf or path.name).replace("\\", "/"))
        recording_id = unused_name(basename(stem), ids)
        ids.add(recording_id)
        media = export.media if len(export.annotations) == 1 else []
        audio = _find_recording([*media, *map(unquote, media), stem], path.parent)
        if audio is None:
            wanted = basename(media[0] if media else f"{stem}.wav")
            reason = f"no audio file: {path} has no `audio` column, and {wanted} is not beside it"
            yield MissingAudio(recording_id, reason, text=None)
            continue
        recording = Utterance(id=recording_id, audio=audio, text=None, speaker=recording_id)
        try:
            yield from items_from_tiers(recording, annotation, options.tiers)
            yield Annotated(recording_id, annotation)
        except UserError as error:
            yield Skipped(recording_id, str(error))


def _find_recording(names: list[str], folder: Path) -> Path | None:
    """The paths are often another computer's."""
    found = (find_audio(form, [folder]) for name in names for form in (name, basename(name)))
    return next(filter(None, found), None)


def _without_header(lines: list[str], path: Path) -> dict[str | None, Annotation] | None:
    lines_by_file: dict[str | None, list[str]] = defaultdict(list)
    for line in filter(str.strip, lines):
        match = _EAF_CELLS.search(line)
        lines_by_file[match["eaf"] if match else None].append(line[: match.start()] if match else line)
    annotations = {}
    for eaf, own in lines_by_file.items():
        annotation = parse_timed_table("\n".join(own if eaf else lines), path)
        if annotation is None:
            return None
        annotations[eaf] = annotation
    return annotations


def _with_header(records: list[tuple[int, list[str]]], path: Path, given: GivenColumns) -> Export | None:
    (_, header), *body = records
    rows = {number: [cell.strip() for cell in cells] for number, cells in body if "".join(cells).strip()}
    first_row = next(iter(rows.values()), [])
    eaf_columns = [position for position, cell in enumerate(first_row) if cell.lower().endswith(".eaf")]
    found = find_columns(header, given)
    if "audio" in found.roles and found.roles["audio"].position not in eaf_columns:
        return None
    require_given(given, [found], path)
    columns = Columns(found.names, {role: column for role, column in found.roles.items() if role in _ROLES})
    tier_columns = [position for position in columns.unused() if key_of(header[position]) == "tier"]
    text_columns = _text_columns(columns, others=eaf_columns + tier_columns, is_given="text" in given)

    remarks: list[Note | Skipped] = [*columns.notes(path.name, also_read=eaf_columns + tier_columns + text_columns)]
    files: dict[str | None, _Intervals] = defaultdict(lambda: defaultdict(list))
    for number, cells in rows.items():
        cells += [""] * (len(header) - len(cells))
        values = {role: cells[column.position] for role, column in columns.roles.items()}
        try:
            start, end = row_span(ManifestRow(number, columns, None, **values))
            if not values["start"] or end is None or any(cells[len(header) :]):
                raise UtteranceError("the row needs a start and an end, and no more cells than the header")
        except UtteranceError as error:
            remarks.append(Skipped(f"{path.name}:{number}", f"{path}, line {number}: {error}"))
            continue
        speaker = values.get("speaker", "")
        row_tier = cells[tier_columns[0]] if tier_columns else speaker
        for position in text_columns:
            tier = row_tier if row_tier and len(text_columns) == 1 else columns.names[position]
            eaf = cells[eaf_columns[-1]] if eaf_columns else None
            files[eaf][tier, speaker].append(Interval(cells[position], start, end))
    return Export({eaf: _annotation(intervals, path) for eaf, intervals in files.items()}, [], remarks)


def _text_columns(columns: Columns, others: list[int], *, is_given: bool) -> list[int]:
    """Under ELAN's own header, every column that is not a time is a tier."""
    named = [columns.roles["text"].position] if "text" in columns.roles else []
    is_elans = key_of(columns.names[columns.roles["start"].position]).startswith("begintime")
    if is_given or (named and not is_elans):
        return named
    keys = {position: key_of(columns.names[position]) for position in columns.unused() if position not in others}
    return sorted(named + [position for position, key in keys.items() if key and not _TIME_HEADING.match(key)])


def _annotation(intervals: _Intervals, path: Path) -> Annotation:
    tiers = []
    for (name, speaker), own in intervals.items():
        # ELAN can repeat an annotation on the row of each of its parts.
        if labelled := tuple(dict.fromkeys(interval for interval in own if interval.label)):
            tiers.append(Tier(name, labelled, speaker=speaker or None))
    return Annotation(path, "table", tuple(tiers))
