"""MFA-style corpora: audio files, each beside a transcript of the same name."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from gmmhmm.audio.file_names import AUDIO_SUFFIXES, audio_stem
from gmmhmm.corpus.layouts.tiers import PAUSE_LABELS, utterances_from_tiers
from gmmhmm.corpus.options import ReadingOptions
from gmmhmm.corpus.records import Item, MissingAudio, Utterance, single_spaced, tidied
from gmmhmm.errors import UserError
from gmmhmm.formats.textgrid import read_textgrid
from gmmhmm.paths import split_suffix
from gmmhmm.text.files import read_text

TRANSCRIPT_SUFFIXES = (".lab", ".txt", ".textgrid")  # in order of preference

# HTK and TIMIT put a start and an end before the words, as in `0 16000 She had`.
_TIMED_LINE = re.compile(r"\d+\s+\d{4,}\s+(?P<label>\S.*)")


def read_folder(root: Path, files: list[str], options: ReadingOptions) -> Iterator[Item]:
    """The utterances in `files`, which are relative to `root`. A recording's folder names its speaker."""
    recordings = _with_suffixes(files, AUDIO_SUFFIXES)
    recording_stems = {_stem(name) for name in recordings}
    transcripts_by_key: dict[str, list[str]] = defaultdict(list)
    for name in _with_suffixes(files, TRANSCRIPT_SUFFIXES):
        transcripts_by_key[_pairing_key(name)].append(name)

    for name in recordings:
        speaker = os.path.dirname(name) or root.name or "speaker"
        recording = Utterance(id=_stem(name), audio=root / name, text=None, speaker=speaker)
        candidates = transcripts_by_key.get(_pairing_key(name), [])
        transcript = _choose_transcript(candidates, recording.id, recording_stems)
        if transcript is None:
            yield recording
            continue
        try:
            yield from _apply_transcript(recording, root / transcript, options.encoding)
        except UserError as error:
            yield replace(recording, text_error=str(error))

    recording_keys = {_pairing_key(name) for name in recordings}
    for key, transcripts in transcripts_by_key.items():
        if key not in recording_keys:
            preferred = transcripts[0]
            yield _missing_audio(_stem(preferred), root / preferred, options.encoding)


def read_recording(path: Path, options: ReadingOptions) -> Iterator[Item]:
    """One audio file, with its transcript if it has one."""
    key = _pairing_key(path.name)
    all_transcripts = _with_suffixes(sorted(os.listdir(path.parent)), TRANSCRIPT_SUFFIXES)
    transcripts = [name for name in all_transcripts if _pairing_key(name) == key]
    return read_folder(path.parent, [path.name, *transcripts], options)


def _with_suffixes(files: list[str], suffixes: tuple[str, ...]) -> list[str]:
    """The files that have one of `suffixes`, in the order of those and then by name."""
    by_suffix: dict[str, list[str]] = defaultdict(list)
    for name in files:
        _, suffix = split_suffix(name)
        by_suffix[suffix].append(name)
    return [name for suffix in suffixes for name in sorted(by_suffix[suffix])]


def _stem(name: str) -> str:
    stem, _ = split_suffix(name)
    return stem


def _pairing_key(name: str) -> str:
    """What a recording's name shares with its transcript's: `A.wav`, `a.lab` and `a.wav.txt` all give `a`."""
    return unicodedata.normalize("NFC", audio_stem(_stem(name))).casefold()


def _choose_transcript(candidates: list[str], stem: str, recording_stems: set[str]) -> str | None:
    """The first that is not named exactly for another recording: A.wav may take a.lab, unless there is an a.wav."""
    for transcript in candidates:
        named_for = audio_stem(_stem(transcript))
        if named_for == stem or named_for not in recording_stems:
            return transcript
    return None


def _apply_transcript(recording: Utterance, transcript: Path, encoding: str | None) -> list[Utterance]:
    """The utterances that a transcript file finds in a whole recording."""
    _, suffix = split_suffix(transcript.name)
    if suffix == ".textgrid":
        return utterances_from_tiers(recording, read_textgrid(transcript, encoding))
    return [replace(recording, text=tidied(_without_times(read_text(transcript, encoding))))]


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


def _missing_audio(utterance_id: str, transcript: Path, encoding: str | None) -> MissingAudio:
    """The record of a transcript that has no recording, with all its words in time order."""
    reason = f"no audio file for the transcript {transcript}"
    placeholder = Utterance(id=utterance_id, audio=transcript, text=None, speaker="")
    try:
        utterances = _apply_transcript(placeholder, transcript, encoding)
    except UserError as error:
        return MissingAudio(utterance_id, f"{reason}, which cannot be read: {error}", text=None)
    utterances.sort(key=lambda utterance: utterance.start)
    return MissingAudio(utterance_id, reason, text=" ".join(utterance.text or "" for utterance in utterances))
