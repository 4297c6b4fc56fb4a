"""The settings that say how a corpus is to be read."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class ReadingOptions:
    """What the readers of the layouts are told. `read_corpus` explains each field."""

    encoding: str | None = None
    allow_commands: bool = False
    tiers: tuple[str, ...] | None = None  # None leaves the choice to the reader
    columns: Mapping[str, str | int | None] = field(default_factory=dict)
