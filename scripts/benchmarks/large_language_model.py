"""Decode LibriSpeech `dev` with a 4-gram of ten million n-grams over 100,000 words.

    python scripts/benchmarks/large_language_model.py RUN librispeech

The text is drawn from the folder's trigram, and some of its words are then swapped for rare ones of CMUdict. So the
model has a real size and still suits the speech. Needs Linux and 1 GB of disk.
"""

import argparse
import itertools
import json
import tempfile
from pathlib import Path

import numpy as np
from harness import GMMHMM, command_cost, print_table
from language_models import draw_text

import gmmhmm
from gmmhmm import lm

VOCABULARY = 100_000
ORDER = 4
RARE_SHARE = 0.05  # of the text's words


def rare_words(common: set[str], random: np.random.Generator) -> list[str]:
    """Enough other words to fill the vocabulary, in a random order."""
    listed = (word.lower() for word in gmmhmm.load("english").lexicon.entries)
    others = sorted({word for word in listed if word.isalpha()} - common)
    return random.permutation(others)[: VOCABULARY - len(common)].tolist()


def write_text(trigram: lm.LanguageModel, path: Path, word_count: int) -> None:
    """Every word of the vocabulary occurs in it."""
    random = np.random.default_rng(0)
    draw_text(trigram, path, word_count, first_seed=0)
    drawn = [line.lower().split()[1:-1] for line in path.read_text("utf-8").splitlines()]
    with_gaps = [[None if random.random() < RARE_SHARE else word for word in sentence] for sentence in drawn]
    rare = itertools.cycle(rare_words({word for sentence in with_gaps for word in sentence if word}, random))
    with path.open("w", encoding="utf-8") as file:
        for sentence in with_gaps:
            print(*(word or next(rare) for word in sentence), file=file)


def announced_counts(arpa: Path) -> list[int]:
    """The n-grams of each order."""
    with arpa.open(encoding="utf-8") as file:
        return [int(line.partition("=")[2]) for line in itertools.islice(file, 1, 1 + ORDER)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("run", type=Path, help="a model of LibriSpeech `train`")
    parser.add_argument("librispeech", type=Path, help="holds dev/ and lm.arpa.gz")
    parser.add_argument("--words", type=int, default=6_400_000, help="of text")
    arguments = parser.parse_args()

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        text = folder / "text.txt"
        arpa = folder / "large.arpa"
        write_text(lm.load_language_model(arguments.librispeech / "lm.arpa.gz"), text, arguments.words)
        command_cost([*GMMHMM, "lm", "train", f"text={text}", f"order={ORDER}", f"out={arpa}"])
        counts = announced_counts(arpa)

        decode = [*GMMHMM, "decode", f"model={arguments.run}", f"data={arguments.librispeech / 'dev'}", f"lm={arpa}"]
        decode += ["lexicon=[english,model]", f"cache={folder / 'cache'}"]
        rows = []
        for name in ("first", "cached"):
            cost = command_cost([*decode, f"out={folder / name}"])
            report = json.loads((folder / name / "report.json").read_text("utf-8"))
            graph_seconds = report["timings"]["graph_seconds"]
            rows.append((name, f"{cost.seconds:.0f}", f"{graph_seconds:.0f}", f"{cost.gigabytes:.2f}", report["wer"]))
    print(f"{sum(counts):,} n-grams over {counts[0]:,} words, of which the graph has {report['graph']['words']:,}\n")
    print_table(("Decode", "Seconds", "Of those, the graph", "Peak GB", "WER %"), rows)


if __name__ == "__main__":
    main()
