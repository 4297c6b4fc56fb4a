"""What the user says of a model that is to be imported."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class ImportSettings:
    """These come before anything that is found."""

    mfcc_config: Path | None = None
    phones: Path | None = None  # a phones.txt
    silence_phone: str | None = None
    noise_phone: str | None = None
