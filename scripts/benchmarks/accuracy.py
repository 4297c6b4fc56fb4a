"""Train recipes on LibriSpeech `train`, and decode `dev` and speakers on whom no default was chosen.

    python scripts/benchmarks/accuracy.py CORPORA [RECIPE ...]

Every fourth LibriSpeech speaker of CORPORA/voices helped to choose the defaults, and is left out. Needs Linux.
"""

import argparse
import csv
import json
from pathlib import Path

from harness import GMMHMM, command_cost, print_table

RECIPES = ("sat", "mmi", "hybrid")
TUNED_ON_EVERY = 4


def write_unseen_speakers(voices: Path, manifest: Path) -> None:
    with (voices / "train.csv").open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["audio"].startswith("librispeech/")]
    tuned_on = sorted({row["speaker"] for row in rows})[::TUNED_ON_EVERY]
    with manifest.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(row | {"audio": voices / row["audio"]} for row in rows if row["speaker"] not in tuned_on)


def measure(recipe: str, librispeech: Path, unseen: Path, work: Path) -> list[object]:
    """The recipe's row of the table. A run that is in `work` already is resumed, so its time is then too short."""
    run = work / recipe
    cache = f"cache={work / 'cache'}"
    inputs = [f"data={librispeech / 'train'}", f"lexicon={librispeech / 'lexicon.txt'}"]
    cost = command_cost([*GMMHMM, "train", f"recipe={recipe}", *inputs, cache, f"out={run}"])
    row: list[object] = [f"`{recipe}`", f"{cost.seconds:.0f}", f"{cost.gigabytes:.1f}"]
    for test in (librispeech / "dev", unseen):
        out = work / f"{recipe}-{test.stem}"
        inputs = [f"model={run}", f"data={test}", f"lm={librispeech / 'lm.arpa.gz'}"]
        command_cost([*GMMHMM, "decode", *inputs, cache, f"out={out}"])
        row.append(json.loads((out / "report.json").read_text("utf-8"))["wer"])
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpora", type=Path, metavar="CORPORA")
    parser.add_argument("recipes", nargs="*", default=RECIPES, metavar="RECIPE")
    parser.add_argument("--work", type=Path, default=Path("outputs/accuracy"))
    arguments = parser.parse_args()
    corpora = arguments.corpora.resolve()
    work = arguments.work.resolve()
    work.mkdir(parents=True, exist_ok=True)

    unseen = work / "unseen.csv"
    write_unseen_speakers(corpora / "voices", unseen)
    rows = [measure(recipe, corpora / "librispeech", unseen, work) for recipe in arguments.recipes]
    print_table(("Recipe", "Training, s", "Peak GB", "WER on `dev`", "On unseen speakers"), rows)


if __name__ == "__main__":
    main()
