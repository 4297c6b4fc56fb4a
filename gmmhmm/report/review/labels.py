"""What the page draws under an utterance's sound. Times are whole milliseconds from the utterance's start."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from gmmhmm.align.alignment import Alignment, Fault
from gmmhmm.align.lengths import overlong
from gmmhmm.formats.intervals import Segment

DOUBTFUL_CONFIDENCE = 0.5  # a word with less is a doubtful place

# Label, start, end, and confidence in hundredths. A plain tuple, since an hour has 40,000.
_Row = tuple[str, int, int, int]


class Place(NamedTuple):
    """Somewhere to listen."""

    start: int
    end: int
    kind: Fault | Literal["overlong", "unsure"]
    text: str


@dataclass(frozen=True)
class Labels:
    words: list[_Row]
    phones: list[_Row]
    turns: list[tuple[str, int, int]]  # speaker, start and end
    places: list[Place]

    @classmethod
    def of(cls, alignment: Alignment) -> "Labels":
        turns = [
            (turn.speaker, _milliseconds(turn.start), _milliseconds(turn.end))
            for turn in alignment.turns
            if turn.speaker
        ]
        return cls(_rows(alignment.words), _rows(alignment.phones), turns, _doubtful_places(alignment))


def _doubtful_places(alignment: Alignment) -> list[Place]:
    """In order. What lies within a flag, or is both too long and unsure, counts once."""
    places = [
        Place(_milliseconds(flag.start), _milliseconds(flag.end), flag.kind, flag.text) for flag in alignment.flags
    ]
    flagged = list(places)
    kinds: dict[Segment, Literal["overlong", "unsure"]] = {
        word: "unsure" for word in alignment.words if word.confidence < DOUBTFUL_CONFIDENCE
    }
    for item in overlong(alignment):
        kinds[item.segment] = "overlong"
    for segment, kind in kinds.items():
        place = Place(_milliseconds(segment.start), _milliseconds(segment.end), kind, segment.label)
        if not any(flag.start <= place.start and place.end <= flag.end for flag in flagged):
            places.append(place)
    return sorted(places)


def _rows(segments: Iterable[Segment]) -> list[_Row]:
    return [
        (segment.label, round(1000 * segment.start), round(1000 * segment.end), round(100 * segment.confidence))
        for segment in segments
    ]


def _milliseconds(seconds: float) -> int:
    return round(1000 * seconds)
