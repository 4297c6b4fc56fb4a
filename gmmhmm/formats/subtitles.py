"""Subtitles: SubRip (`.srt`) and WebVTT (`.vtt`).

One reader serves both, since files often have the other's habits. It goes by the lines that hold times and not by blank
lines, which editors add and drop.
"""

import html
import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.label_lines import checked_interval
from gmmhmm.formats.tiers import Annotation, Tier
from gmmhmm.formats.times import parse_seconds, whole_milliseconds
from gmmhmm.text.files import read_text

_TIER_NAME = "subtitles"

_CLOCK = r"\d{1,4}:\d\d?(?::\d\d?)?(?:[.,]\d{1,9})?"
_TIMES = re.compile(rf"(?P<start>{_CLOCK})\s*-{{1,2}}>\s*(?P<end>{_CLOCK})(?:\s+\w+:\S+)*")  # and the cue's position
_MEANT_AS_TIMES = re.compile(r"[-\d:.,\s]*-->|\d+:\d\d:\d\d[.,]\d+\s.*\d:\d\d:\d\d")
_WEBVTT_BLOCK = re.compile(r"(?:NOTE|STYLE|REGION)(?!\S)")
_RUBY_TEXT = re.compile(r"<rt>[^<]*(?:</rt>)?")  # a reading of the characters before it, which are spoken once
_LINE_BREAK = re.compile(r"<br ?/?>|\\N", re.IGNORECASE)
_STYLING = re.compile(
    rf"</?(?:[biuc]|em|strong|font|span|lang|ruby)(?:[.\s][^<>]*)?>|</v>|<{_CLOCK}>|\{{\\[^{{}}]*\}}|\{{/?[biu]\}}"
    "|[\u200e\u200f\u202a-\u202e]",  # marks of the direction of writing
    re.IGNORECASE,
)
_ENTITY = re.compile(r"&#?\w{1,10};")


@dataclass(frozen=True)
class Cue:
    """A subtitle to be written."""

    lines: tuple[str, ...]
    start: float
    end: float
    speaker: str | None = None


def read_subtitles(path: Path, encoding: str | None = None) -> Annotation:
    """One tier of the cues that have text, in time order and without styling. A voice stays, as `<v Ann>`."""
    lines = [line.strip() for line in read_text(path, encoding).split("\n")]
    first_line = next(filter(None, lines), "")
    is_webvtt = first_line.startswith("WEBVTT")
    timed = [number for number, line in enumerate(lines) if _MEANT_AS_TIMES.match(line) or _TIMES.fullmatch(line)]
    if first_line and not timed and not is_webvtt:
        raise UserError(f"{path} holds no subtitles: no line is like `00:00:01,000 --> 00:00:02,500`.")

    cues = []
    for number, following in itertools.pairwise([*timed, len(lines)]):
        where = f"{path}, line {number + 1}"
        times = _TIMES.fullmatch(lines[number])
        if times is None:
            raise UserError(f"{where}: expected times such as `00:00:01,000 --> 00:00:02,500`. Mend them.")
        body = lines[number + 1 : following]
        if following < len(lines):
            body = _without_next_name(body, is_numbered=_follows_number(lines, number), is_webvtt=is_webvtt)
        text = _plain_text(_without_blocks(body) if is_webvtt else body)
        span = checked_interval("the subtitle", parse_seconds(times["start"]), parse_seconds(times["end"]), where)
        cues.append(Interval(text, span.start, span.end))
    cues.sort(key=lambda cue: cue.start)
    spoken = _without_rolling([cue for cue in cues if cue.label])
    return Annotation(path, "subtitles", (Tier(_TIER_NAME, tuple(spoken)),))


def srt_text(cues: Iterable[Cue]) -> str:
    """SubRip has no place for a speaker, and no way to escape text."""
    blocks = []
    for number, cue in enumerate(cues, start=1):
        text = "\n".join(cue.lines).replace("-->", "→")
        blocks.append(f"{number}\n{_clock(cue.start, ',')} --> {_clock(cue.end, ',')}\n{text}\n\n")
    return "".join(blocks)


def vtt_text(cues: Iterable[Cue]) -> str:
    """A cue's speaker is its voice."""
    blocks = ["WEBVTT\n\n"]
    for cue in cues:
        voice = f"<v {html.escape(' '.join(cue.speaker.split()), quote=False)}>" if cue.speaker else ""
        text = html.escape("\n".join(cue.lines), quote=False)
        blocks.append(f"{_clock(cue.start, '.')} --> {_clock(cue.end, '.')}\n{voice}{text}\n\n")
    return "".join(blocks)


def _follows_number(lines: Sequence[str], number: int) -> bool:
    before = (lines[earlier] for earlier in range(number - 1, -1, -1))
    return next(filter(None, before), "").isdecimal()


def _without_next_name(body: list[str], *, is_numbered: bool, is_webvtt: bool) -> list[str]:
    """What follows a cue's times, less the number or name of the next cue."""
    filled = [index for index, line in enumerate(body) if line]
    if not filled:
        return body
    last = filled[-1]
    stands_apart = last == len(body) - 1 and last > 0 and not body[last - 1]
    is_number = body[last].isdecimal() and (is_numbered or stands_apart)
    return body[:last] if is_number or (is_webvtt and stands_apart) else body


def _without_blocks(body: list[str]) -> list[str]:
    """Up to the first of WebVTT's notes and styles, each of which follows a blank line."""
    for index in range(1, len(body)):
        if not body[index - 1] and _WEBVTT_BLOCK.match(body[index]):
            return body[:index]
    return body


def _plain_text(body: list[str]) -> str:
    text = _LINE_BREAK.sub("\n", "\n".join(body))
    text = _STYLING.sub("", _RUBY_TEXT.sub("", text))
    text = _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)
    lines = (" ".join(line.split()) for line in text.split("\n"))
    return "\n".join(filter(None, lines))


def _without_rolling(cues: list[Interval]) -> list[Interval]:
    """Live and automatic captions scroll: each cue opens with the last lines of the one before. Keep each line once."""
    lines = [cue.label.split("\n") for cue in cues]
    repeats = [0, *(_repeated_lines(before, after) for before, after in itertools.pairwise(lines))]
    scrolls = any(0 < repeat < len(own) for repeat, own in zip(repeats, lines))
    is_habit = 2 * sum(map(bool, repeats)) >= len(cues) > 2
    if not (scrolls and is_habit):
        return cues
    return [
        Interval("\n".join(own[repeat:]), cue.start, cue.end)
        for cue, own, repeat in zip(cues, lines, repeats)
        if own[repeat:]
    ]


def _repeated_lines(before: list[str], after: list[str]) -> int:
    counts = range(min(len(before), len(after)), 0, -1)
    return next((count for count in counts if before[-count:] == after[:count]), 0)


def _clock(seconds: float, decimal_mark: str) -> str:
    whole, milliseconds = divmod(whole_milliseconds(seconds), 1000)
    return f"{whole // 3600:02d}:{whole // 60 % 60:02d}:{whole % 60:02d}{decimal_mark}{milliseconds:03d}"
