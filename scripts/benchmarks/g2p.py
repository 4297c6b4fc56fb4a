"""Measure `gmmhmm g2p` on words held out of a lexicon, beside Phonetisaurus.

    python scripts/benchmarks/g2p.py [--phonetisaurus VENV/bin/phonetisaurus]
    python scripts/benchmarks/g2p.py --lexicon hindi.dict --sizes 100 1000 10000

A checksum of each word puts a twentieth in the test part, with all its pronunciations, and another in the
development part. Settings are chosen with --development, which never sees the test part. A word is right if its
guess is any of its pronunciations. Needs Linux.
"""

import argparse
import random
import tempfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path

from harness import GMMHMM, Cost, command_cost, print_table
from kaldialign import edit_distance

from gmmhmm.lexicon.g2p.training import TooFewWords, train_g2p
from gmmhmm.lexicon.lexicon import choose_lexicon, read_lexicon
from gmmhmm.lexicon.pronunciations import Pronunciation

Entries = Mapping[str, Sequence[Pronunciation]]

PARTS = 20
TEST_PART = 0
DEVELOPMENT_PART = 1
NBEST = 3
ERROR_COLUMNS = ("Words wrong", f"Not among the best {NBEST}", "Phones wrong")


def split(entries: Entries, development: bool) -> tuple[Entries, Entries]:
    """The entries to train on, and those held out."""
    part = {word: zlib.crc32(word.encode()) % PARTS for word in entries}
    held_out = DEVELOPMENT_PART if development else TEST_PART
    training = {word: entries[word] for word in entries if part[word] not in (held_out, TEST_PART)}
    return training, {word: entries[word] for word in entries if part[word] == held_out}


def error_rates(guesses: Entries, truth: Entries) -> list[str]:
    """The `ERROR_COLUMNS`. Phones are compared with the nearest pronunciation, and a word with no guess is wrong."""
    wrong_words = missed_words = wrong_phones = phones = 0
    for word, variants in truth.items():
        guessed = [guess.phones for guess in guesses.get(word, ())] or [()]
        right = [variant.phones for variant in variants]
        wrong_words += guessed[0] not in right
        missed_words += set(guessed).isdisjoint(right)
        errors, length = min((edit_distance(each, guessed[0])["total"], len(each)) for each in right)
        wrong_phones += errors
        phones += length
    return [f"{wrong_words / len(truth):.1%}", f"{missed_words / len(truth):.1%}", f"{wrong_phones / phones:.1%}"]


def write_inputs(folder: Path, training: Entries, held_out: Entries) -> None:
    """train.dict and words.txt."""
    lines = [f"{word} {' '.join(variant.phones)}\n" for word, variants in training.items() for variant in variants]
    (folder / "train.dict").write_text("".join(lines), "utf-8")
    (folder / "words.txt").write_text("".join(f"{word}\n" for word in held_out), "utf-8")


def run_gmmhmm(folder: Path) -> tuple[Cost, Cost]:
    """The costs of making `model` and then `guesses.dict`, once a first run has compiled the kernels."""
    train = [*GMMHMM, "g2p", "train", "lexicon=train.dict", "keep_stress=true", "out=model"]
    apply = [*GMMHMM, "g2p", "apply", "model=model", "words=words.txt", f"nbest={NBEST}", "out=guesses.dict"]
    for command in (train, apply):
        command_cost(command, folder=folder)
    return command_cost(train, folder=folder), command_cost(apply, folder=folder)


def run_phonetisaurus(folder: Path, program: Path) -> tuple[Cost, Cost]:
    """Likewise, with its default settings."""
    train = [str(program), "train", "--model", "model", "train.dict"]
    apply = ["sh", "-c", f'"$0" predict --model model --nbest {NBEST} < words.txt > guesses.dict', str(program)]
    return command_cost(train, folder=folder), command_cost(apply, folder=folder)


def measure_commands(training: Entries, held_out: Entries, phonetisaurus: Path | None) -> list[str]:
    """A row of the table, for Phonetisaurus or else for gmmhmm. Times are of whole commands, with their start-up."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_inputs(folder, training, held_out)
        train, apply = run_phonetisaurus(folder, phonetisaurus.absolute()) if phonetisaurus else run_gmmhmm(folder)
        guesses = read_lexicon(folder / "guesses.dict", keep_stress=True).entries
        megabytes = (folder / "model").stat().st_size / 1e6
    return [
        "Phonetisaurus" if phonetisaurus else "gmmhmm",
        *error_rates(guesses, held_out),
        f"{megabytes:.1f}",
        f"{train.seconds:.0f} ({train.cpu_seconds:.0f})",
        f"{train.gigabytes:.2f}",
        f"{len(held_out) / apply.seconds:,.0f} ({len(held_out) / apply.cpu_seconds:,.0f})",
    ]


def measure_size(training: Entries, held_out: Entries, size: int) -> list[str]:
    """The errors after learning from a random `size` words."""
    words = random.Random(0).sample(sorted(training), min(size, len(training)))
    try:
        model = train_g2p({word: training[word] for word in words})
    except TooFewWords:
        return [f"{len(words):,}", *["too few"] * len(ERROR_COLUMNS)]
    guesses = dict(zip(held_out, model.guess(list(held_out), NBEST)))
    return [f"{len(words):,}", *error_rates(guesses, held_out)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--lexicon", default="english", help="a file, or english")
    parser.add_argument("--keep-stress", action="store_true")
    parser.add_argument("--development", action="store_true", help="hold out the development part")
    parser.add_argument("--phonetisaurus", type=Path, help="the program that `pip install phonetisaurus` gives")
    parser.add_argument("--sizes", type=int, nargs="+", help="measure only the errors, with lexicons of these sizes")
    arguments = parser.parse_args()

    lexicon = choose_lexicon(arguments.lexicon, texts=(), keep_stress=arguments.keep_stress)
    training, held_out = split(lexicon.entries, arguments.development)
    print(f"{len(training):,} words to learn from, and {len(held_out):,} held out\n", flush=True)
    if arguments.sizes:
        print_table(("Words", *ERROR_COLUMNS), [measure_size(training, held_out, size) for size in arguments.sizes])
        return
    rows = [measure_commands(training, held_out, phonetisaurus=None)]
    if arguments.phonetisaurus:
        rows.append(measure_commands(training, held_out, arguments.phonetisaurus))
    print_table(("", *ERROR_COLUMNS, "Model, MB", "Training, s (CPU)", "Peak, GB", "Words a second (of CPU)"), rows)


if __name__ == "__main__":
    main()
