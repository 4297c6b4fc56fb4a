"""What a model's own files leave out, and its surroundings or the user must say."""

from dataclasses import dataclass, field
from pathlib import Path

from gmmhmm.acoustic.importers.files import Folder, read_text
from gmmhmm.acoustic.importers.front_end import FeatureOptions, parse_options
from gmmhmm.acoustic.importers.phones import read_symbols
from gmmhmm.acoustic.model import USUAL_EDGES, EdgeSilence


@dataclass(frozen=True)
class Setup:
    """How the tool that made a model would use it."""

    features: FeatureOptions
    symbols: dict[int, str]  # the phones by their IDs
    lda_file: str | None
    is_speaker_adapted: bool
    silence_phone: str | None = None
    noise_phone: str | None = None
    silence_probability: float = 0.5
    edge_silence: EdgeSilence = USUAL_EDGES
    notes: list[str] = field(default_factory=list)  # of what was found where, and what was assumed
    warnings: list[str] = field(default_factory=list)


def text_in(path: Path) -> str:
    """Of a file that need not lie beside the model, under the same limit as those that do."""
    return read_text(Folder(path.parent), path.name)


def options_in(path: Path) -> dict[str, str]:
    return parse_options(text_in(path), str(path))


def symbols_in(path: Path) -> dict[int, str]:
    return read_symbols(text_in(path), str(path))
