"""MFA-style corpora: audio files, each beside a transcript of the same name."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from gmmhmm.corpus.layouts.pairing import SUBTITLE_SUFFIXES, Pairing, files_beside, stem_of
from gmmhmm.corpus.layouts.passages import items_from_subtitles
from gmmhmm.corpus.layouts.tier_roles import PAUSE_LABELS
from gmmhmm.corpus.layouts.tiers import is_among, items_from_tiers
from gmmhmm.corpus.options import ReadingOptions
from gmmhmm.corpus.records import Annotated, Item, MissingAudio, Skipped, Unread, Utterance, single_spaced, tidied
from gmmhmm.errors import UserError
from gmmhmm.formats.elan import read_elan
from gmmhmm.formats.subtitles import read_subtitles
from gmmhmm.formats.textgrid import read_textgrid_annotation
from gmmhmm.formats.tiers import Annotation
from gmmhmm.formats.timed_table import parse_timed_table
from gmmhmm.paths import split_suffix
from gmmhmm.text.files import read_text

# HTK and TIMIT put a start and an end before the words, as in `0 16000 She had`.
_TIMED_LINE = re.compile(r"\d+\s+\d{4,}\s+(?P<label>\S.*)")
_RICH_TEXT = "{\\rtf"  # which some editors save under any name
_TIERS_SHOWN = 20


def read_folder(root: Path, files: list[str], options: ReadingOptions) -> Iterator[Item]:
    """The utterances in `files`, which are relative to `root`. A recording's folder names its speaker."""
    pairing = Pairing(root, files)
    annotated: dict[str, Path] = {}  # the audio of each ID that has a timed transcript
    annotations = []
    for name in pairing.recordings:
        speaker = os.path.dirname(name) or root.name or "speaker"
        recording = Utterance(id=stem_of(name), audio=root / name, text=None, speaker=speaker)
        if recording.id in annotated:  # said once, and not of each interval
            yield Skipped(recording.id, f"duplicate ID: {annotated[recording.id]} is used, and not {recording.audio}")
            continue
        try:
            transcript = pairing.transcript(name)
            if transcript is None:
                yield recording
                if reason := pairing.why_unread(name):
                    yield Unread(recording.id, reason)
                continue
            content = _read_transcript(root / transcript, recording, options.encoding)
            if isinstance(content, Annotation):
                annotated[recording.id] = recording.audio
                annotations.append(content)
                yield Annotated(recording.id, content)
            yield from _items(recording, content, options.tiers)
        except UserError as error:
            yield replace(recording, text_error=str(error))

    for name in pairing.unpaired_transcripts():
        yield _missing_audio(stem_of(name), root / name, options)
    if options.tiers and pairing.recordings:
        _require_tiers(options.tiers, annotations, root)


def read_recording(path: Path, options: ReadingOptions) -> Iterator[Item]:
    """One audio file, with its transcript if it has one."""
    return read_folder(path.parent, [path.name, *files_beside(path)], options)


def _read_transcript(path: Path, recording: Utterance, encoding: str | None) -> Annotation | str:
    """Its tiers, or its text if it has no times in seconds."""
    _, suffix = split_suffix(path.name)
    if suffix == ".textgrid":
        return read_textgrid_annotation(path, encoding)
    if suffix == ".eaf":
        return read_elan(path, encoding, audio_name=recording.audio.name)
    if suffix in SUBTITLE_SUFFIXES:
        return read_subtitles(path, encoding)
    text = read_text(path, encoding)
    if text.startswith(_RICH_TEXT):
        raise UserError(f"{path} is in Rich Text Format, which is not read. Save it as plain text.")
    text = _without_times(text)
    return parse_timed_table(text, path) or text


def _items(recording: Utterance, content: Annotation | str, tiers: Sequence[str] | None) -> Sequence[Item]:
    """What a transcript finds in a whole recording. With no tier asked for, a timed one is not used."""
    if isinstance(content, str):
        return [replace(recording, text=tidied(content))]
    if tiers is not None and not tiers:
        return [recording]
    if content.kind == "subtitles":
        return items_from_subtitles(recording, content)
    return items_from_tiers(recording, content, tiers)


def _without_times(text: str) -> str:
    """The labels other than pauses, if every line starts with two times. Otherwise the text as it is."""
    lines = [single_spaced(line) for line in text.split("\n") if line.strip()]
    if len(lines) == 1 and not lines[0].startswith("0 "):
        return text  # a sentence may well start with two numbers
    labels = []
    for line in lines:
        match = _TIMED_LINE.fullmatch(line)
        if match is None:
            return text
        if match["label"] not in PAUSE_LABELS:
            labels.append(match["label"])
    return " ".join(labels)


def _missing_audio(utterance_id: str, transcript: Path, options: ReadingOptions) -> MissingAudio:
    """The record of a transcript that has no recording, with all its words in time order."""
    reason = f"no audio file for the transcript {transcript}"
    placeholder = Utterance(id=utterance_id, audio=transcript, text=None, speaker="")
    try:
        content = _read_transcript(transcript, placeholder, options.encoding)
        items = _items(placeholder, content, options.tiers)
    except UserError as error:
        return MissingAudio(utterance_id, f"{reason}, which cannot be read: {error}", text=None)
    utterances = sorted((item for item in items if isinstance(item, Utterance)), key=lambda utterance: utterance.start)
    return MissingAudio(utterance_id, reason, text=" ".join(utterance.text or "" for utterance in utterances))


def _require_tiers(wanted: Sequence[str], annotations: Sequence[Annotation], root: Path) -> None:
    """A name that no file has is a slip, which would leave a speaker out."""
    names = list(dict.fromkeys(name for annotation in annotations for name in annotation.interval_tiers()))
    missing = [name for name in wanted if not is_among(name, names)]
    if missing and names:
        shown = ", ".join(names[:_TIERS_SHOWN])
        raise UserError(f"tiers= names {missing[0]}, which no file in {root} has. Their tiers are: {shown}.")
