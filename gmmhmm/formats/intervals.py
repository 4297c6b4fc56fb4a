"""Labels with times."""

from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class Interval:
    label: str
    start: float
    end: float


class Labelled(Protocol):
    @property
    def label(self) -> str: ...
    @property
    def start(self) -> float: ...
    @property
    def end(self) -> float: ...


@dataclass(frozen=True)
class Segment:
    """A word or a phone, with times in seconds from the start of its utterance."""

    label: str
    start: float
    end: float
    confidence: float  # from 0 to 1
