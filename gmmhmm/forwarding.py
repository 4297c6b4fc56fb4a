"""Names that a release had at another import path, which programs and pickles still ask for.

A module that is gone is stood in for by `OldModules`. A package that has the name of an old module, such as
`gmmhmm.lm.ngram`, sets its `__getattr__` to `forwarder(__name__)`.
"""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# For each old module, the present home of each of its names. All are relative to `gmmhmm`.
_MOVED: dict[str, dict[str, str]] = {
    "acoustic.gmm": {"DiagonalGmm": "acoustic.mixtures"},
    "corpus.audio": {"convert_audio": "audio.reading", "Audio": "audio.reading"},
    "corpus.lexicon": {"Lexicon": "lexicon.lexicon"},
    "corpus.pronunciations": {"PackedEntries": "lexicon.pronunciations", "Pronunciation": "lexicon.pronunciations"},
    "corpus.textgrid": {"Interval": "formats.intervals"},
    "estimation": {},
    "estimation.settings": {"UpdateSettings": "statistics.settings"},
    "inference": {},
    "inference.aligner": {"Alignment": "align.alignment", "Flag": "align.alignment"},
    "inference.scoring": {"corpus_errors": "report.scoring", "WordErrors": "report.scoring"},
    "inference.transcription": {"Transcription": "recognise.transcription"},
    "lm.classes": {"ClassModel": "lm.ngram.classes"},
    "lm.evaluation": {"Perplexity": "lm.ngram.evaluation"},
    "ops.slices": {"Slices": "ops.backends.slices"},
    "search.hypotheses": {"Hypothesis": "search.lattice.hypotheses"},
}

# Likewise for old modules whose names packages now have.
_NOW_PACKAGES: dict[str, dict[str, str]] = {
    "lm.grammar": {"Grammar": "lm.grammar.grammar"},
    "lm.ngram": {"Level": "lm.ngram.model", "NgramModel": "lm.ngram.model"},
    "search.lattice": {"Lattice": "search.lattice.word_lattice", "Segment": "formats.intervals"},
}


def forwarder(module: str) -> Callable[[str], Any]:
    """A `__getattr__` for the old `module`, which fetches each name from where it is now."""
    homes = (_MOVED | _NOW_PACKAGES)[module.removeprefix("gmmhmm.")]

    def fetch(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module '{module}' has no attribute '{name}'")
        return getattr(import_module(f"gmmhmm.{homes[name]}"), name)

    return fetch


class OldModules(MetaPathFinder, Loader):
    """Makes the modules of `_MOVED` when they are imported, so that they need no files."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        if package != "gmmhmm" or inner not in _MOVED:
            return None
        return ModuleSpec(name, self, is_package=True)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = forwarder(module.__name__)


def install() -> None:
    # First in line: an upgraded checkout may keep a folder of an old name for its `__pycache__` alone.
    sys.meta_path.insert(0, OldModules())
