"""The `gmmhmm` command: picks a Hydra application, and turns a user's mistake into one message."""

import os
import sys
from typing import NamedTuple

from gmmhmm.cli.process import prepare_process
from gmmhmm.errors import UserError, explain
from gmmhmm.schema import suggestion


class Command(NamedTuple):
    target: str  # module under gmmhmm.cli, and function; imported only when the command runs
    summary: str


COMMANDS = {
    "demo": Command("demo:run", "Train, decode and align synthetic speech"),
    "validate": Command("validate:run", "Report what would go wrong with a corpus"),
    "train": Command("train:run", "Train a model from audio and transcripts"),
    "align": Command("align:run", "Align transcripts to audio"),
    "decode": Command("decode:run", "Recognise speech"),
    "adapt": Command("adapt:run", "Adapt a model to a speaker or a channel"),
    "export": Command("export:run", "Write features and frame-level alignments, to train a network on"),
    "score": Command("score:run", "Compare transcripts (WER) or alignments (boundary error)"),
    "plot": Command("plot:run", "Draw an alignment, a lattice or a tying tree"),
    "rescore": Command("rescore:run", "Rescore lattices, or sweep the LM weight and penalty over them"),
    "lm train": Command("lm:train", "Estimate an n-gram model"),
    "lm perplexity": Command("lm:perplexity", "Score text with a language model"),
    "lm sample": Command("lm:sample", "Draw sentences from a language model or grammar"),
    "lm mix": Command("lm:mix", "Interpolate n-gram models"),
    "lm prune": Command("lm:prune", "Shrink an n-gram model"),
}


def _usage() -> str:
    rows = "\n".join(f"  {name:<14} {command.summary}" for name, command in COMMANDS.items())
    return f"usage: gmmhmm COMMAND [key=value ...]\n\n{rows}\n\n`gmmhmm COMMAND --help` lists its settings."


def dispatch(arguments: list[str]) -> None:
    if arguments[:1] == ["--version"]:
        from importlib.metadata import version

        print("gmmhmm", version("gmmhmm"))
        return
    words = 2 if arguments[:1] == ["lm"] else 1
    name = " ".join(arguments[:words])
    if name in ("", "lm", "-h", "--help", "lm -h", "lm --help"):
        print(_usage())
        return
    if name not in COMMANDS:
        raise UserError(f"There is no command '{name}'.{suggestion(name, COMMANDS)} See `gmmhmm --help`.")
    from gmmhmm.cli.application import launch

    launch(name, *COMMANDS[name], arguments[words:])


def main() -> None:
    prepare_process()
    try:
        dispatch(sys.argv[1:])
    except (UserError, OSError) as error:
        if os.environ.get("GMMHMM_DEBUG"):
            raise
        sys.exit(f"gmmhmm: {explain(error)}")
    except KeyboardInterrupt:
        print("gmmhmm: interrupted. The same command with the same out= resumes.", file=sys.stderr)
        sys.exit(130)
