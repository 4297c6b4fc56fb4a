"""Kaldi data folders: `wav.scp`, and optionally `text`, `segments`, `utt2spk` and `reco2file_and_channel`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from gmmhmm.audio.channel_names import channel_named, numbers_among
from gmmhmm.audio.file_names import find_audio
from gmmhmm.corpus.records import Item, MissingAudio, Skipped, Utterance, single_spaced
from gmmhmm.errors import UtteranceError
from gmmhmm.formats.tables import read_kaldi_table
from gmmhmm.formats.times import parse_span
from gmmhmm.paths import plain_or_gzipped

_ARCHIVE_OFFSET = re.compile(r"\.ark:\d+$")
_SEGMENT = re.compile(r"(?P<recording>\S+)\s+(?P<start>\S+)\s+(?P<end>\S+)(?:\s+(?P<channel>\d{1,3}))?")


def is_kaldi_folder(folder: Path) -> bool:
    """Whether a folder has a `wav.scp`, the one file that is required."""
    return plain_or_gzipped(folder / "wav.scp") is not None


def read_kaldi(folder: Path, encoding: str | None, allow_commands: bool) -> Iterator[Item]:
    """An item for each line of `segments`, or without that file for each recording.

    Recordings and transcripts that no such line uses are reported too.
    """
    texts = _read_optional_table(folder / "text", encoding)
    speakers = _read_optional_table(folder / "utt2spk", encoding)
    segments = _read_optional_table(folder / "segments", encoding)
    recordings = _read_recordings(folder, encoding, allow_commands)

    if plain_or_gzipped(folder / "segments"):
        listed_in = "segments"
        segments_path = folder / "segments"
        items = {
            utterance_id: _segment(utterance_id, description, recordings, segments_path)
            for utterance_id, description in segments.items()
        }
        used_recordings = {description.split()[0] for description in segments.values() if description}
        for recording_id in recordings.keys() - used_recordings:
            yield Skipped(recording_id, f"the recording has no line in {segments_path}")
    else:
        listed_in = "wav.scp"
        items = recordings

    for utterance_id, item in items.items():
        text = single_spaced(texts[utterance_id]) if utterance_id in texts else None
        if isinstance(item, Skipped):
            yield MissingAudio(utterance_id, item.reason, text)
        else:
            yield replace(item, text=text, speaker=speakers.get(utterance_id) or item.speaker)
    for utterance_id in texts.keys() - items.keys():
        reason = f"no audio: it is in {folder / 'text'} but not in {listed_in}"
        yield MissingAudio(utterance_id, reason, texts[utterance_id])


def _read_optional_table(path: Path, encoding: str | None) -> dict[str, str]:
    found = plain_or_gzipped(path)
    return read_kaldi_table(found, encoding) if found else {}


def _read_recordings(folder: Path, encoding: str | None, allow_commands: bool) -> dict[str, Utterance | Skipped]:
    """Each whole recording by its ID, which also stands for its speaker."""
    wav_scp = plain_or_gzipped(folder / "wav.scp")
    if wav_scp is None:
        return {}
    recordings = {
        recording_id: _recording(recording_id, source, wav_scp, allow_commands)
        for recording_id, source in read_kaldi_table(wav_scp, encoding).items()
    }
    return _with_channels(recordings, folder / "reco2file_and_channel", encoding)


def _with_channels(
    recordings: dict[str, Utterance | Skipped], path: Path, encoding: str | None
) -> dict[str, Utterance | Skipped]:
    """`path` has lines such as `sw02001-B sw02001 B`. Like NIST's files, it may count its channels from 1."""
    lines = {key: value.split() for key, value in _read_optional_table(path, encoding).items()}
    first_number = int(0 not in numbers_among(fields[-1] for fields in lines.values() if fields))
    updated = dict(recordings)
    for recording_id, fields in lines.items():
        recording = recordings.get(recording_id)
        if not isinstance(recording, Utterance):
            continue
        channel = channel_named(fields[1], first_number) if len(fields) == 2 else None
        if channel is None:
            line = " ".join([recording_id, *fields])
            updated[recording_id] = Skipped(recording_id, f"{path}: expected `recording file A`, or B, found `{line}`")
        else:
            updated[recording_id] = replace(recording, channel=channel, listed_recording=fields[0])
    return updated


def _recording(recording_id: str, source: str, wav_scp: Path, allow_commands: bool) -> Utterance | Skipped:
    """`source` is what Kaldi calls an extended filename: a path, a command that ends in `|`, or an archive's offset."""
    if source.endswith("|"):
        if not allow_commands:
            reason = f"{wav_scp} gives a command, `{source}`; if you trust it, run it with allow_commands=true"
            return Skipped(recording_id, reason)
        command = source.removesuffix("|").strip()
        return Utterance(id=recording_id, audio=wav_scp, text=None, speaker=recording_id, command=command)
    if _ARCHIVE_OFFSET.search(source):
        return Skipped(recording_id, f"{wav_scp} points into an archive, {source}; extract it with Kaldi's wav-copy")

    folder = wav_scp.parent
    recipe_folder = folder.parent.parent  # Kaldi's recipes run two levels above data/train
    audio = find_audio(source.strip("\"'"), folders=(folder, folder.parent, Path.cwd(), recipe_folder))
    if audio is None:
        return Skipped(recording_id, f"no audio file: {wav_scp} names {source!r}, which does not exist")
    return Utterance(id=recording_id, audio=audio, text=None, speaker=recording_id)


def _segment(
    utterance_id: str, description: str, recordings: dict[str, Utterance | Skipped], segments_path: Path
) -> Utterance | Skipped:
    """`description` is the rest of the utterance's line: `recording start end [channel]`."""
    match = _SEGMENT.fullmatch(description)
    if match is None:
        line = f"{utterance_id} {single_spaced(description)}"
        return Skipped(utterance_id, f"{segments_path}: expected `utterance recording start end`, found `{line}`")
    recording = recordings.get(match["recording"])
    if recording is None:
        return Skipped(utterance_id, f"no audio: its recording {match['recording']} is not in wav.scp")
    if isinstance(recording, Skipped):
        return Skipped(utterance_id, recording.reason)
    try:
        start, end = parse_span(match["start"], match["end"])
    except UtteranceError as error:
        return Skipped(utterance_id, f"{segments_path}: {error}")
    channel = int(match["channel"]) if match["channel"] else recording.channel
    listed = recording.listed_recording or recording.id
    return replace(recording, id=utterance_id, start=start, end=end, channel=channel, listed_recording=listed)
