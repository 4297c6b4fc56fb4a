"""MFA-style corpora: audio files, each beside a transcript of the same name."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from gmmhmm.audio.file_names import AUDIO_SUFFIXES, audio_stem
from gmmhmm.corpus.records import Item, Unheard, Utterance
from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.textgrid import read_textgrid
from gmmhmm.paths import split_suffix
from gmmhmm.text.files import read_text

TRANSCRIPT_SUFFIXES = (".lab", ".txt", ".textgrid")  # in order of preference

_TIMED_LINE = re.compile(r"\d+\s+\d{4,}\s+(\S.*)")
_ALIGNMENT_TIER = re.compile(r"(?:(?P<speaker>.+) - )?(?P<level>word|phone)s?", re.IGNORECASE)
_UNNAMED_SPEAKER = re.compile(r"(text|transcript(ion)?|utt(erance)?|sentence|speech|silence|word|ortho?|)s?")
_UNSAFE_IN_FILE_NAME = re.compile(r'[\s/\\:*?"<>|]')
_PAUSES = frozenset({"sil", "sp", "<sil>", "<eps>"})
_PAUSE_BETWEEN_UTTERANCES = 0.5


def read_folder(root: Path, files: list[str], encoding: str | None) -> Iterator[Item]:
    """`files` are relative to `root`."""
    recordings = _with_suffixes(files, AUDIO_SUFFIXES)
    transcripts: dict[str, list[str]] = defaultdict(list)
    for name in _with_suffixes(files, TRANSCRIPT_SUFFIXES):
        transcripts[_pairing_key(name)].append(name)
    stems = {split_suffix(name)[0] for name in recordings}
    for name in recordings:
        stem = split_suffix(name)[0]
        utterance = Utterance(stem, root / name, None, os.path.dirname(name) or root.name or "speaker")
        # A.wav may take a.lab, unless there is an a.wav.
        candidates = [
            transcript
            for transcript in transcripts.get(_pairing_key(name), ())
            if (owner := audio_stem(split_suffix(transcript)[0])) == stem or owner not in stems
        ]
        if not candidates:
            yield utterance
            continue
        try:
            yield from _with_transcript(utterance, root / candidates[0], encoding)
        except UserError as error:
            yield replace(utterance, text_error=str(error))
    paired = set(map(_pairing_key, recordings))
    for key, names in transcripts.items():
        if key not in paired:
            yield _unheard(split_suffix(names[0])[0], root / names[0], encoding)


def read_recording(path: Path, encoding: str | None) -> Iterator[Item]:
    """One audio file, with its transcript if it has one."""
    key = _pairing_key(path.name)
    beside = _with_suffixes(sorted(os.listdir(path.parent)), TRANSCRIPT_SUFFIXES)
    return read_folder(path.parent, [path.name, *(name for name in beside if _pairing_key(name) == key)], encoding)


def _with_transcript(whole: Utterance, transcript: Path, encoding: str | None) -> list[Utterance]:
    """The utterances that a transcript file finds in a recording."""
    if split_suffix(transcript.name)[1] == ".textgrid":
        return _from_tiers(whole, read_textgrid(transcript, encoding))
    lines = [" ".join(line.split()) for line in read_text(transcript, encoding).split("\n") if line.strip()]
    timed = [match[1] for line in lines if (match := _TIMED_LINE.fullmatch(line))]
    if timed and len(timed) == len(lines) and (len(lines) > 1 or lines[0].startswith("0 ")):
        lines = [label for label in timed if label not in _PAUSES]  # HTK and TIMIT put sample times first
    return [replace(whole, text=" ".join(lines))]


def _unheard(key: str, transcript: Path, encoding: str | None) -> Unheard:
    reason = f"no audio file for the transcript {transcript}"
    try:
        parts = _with_transcript(Utterance(key, transcript, None, ""), transcript, encoding)
    except UserError as error:
        return Unheard(key, f"{reason}, which cannot be read: {error}", None)
    return Unheard(key, reason, " ".join(part.text or "" for part in sorted(parts, key=lambda part: part.start)))


def _with_suffixes(files: list[str], suffixes: tuple[str, ...]) -> list[str]:
    """The files that have one of `suffixes`, in the order of those."""
    ranks = {suffix: rank for rank, suffix in enumerate(suffixes)}
    ranked = ((ranks.get(split_suffix(name)[1]), name) for name in files)
    return [name for _, name in sorted(pair for pair in ranked if pair[0] is not None)]


def _pairing_key(name: str) -> str:
    return unicodedata.normalize("NFC", audio_stem(split_suffix(name)[0])).casefold()


def _from_tiers(whole: Utterance, tiers: dict[str, list[Interval]]) -> list[Utterance]:
    levels = {name: match for name in tiers if (match := _ALIGNMENT_TIER.fullmatch(name))}
    words = {
        match["speaker"]: [word for word in tiers[name] if word.label.lower() not in _PAUSES]
        for name, match in levels.items()
        if match["level"].lower() == "word" and tiers[name]
    }
    phone_tiers = {name for name, match in levels.items() if match["level"].lower() == "phone"}
    if None in words and (phone_tiers or all(len(word.label.split()) == 1 for word in words[None])):
        return [replace(whole, text=" ".join(word.label for word in words[None]))]
    if words and phone_tiers:
        tiers = {speaker: _join_between_pauses(intervals) for speaker, intervals in words.items()}
    utterances = [
        replace(
            whole,
            id=f"{whole.id}_{_UNSAFE_IN_FILE_NAME.sub('_', name)}_{number:04d}",
            text=" ".join(interval.label.split()),
            speaker=whole.speaker if _UNNAMED_SPEAKER.fullmatch(name.lower()) else name,
            start=max(interval.start, 0.0),
            end=interval.end,
            recording=whole.id,
            tier=name,
        )
        for name, intervals in tiers.items()
        if name not in phone_tiers
        for number, interval in enumerate(intervals, 1)
    ]
    return utterances or [replace(whole, text="")]


def _join_between_pauses(words: list[Interval]) -> list[Interval]:
    joined: list[Interval] = []
    for word in words:
        if joined and word.start - joined[-1].end < _PAUSE_BETWEEN_UTTERANCES:
            joined[-1] = Interval(f"{joined[-1].label} {word.label}", joined[-1].start, word.end)
        else:
            joined.append(word)
    return joined
