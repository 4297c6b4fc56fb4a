"""Manifests: CSV, TSV or JSON Lines with a row for each utterance."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from gmmhmm.audio.channel_names import channel_named, first_number_of, numbers_among
from gmmhmm.audio.file_names import audio_stem, find_audio
from gmmhmm.corpus.layouts.elan_export import export_items, parse_export
from gmmhmm.corpus.layouts.manifest_columns import FOLDER, GivenColumns, require_given, require_roles
from gmmhmm.corpus.layouts.manifest_rows import ManifestRow, json_rows, row_span, table_rows
from gmmhmm.corpus.notes import Note
from gmmhmm.corpus.options import ReadingOptions
from gmmhmm.corpus.records import Item, MissingAudio, Utterance, tidied
from gmmhmm.errors import UtteranceError
from gmmhmm.paths import split_suffix
from gmmhmm.text.files import read_text

MANIFEST_SUFFIXES = (".csv", ".tsv", ".jsonl", ".json", ".ndjson", ".psv", ".txt", ".tab")

_SPEAKERS = "Speakers, for want of a column (columns=[speaker:folder] or [speaker:none] chooses)"
_CHANNEL_NUMBERS = "Channels are counted (write left and right to be sure)"


def read_manifest(path: Path, options: ReadingOptions) -> Iterator[Item]:
    """An item for each row, and notes on the columns. A faulty row costs only its own utterance."""
    require_roles(options.columns)
    text = read_text(path, options.encoding)
    _, suffix = split_suffix(path.name)
    if "json" not in suffix and (export := parse_export(text, path, options.columns)):
        yield from export_items(export, path, options)
        return
    parse_rows = json_rows if "json" in suffix else table_rows
    rows = list(parse_rows(text, path, options.columns))
    if "channel" not in options.columns and not _has_audio_channels(rows):
        rows = list(parse_rows(text, path, {**options.columns, "channel": None}))
    yield from _column_notes(rows, path, options.columns)
    channel_names = {row.channel for row in rows if row.channel}
    first_channel = first_number_of(channel_names)
    if numbers_among(channel_names):
        yield Note(_CHANNEL_NUMBERS, f"from {first_channel}", path.name)

    # Common Voice keeps its audio in clips/, and LJSpeech in wavs/.
    folders = (path.parent, path.parent / "clips", path.parent.parent, Path.cwd(), path.parent / "wavs")
    utterances = []
    for row, utterance_id in zip(rows, _utterance_ids(rows, path)):
        try:
            utterances.append(_utterance(utterance_id, row, folders, first_channel))
        except UtteranceError as error:
            trusted_text = None if row.problem else row.text
            yield MissingAudio(utterance_id, f"{path}, line {row.line_number}: {error}", trusted_text)
    yield from _with_speakers(utterances, path, options.columns)


def _has_audio_channels(rows: list[ManifestRow]) -> bool:
    """False for a column named `channel` that is mostly something else, such as where a video was published."""
    names = [row.channel for row in rows if row.channel]
    return 2 * sum(channel_named(name) is not None for name in names) >= len(names)


def _column_notes(rows: list[ManifestRow], path: Path, given: GivenColumns) -> Iterator[Note]:
    found = list({row.columns.names: row.columns for row in rows}.values())
    if found:
        require_given(given, found, path)
    for columns in found:
        yield from columns.notes(path.name)


def _with_speakers(utterances: list[Utterance], path: Path, given: GivenColumns) -> Iterator[Utterance | Note]:
    """Where no speaker is named, each recording is one. If folders repeat a file's name, each of those is.

    The channels of a call are two.
    """
    recordings = {item.audio: Path(os.path.abspath(item.audio)) for item in utterances if not item.speaker}
    distinct = set(recordings.values())
    names_repeat = len({audio.stem for audio in distinct}) < len({(audio.parent, audio.stem) for audio in distinct})
    by_folder = given["speaker"] == FOLDER if "speaker" in given else names_repeat
    if recordings:
        yield Note(_SPEAKERS, "one for each folder" if by_folder else "one for each recording", path.name)
    levels = zip(*(audio.parent.parts for audio in distinct))
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))  # folders above all of them

    def speaker_of(audio: Path) -> str:
        folders = audio.parent.parts[shared:] or (audio.parent.name,)
        if by_folder:
            return "/".join(folders)
        return "/".join((*folders, audio.stem)) if names_repeat else audio.stem

    has_sides = len({item.channel for item in utterances} - {None}) > 1

    for item in utterances:
        side = f"-{item.channel}" if has_sides and item.channel is not None else ""
        yield item if item.speaker else replace(item, speaker=speaker_of(recordings[item.audio]) + side)


def _utterance(utterance_id: str, row: ManifestRow, folders: tuple[Path, ...], first_channel: int) -> Utterance:
    if row.problem:
        raise UtteranceError(row.problem)
    if not row.audio:
        raise UtteranceError("no audio file is named")
    audio = find_audio(row.audio, folders)
    if audio is None:
        raise UtteranceError(f"no audio file: {row.audio!r} does not exist; paths start from {folders[0]}")
    start, end = row_span(row)
    channel = channel_named(row.channel, first_channel) if row.channel else None
    if row.channel and channel is None:
        raise UtteranceError(f"{row.channel!r} is not a channel; write left, right or a number")
    return Utterance(
        id=utterance_id,
        audio=audio,
        text=None if row.text is None else tidied(row.text),
        speaker=row.speaker or "",
        start=start,
        end=end,
        channel=channel,
    )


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
            spans_by_recording[recording].add((row.start, row.end, row.channel))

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
