"""The files in which `gmmhmm align` lists the alignments of all utterances."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

from gmmhmm.align.alignment import Alignment, Flag, SpokenAs, Turn
from gmmhmm.corpus.records import Utterance
from gmmhmm.formats.csv_table import CSV_HEADER, csv_lines
from gmmhmm.formats.ctm import ctm_lines
from gmmhmm.formats.intervals import Segment
from gmmhmm.jobs.result_files import ResultFiles
from gmmhmm.jobs.result_tiers import TimedResult
from gmmhmm.serialising import json_line
from gmmhmm.text.tokens import LeftOut

Format = Literal["textgrid", "ctm", "csv", "json", "html", "srt", "vtt", "eaf"]
Alignments = Mapping[Utterance, Alignment]

MERGED_FILES = ("words.ctm", "phones.ctm", "alignments.csv", "alignments.json")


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


def timed_result(utterance: Utterance, alignment: Alignment) -> TimedResult:
    """As tiers and subtitles are made from it."""
    return TimedResult(
        levels={"words": alignment.words, "phones": alignment.phones},
        duration=alignment.duration,
        turns=alignment.turns,
        flags=alignment.flags,
        transcript=utterance.text,
        left_out=alignment.left_out,
    )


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
        shares = list(timed_result(utterance, alignment).shares())
        rows += [
            csv_lines(utterance.id, share.label or utterance.speaker, level, share.levels[level])
            for level in ("words", "phones")
            for share in shares
        ]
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


def _only_label(alignment: Alignment) -> str | None:
    return alignment.turns[0].speaker if len(alignment.turns) == 1 else None
