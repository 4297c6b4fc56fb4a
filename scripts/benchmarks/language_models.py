"""Time n-gram estimation beside IRSTLM, on text drawn from an ARPA model.

    python scripts/benchmarks/language_models.py lm.arpa.gz

Both estimate an unpruned, interpolated model and write it as ARPA. One scorer reads both files, so the
perplexities treat unknown words alike. Needs Linux; IRSTLM is left out unless `irstlm` is on the PATH.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from harness import GMMHMM, CommandFailed, Cost, Stopwatch, command_cost, print_table

from gmmhmm import lm

SENTENCES_AT_ONCE = 10_000
HELD_OUT_WORDS = 100_000
TRAINING_SEED = 1_000_000  # far beyond the seeds of the held-out text
# IRSTLM refuses modified Kneser-Ney where few words are rare, as in much text over a closed vocabulary.
IRSTLM_METHODS = {"ikn": "modified Kneser-Ney", "wb": "Witten-Bell"}


class EstimatedModel(NamedTuple):
    """An ARPA file, who made it and how, and what that took."""

    title: str
    cost: Cost
    arpa: Path


def draw_text(model: lm.LanguageModel, path: Path, words: int, first_seed: int) -> None:
    """Write sentences drawn from `model`, one a line, until there are `words` words."""
    with path.open("w", encoding="utf-8") as file:
        seed = first_seed
        while words > 0:
            for sentence in lm.sample(model, SENTENCES_AT_ONCE, seed=seed):
                if sentence and words > 0:
                    print("<s>", *sentence, "</s>", file=file)
                    words -= len(sentence)
            seed += 1


def estimate_with_gmmhmm(folder: Path, order: int) -> EstimatedModel:
    """Train on the folder's train.txt. A failure ends the script."""
    command = [*GMMHMM, "lm", "train", "text=train.txt", f"order={order}", "out=ours.arpa"]
    try:
        cost = command_cost(command, folder=folder)
    except CommandFailed as failure:
        sys.exit(failure.output)
    return EstimatedModel("gmmhmm, modified Kneser-Ney", cost, folder / "ours.arpa")


def estimate_with_irstlm(folder: Path, order: int) -> EstimatedModel | None:
    """Train on the folder's train.txt, by the first of `IRSTLM_METHODS` that works."""
    if not shutil.which("irstlm"):
        return None
    for code, method in IRSTLM_METHODS.items():
        command = ["irstlm", "tlm", "-tr=train.txt", f"-n={order}", f"-lm={code}", "-ps=no", "-o=irstlm.arpa"]
        try:
            return EstimatedModel(f"IRSTLM, {method}", command_cost(command, folder=folder), folder / "irstlm.arpa")
        except CommandFailed as failure:
            reason = " ".join(failure.output.strip().splitlines()[-2:])
            print(f"IRSTLM's {method} failed: {reason}\n")
    return None


def table_row(model: EstimatedModel, held_out: Path) -> tuple[str, ...]:
    """The model's cost, and its perplexity on the text `held_out`."""
    perplexity = lm.perplexity(lm.load_language_model(model.arpa), held_out).perplexity
    cost = model.cost
    return model.title, f"{cost.seconds:.1f}", f"{cost.cpu_seconds:.1f}", f"{cost.gigabytes:.2f}", f"{perplexity:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("arpa", type=Path, help="the model to load and to draw text from")
    parser.add_argument("--words", type=int, default=10_000_000)
    parser.add_argument("--order", type=int, default=3)
    arguments = parser.parse_args()

    with Stopwatch() as watch:
        source = lm.load_language_model(arguments.arpa)
    print(f"Loading {arguments.arpa.name}: {watch.seconds:.2f} s wall, {watch.cpu_seconds:.2f} s CPU\n", flush=True)

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        held_out = folder / "heldout.txt"
        draw_text(source, held_out, HELD_OUT_WORDS, first_seed=0)
        draw_text(source, folder / "train.txt", arguments.words, first_seed=TRAINING_SEED)
        models = [estimate_with_gmmhmm(folder, arguments.order), estimate_with_irstlm(folder, arguments.order)]
        rows = [table_row(model, held_out) for model in models if model is not None]
    title = f"{arguments.words:,} words, order {arguments.order}"
    print_table((title, "Wall, s", "CPU, s", "Peak, GB", "Perplexity"), rows)


if __name__ == "__main__":
    main()
