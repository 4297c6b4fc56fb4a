"""Alignments in each of the formats that `gmmhmm align` writes."""

import bisect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from gmmhmm.align.alignment import Alignment, Flag, SpokenAs, Turn
from gmmhmm.audio.reading import audio_info
from gmmhmm.corpus.records import Utterance
from gmmhmm.formats.csv_table import CSV_HEADER, csv_lines
from gmmhmm.formats.ctm import ctm_lines
from gmmhmm.formats.intervals import Interval, Labelled, Segment
from gmmhmm.formats.textgrid import textgrid_text
from gmmhmm.jobs.result_files import ResultFiles
from gmmhmm.serialising import json_line
from gmmhmm.text.tokens import LeftOut

Format = Literal["textgrid", "ctm", "csv", "json", "html"]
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
    turns: list[Turn]
    readings: tuple[SpokenAs, ...]
    left_out: tuple[LeftOut, ...]


class _Share(NamedTuple):
    """The part of an alignment that is one turn, or all of one that has no turns."""

    label: str | None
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
        shares = [(share.label or utterance.speaker, share) for share in _shares(alignment)]
        rows += [csv_lines(utterance.id, speaker, "words", share.words) for speaker, share in shares]
        rows += [csv_lines(utterance.id, speaker, "phones", share.phones) for speaker, share in shares]
    files.write_text(files.out / "alignments.csv", "".join(rows))


def write_json_list(files: ResultFiles, alignments: Alignments) -> None:
    """alignments.json, with a line for each utterance."""
    entries = (
        _JsonEntry(
            id=utterance.id,
            speaker=_only_label(alignment) or utterance.speaker,
            audio=str(utterance.audio),
            offset=utterance.start,
            duration=alignment.duration,
            confidence=alignment.confidence,
            flags=alignment.flags,
            words=alignment.words,
            phones=alignment.phones,
            turns=[replace(turn, speaker=turn.speaker or utterance.speaker) for turn in alignment.turns],
            readings=alignment.readings,
            left_out=alignment.left_out,
        )
        for utterance, alignment in alignments.items()
    )
    files.write_text(files.out / "alignments.json", "[\n" + ",\n".join(map(json_line, entries)) + "\n]\n")


def utterance_textgrid(utterance: Utterance, alignment: Alignment) -> str:
    """The TextGrid of one utterance, on its own clock. If its turns are labelled, each speaker has two tiers."""
    tiers: dict[str, list[Labelled]] = {}
    for share in _shares(alignment):
        prefix = f"{share.label or utterance.speaker} - " if alignment.turns else ""
        tiers.setdefault(f"{prefix}words", []).extend(share.words)
        tiers.setdefault(f"{prefix}phones", []).extend(share.phones)
    if alignment.flags:
        tiers["flags"] = [*_flag_intervals(alignment.flags, offset=0.0)]
    return textgrid_text(tiers, alignment.duration)


def recording_textgrid(alignments: Alignments) -> str:
    """Utterances that were the intervals of one TextGrid, back in one file and on the recording's clock."""
    tiers: dict[str, list[Interval]] = {}
    utterances = sorted(alignments, key=lambda utterance: (utterance.tier, utterance.start))
    has_one_tier = len({utterance.tier for utterance in utterances}) == 1
    for utterance in utterances:
        alignment = alignments[utterance]
        for share in _shares(alignment):
            name = utterance.tier
            if share.label not in (None, utterance.tier):  # intervals of two tiers may overlap, so they stay apart
                name = share.label if has_one_tier else f"{utterance.tier}: {share.label}"
            tiers.setdefault(f"{name} - words", []).extend(_shifted(share.words, utterance.start))
            tiers.setdefault(f"{name} - phones", []).extend(_shifted(share.phones, utterance.start))
        if alignment.flags:
            tiers.setdefault(f"{utterance.tier} - flags", []).extend(_flag_intervals(alignment.flags, utterance.start))
    return textgrid_text(tiers, audio_info(utterances[0].audio).duration)


def _shares(alignment: Alignment) -> Iterator[_Share]:
    def within(turn: Turn, segments: list[Segment]) -> list[Segment]:
        first = bisect.bisect_left(segments, turn.start, key=lambda segment: segment.start)
        return segments[first : bisect.bisect_left(segments, turn.end, key=lambda segment: segment.start)]

    if not alignment.turns:
        yield _Share(None, alignment.words, alignment.phones)
    for turn in alignment.turns:
        yield _Share(turn.speaker, within(turn, alignment.words), within(turn, alignment.phones))


def _only_label(alignment: Alignment) -> str | None:
    return alignment.turns[0].speaker if len(alignment.turns) == 1 else None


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
