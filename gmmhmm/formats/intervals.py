"""Labels with times."""

from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class Interval:
    """A label with its start and end in seconds."""

    label: str
    start: float
    end: float


class Labelled(Protocol):
    """Anything with a label and times, such as an `Interval` or a `Segment`."""

    @property
    def label(self) -> str: ...
    @property
    def start(self) -> float: ...
    @property
    def end(self) -> float: ...


@dataclass(frozen=True)
class Segment:
    """A word or a phone that was aligned or recognised.

    Attributes:
        label: the word or the phone's name.
        start: when it starts, in seconds from the start of its utterance.
        end: when it ends, likewise.
        confidence: from 0 to 1. The higher it is, the better the audio supports the label.
    """

    label: str
    start: float
    end: float
    confidence: float
