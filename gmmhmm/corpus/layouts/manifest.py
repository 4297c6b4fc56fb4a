"""Manifests: CSV, TSV or JSON Lines with a row for each utterance."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from gmmhmm.audio.file_names import audio_stem, find_audio
from gmmhmm.corpus.layouts.manifest_rows import ManifestRow, json_rows, table_rows
from gmmhmm.corpus.options import ReadingOptions
from gmmhmm.corpus.records import Item, MissingAudio, Utterance, tidied
from gmmhmm.errors import UtteranceError
from gmmhmm.formats.times import parse_seconds, parse_span
from gmmhmm.paths import split_suffix
from gmmhmm.text.files import read_text

MANIFEST_SUFFIXES = (".csv", ".tsv", ".jsonl", ".json", ".ndjson", ".psv")


def read_manifest(path: Path, options: ReadingOptions) -> Iterator[Item]:
    """An item for each row. A faulty row costs only its own utterance."""
    text = read_text(path, options.encoding)
    _, suffix = split_suffix(path.name)
    parse_rows = json_rows if "json" in suffix else table_rows
    rows = list(parse_rows(text, path))
    # Common Voice keeps its audio in clips/.
    folders = (path.parent, path.parent / "clips", path.parent.parent, Path.cwd())
    for row, utterance_id in zip(rows, _utterance_ids(rows, path)):
        try:
            yield _utterance(utterance_id, row, folders)
        except UtteranceError as error:
            trusted_text = None if row.problem else row.text
            yield MissingAudio(utterance_id, f"{path}, line {row.line_number}: {error}", trusted_text)


def _utterance(utterance_id: str, row: ManifestRow, folders: tuple[Path, ...]) -> Utterance:
    if row.problem:
        raise UtteranceError(row.problem)
    if not row.audio:
        raise UtteranceError("no audio file is named")
    audio = find_audio(row.audio, folders)
    if audio is None:
        raise UtteranceError(f"no audio file: {row.audio!r} does not exist; paths start from {folders[0]}")
    start, end = _span(row)
    return Utterance(
        id=utterance_id,
        audio=audio,
        text=None if row.text is None else tidied(row.text),
        speaker=row.speaker or audio.stem,
        start=start,
        end=end,
    )


def _span(row: ManifestRow) -> tuple[float, float | None]:
    """The row's start and end. A duration counts only beside a start: alone, it is the rounded length of the file."""
    start, end = parse_span(row.start or "", row.end or "")
    if end is None and row.start and row.duration:
        end = start + parse_seconds(row.duration)
        return parse_span(row.start, repr(end))  # which checks that end too
    return start, end


def _utterance_ids(rows: list[ManifestRow], path: Path) -> Iterator[str]:
    """Each row's `id`, else its audio's stem: with its folder or a number, if that is what tells rows apart.

    `x/a.wav`, `y/a.wav` and two segments of `x/b.wav` give `x/a`, `y/a`, `b_0001` and `b_0002`.
    A row with neither an ID nor audio is named after its line.
    """
    recordings = [audio_stem((row.audio or "").replace("\\", "/")) for row in rows]
    recordings_by_stem = defaultdict(set)
    spans_by_recording = defaultdict(set)
    for row, recording in zip(rows, recordings):
        if not row.id:
            recordings_by_stem[os.path.basename(recording)].add(recording)
            spans_by_recording[recording].add((row.start, row.end))

    segments_so_far: Counter[str] = Counter()
    for row, recording in zip(rows, recordings):
        utterance_id = row.id
        if not utterance_id and recording:
            utterance_id = os.path.basename(recording)
            if len(recordings_by_stem[utterance_id]) > 1:
                utterance_id = "/".join(part for part in recording.split("/") if part not in ("", ".", ".."))
            if len(spans_by_recording[recording]) > 1:
                segments_so_far[recording] += 1
                utterance_id += f"_{segments_so_far[recording]:04d}"
        yield utterance_id or f"{path.name}:{row.line_number}"
