"""Alignments in each of the formats that `gmmhmm align` writes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from gmmhmm.align.alignment import Alignment, Flag
from gmmhmm.audio.reading import audio_info
from gmmhmm.corpus.records import Utterance
from gmmhmm.formats.csv_table import CSV_HEADER, csv_lines
from gmmhmm.formats.ctm import ctm_lines
from gmmhmm.formats.intervals import Interval, Labelled, Segment
from gmmhmm.formats.textgrid import textgrid_text
from gmmhmm.jobs.result_files import ResultFiles
from gmmhmm.serialising import json_line

Format = Literal["textgrid", "ctm", "csv", "json"]
Alignments = Mapping[Utterance, Alignment]

MERGED_FILES = ("words.ctm", "phones.ctm", "alignments.csv", "alignments.json")

_SHORTEST_FLAG = 0.01  # seconds; a tier has no room for an instant, which is all that unspoken words take


@dataclass(frozen=True)
class _JsonEntry:
    id: str
    speaker: str
    audio: str
    offset: float  # of the utterance in its file
    duration: float
    confidence: float
    flags: list[Flag]
    words: list[Segment]
    phones: list[Segment]


def write_ctm(files: ResultFiles, alignments: Alignments) -> None:
    """words.ctm and phones.ctm."""
    words = (ctm_lines(utterance.id, alignment.words) for utterance, alignment in alignments.items())
    files.write_text(files.out / "words.ctm", "".join(words))
    phones = (ctm_lines(utterance.id, alignment.phones) for utterance, alignment in alignments.items())
    files.write_text(files.out / "phones.ctm", "".join(phones))


def write_csv(files: ResultFiles, alignments: Alignments) -> None:
    """alignments.csv."""
    rows = [CSV_HEADER]
    for utterance, alignment in alignments.items():
        rows.append(csv_lines(utterance.id, utterance.speaker, "words", alignment.words))
        rows.append(csv_lines(utterance.id, utterance.speaker, "phones", alignment.phones))
    files.write_text(files.out / "alignments.csv", "".join(rows))


def write_json_list(files: ResultFiles, alignments: Alignments) -> None:
    """alignments.json, with a line for each utterance."""
    entries = (
        _JsonEntry(
            id=utterance.id,
            speaker=utterance.speaker,
            audio=str(utterance.audio),
            offset=utterance.start,
            duration=alignment.duration,
            confidence=alignment.confidence,
            flags=alignment.flags,
            words=alignment.words,
            phones=alignment.phones,
        )
        for utterance, alignment in alignments.items()
    )
    files.write_text(files.out / "alignments.json", "[\n" + ",\n".join(map(json_line, entries)) + "\n]\n")


def utterance_textgrid(alignment: Alignment) -> str:
    """The TextGrid of one utterance, on its own clock."""
    tiers: dict[str, Sequence[Labelled]] = {"words": alignment.words, "phones": alignment.phones}
    if alignment.flags:
        tiers["flags"] = _flag_intervals(alignment.flags, offset=0.0)
    return textgrid_text(tiers, alignment.duration)


def recording_textgrid(alignments: Alignments) -> str:
    """Utterances that were the intervals of one TextGrid, back in one file and on the recording's clock."""
    tiers: dict[str, list[Interval]] = {}
    utterances = sorted(alignments, key=lambda utterance: (utterance.tier, utterance.start))
    for utterance in utterances:
        alignment = alignments[utterance]
        tiers.setdefault(f"{utterance.tier} - words", []).extend(_shifted(alignment.words, utterance.start))
        tiers.setdefault(f"{utterance.tier} - phones", []).extend(_shifted(alignment.phones, utterance.start))
        if alignment.flags:
            tiers.setdefault(f"{utterance.tier} - flags", []).extend(_flag_intervals(alignment.flags, utterance.start))
    return textgrid_text(tiers, audio_info(utterances[0].audio).duration)


def _shifted(segments: Sequence[Segment], offset: float) -> list[Interval]:
    return [
        Interval(segment.label, round(offset + segment.start, 6), round(offset + segment.end, 6))
        for segment in segments
    ]


def _flag_intervals(flags: Sequence[Flag], offset: float) -> list[Interval]:
    intervals = []
    for flag in flags:
        label = f"{flag.kind}: {flag.text}" if flag.text else flag.kind
        start = min(flag.start, flag.end - _SHORTEST_FLAG)
        intervals.append(Interval(label, offset + start, offset + flag.end))
    return intervals
