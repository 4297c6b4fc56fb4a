"""The table of commands. It imports none of them, which keeps `--help` quick."""

import importlib
from typing import Any, NamedTuple


class Command(NamedTuple):
    """Its settings are in conf/, in a file of its name."""

    target: str  # the function that runs it, for `resolve`
    summary: str
    paths: str  # the keys whose values are file names, which Hydra must not interpret; every command has `out` too
    path_lists: str = ""  # likewise, for lists of file names

    @property
    def path_keys(self) -> frozenset[str]:
        return frozenset(self.paths.split()) | {"out"}

    @property
    def path_list_keys(self) -> frozenset[str]:
        """`lexicon=` is one file or a list of them. The names of tiers and columns are as free as those of files."""
        return frozenset(self.path_lists.split()) | (self.path_keys & {"lexicon"}) | {"tiers", "columns", "channels"}


COMMANDS = {
    "demo": Command("cli.demo:run", "Train, decode and align synthetic speech", paths=""),
    "validate": Command("cli.validate:run", "Report what would go wrong with a corpus", paths="data lexicon"),
    "train": Command(
        "cli.train:run",
        "Train a model from audio and transcripts",
        paths="data lexicon valid lm questions model labels cache",
    ),
    "align": Command("cli.align:run", "Align transcripts to audio", paths="model data lexicon"),
    "decode": Command("cli.decode:run", "Recognise speech", paths="model data lm grammar lexicon cache"),
    "adapt": Command(
        "cli.adapt:run", "Adapt a model to a speaker or a channel", paths="model data lm grammar lexicon cache"
    ),
    "calibrate": Command(
        "cli.calibrate:run",
        "Learn where you put boundaries, from corrected alignments",
        paths="model data labels lexicon",
    ),
    "import": Command(
        "cli.importing:run",
        "Make a model of Kaldi's or MFA's into one of ours",
        paths="model lexicon mfcc_config phones silence_phone noise_phone",
    ),
    "export": Command(
        "cli.export:run", "Write features and frame-level alignments, to train a network on", paths="model data lexicon"
    ),
    "score": Command("cli.score:run", "Compare transcripts (WER) or alignments (boundary error)", paths="ref hyp"),
    "plot": Command(
        "cli.plot:run", "Draw an alignment, a lattice or a tying tree", paths="audio textgrid lattice model"
    ),
    "rescore": Command(
        "cli.rescore:run", "Rescore lattices, or sweep the LM weight and penalty over them", paths="lattices lm ref"
    ),
    "lm train": Command("cli.lm:train", "Estimate an n-gram model", paths="text heldout vocabulary classes"),
    "lm perplexity": Command("cli.lm:perplexity", "Score text with a language model", paths="lm text"),
    "lm sample": Command("cli.lm:sample", "Draw sentences from a language model or grammar", paths="lm grammar"),
    "lm mix": Command("cli.lm:mix", "Interpolate n-gram models", paths="heldout", path_lists="models"),
    "lm prune": Command("cli.lm:prune", "Shrink an n-gram model", paths="lm"),
    "g2p train": Command("cli.g2p:train", "Learn from a lexicon how words are pronounced", paths="lexicon"),
    "g2p apply": Command("cli.g2p:apply", "Guess the pronunciations of words", paths="model words cache"),
    "doctor": Command("cli.doctor:run", "Check the installation and each device, for a bug report", paths=""),
}


def resolve(target: str) -> Any:
    """What `module:name` names under `gmmhmm`."""
    module, name = target.split(":")
    return getattr(importlib.import_module(f"gmmhmm.{module}"), name)
