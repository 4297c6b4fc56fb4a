"""Timed words laid out as subtitles that are easy to read: short lines, broken where the text or the speech pauses."""

import itertools
import math
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace

from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.subtitles import Cue

LINE_WIDTH = 42  # characters, of which those of Chinese and Japanese count double
LONGEST_SECONDS = 7.0
_SHORTEST_SECONDS = 1.0  # for which a cue is shown, if the next leaves room
_LONGEST_PAUSE_SECONDS = 1.0  # within a cue

_SENTENCE_ENDS = tuple(".?!…。？！؟।")
_CLAUSE_ENDS = tuple(",;:—–，、；：،")
_CLOSERS = "\"'”’“»)]」』） "
_LONGEST_TITLE = len("Mrs.")

# The costs of a layout, in cues.
_AFTER_SENTENCE = -1.2
_WITHIN_CLAUSE = 1.0
_WITHIN_WORD = 3.0  # as after the hyphen of `well-known`
_GAIN_OF_PAUSE = 2.0  # for each second of a pause at which a cue ends
_TOO_BRIEF = 1.0
_CHARACTERS_PER_COST = 8  # by which two lines may differ more, to break at a place that costs one less


def cues_of(words: Sequence[Interval], speaker: str | None = None) -> list[Cue]:
    """The cheapest layout of one speaker's words, in cues of one or two lines.

    Each label has its punctuation, and ends with a space unless the next word follows it directly. A line break in
    place of the space marks a good end for a cue.
    """
    edges = [0, *itertools.accumulate(_width(word.label) for word in words)]
    breaks = [_break_cost(word, following) for word, following in itertools.pairwise(words)] + [0.0]

    def width(first: int, end: int) -> int:
        return edges[end] - edges[first] - words[end - 1].label[-1].isspace()

    def second_line(first: int, end: int) -> int | None:
        """The word that opens it; `end` if one line will do, and None if two will not."""
        if width(first, end) <= LINE_WIDTH or end == first + 1:
            return end
        costs = {
            middle: abs(width(first, middle) - width(middle, end)) + _CHARACTERS_PER_COST * breaks[middle - 1]
            for middle in range(first + 1, end)
            if max(width(first, middle), width(middle, end)) <= LINE_WIDTH
        }
        return min(costs, key=costs.__getitem__, default=None)

    # For each count of words, the cost of their best layout and the first word of its last cue.
    best = [(0.0, 0)] + [(math.inf, 0)] * len(words)
    for first in range(len(words)):
        line_end = first + 1  # of the fullest first line
        for end in range(first + 1, len(words) + 1):
            seconds = words[end - 1].end - words[first].start
            line_end = end if width(first, end) <= LINE_WIDTH else line_end
            if end > first + 1:
                has_room = line_end == end or max(width(first, line_end), width(line_end, end)) <= LINE_WIDTH
                pause = words[end - 1].start - words[end - 2].end
                if not has_room or seconds > LONGEST_SECONDS or pause > _LONGEST_PAUSE_SECONDS:
                    break
            fullness = width(first, end) / (2 * LINE_WIDTH)  # which is squared, so that neighbours are alike
            is_brief = end < len(words) and words[end].start - words[first].start < _SHORTEST_SECONDS
            cost = 1 + breaks[end - 1] + fullness**2 + _TOO_BRIEF * is_brief
            best[end] = min(best[end], (best[first][0] + cost, first))

    cues = []
    end = len(words)
    while end:
        _, first = best[end]
        middle = second_line(first, end)
        lines = (_line(part) for part in (words[first:middle], words[middle:end]))
        cues.append(Cue(tuple(filter(None, lines)), words[first].start, words[end - 1].end, speaker))
        end = first
    return cues[::-1]


def in_showing_order(cues: Iterable[Cue], duration: float) -> list[Cue]:
    """The cues of all speakers. One that is too brief to read stays on, until the next or the end at most."""
    ordered = sorted(cues, key=lambda cue: (cue.start, cue.end))
    limits = [*(cue.start for cue in ordered[1:]), duration]
    return [
        replace(cue, end=max(cue.end, min(cue.start + _SHORTEST_SECONDS, limit))) for cue, limit in zip(ordered, limits)
    ]


def _line(words: Sequence[Interval]) -> str:
    return " ".join("".join(word.label for word in words).split())


def _break_cost(word: Interval, following: Interval) -> float:
    text = word.label.rstrip(_CLOSERS)
    pause = min(following.start - word.end, _LONGEST_PAUSE_SECONDS)
    is_title = text.endswith(".") and text.istitle() and len(text) <= _LONGEST_TITLE and pause <= 0
    if word.label.endswith("\n") or (text.endswith(_SENTENCE_ENDS) and not is_title):
        cost = _AFTER_SENTENCE
    elif text.endswith(_CLAUSE_ENDS):
        cost = 0.0
    elif is_title or not (word.label.endswith(" ") or _width(text) > len(text)):
        cost = _WITHIN_WORD
    else:
        cost = _WITHIN_CLAUSE
    return cost - _GAIN_OF_PAUSE * pause


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return len(text) + sum(unicodedata.east_asian_width(character) in "WF" for character in text)
