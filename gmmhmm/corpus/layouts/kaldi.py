"""Kaldi data folders."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from gmmhmm.audio.file_names import find_audio
from gmmhmm.corpus.records import Item, Skipped, Unheard, Utterance
from gmmhmm.errors import UtteranceError
from gmmhmm.formats.tables import as_table, keyed_lines
from gmmhmm.formats.times import parse_span

_ARCHIVE_OFFSET = re.compile(r"\.ark:\d+$")


def kaldi_file(folder: Path, name: str) -> Path | None:
    return next((path for path in (folder / name, folder / f"{name}.gz") if path.is_file()), None)


def read_kaldi(folder: Path, encoding: str | None, allow_commands: bool) -> Iterator[Item]:
    def table(name: str) -> dict[str, str]:
        path = kaldi_file(folder, name)
        return as_table(keyed_lines(path, encoding), path) if path else {}

    listing = kaldi_file(folder, "wav.scp") or folder / "wav.scp"
    texts, speakers, segments = table("text"), table("utt2spk"), table("segments")
    recordings = {key: _recording(key, source, listing, allow_commands) for key, source in table("wav.scp").items()}
    items = recordings
    if has_segments := kaldi_file(folder, "segments") is not None:
        items = {key: _segment(key, fields.split(), recordings, folder) for key, fields in segments.items()}
        for key in recordings.keys() - {fields.split()[0] for fields in segments.values() if fields}:
            yield Skipped(key, f"the recording has no line in {folder / 'segments'}")
    for key, item in items.items():
        text = " ".join(texts[key].split()) if key in texts else None
        if isinstance(item, Skipped):
            yield Unheard(key, item.reason, text)
        else:
            yield replace(item, text=text, speaker=speakers.get(key) or item.speaker)
    index = "segments" if has_segments else "wav.scp"
    for key in texts.keys() - items.keys():
        yield Unheard(key, f"no audio: it is in {folder / 'text'} but not in {index}", texts[key])


def _recording(key: str, source: str, listing: Path, allow_commands: bool) -> Utterance | Skipped:
    if source.endswith("|"):
        if allow_commands:
            return Utterance(key, listing, None, key, command=source[:-1].strip())
        return Skipped(key, f"{listing} gives a command, `{source}`; if you trust it, run it with allow_commands=true")
    if _ARCHIVE_OFFSET.search(source):
        return Skipped(key, f"{listing} points into an archive, {source}; extract it with Kaldi's wav-copy")
    folder = listing.parent
    # Kaldi's recipes run two levels above data/train.
    audio = find_audio(source.strip("\"'"), (folder, folder.parent, Path.cwd(), folder.parent.parent))
    if audio is None:
        return Skipped(key, f"no audio file: {listing} names {source!r}, which does not exist")
    return Utterance(key, audio, None, key)


def _segment(
    key: str, fields: list[str], recordings: dict[str, Utterance | Skipped], folder: Path
) -> Utterance | Skipped:
    where = folder / "segments"
    if len(fields) < 3 or not re.fullmatch(r"\d{0,3}", " ".join(fields[3:])):
        return Skipped(key, f"{where}: expected `utterance recording start end`, found `{key} {' '.join(fields)}`")
    recording = recordings.get(fields[0], Skipped(key, f"no audio: its recording {fields[0]} is not in wav.scp"))
    if isinstance(recording, Skipped):
        return Skipped(key, recording.reason)
    try:
        start, end = parse_span(fields[1], fields[2])
    except UtteranceError as error:
        return Skipped(key, f"{where}: {error}")
    return replace(recording, id=key, start=start, end=end, channel=int(fields[3]) if fields[3:] else None)
