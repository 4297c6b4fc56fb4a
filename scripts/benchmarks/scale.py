"""Time and memory of training on a corpus, and on several copies of it. Linux only.

    python scripts/benchmarks/scale.py an4/etc/an4_train.fileids an4/etc/an4.dic [--copies 10] [key=value ...]

Each copy has speakers of its own, and each run starts from an empty feature cache. Memory is the peak of the
process's anonymous pages, which leaves out mapped cache files and libraries: the system can drop those at will.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from harness import GMMHMM, Stopwatch

from gmmhmm.corpus.reader import read_corpus

MOST_GROWTH = 0.5  # of memory
POLL_SECONDS = 0.01


class TrainingCost(NamedTuple):
    """What one run took."""

    seconds: float
    megabytes: float  # the peak of anonymous memory


def write_copies(corpus: Path, copies: int, manifest: Path) -> None:
    """Each copy's audio has paths of its own, so that no copy is served from another's cache."""
    rows = []
    utterances = read_corpus(corpus).transcribed().utterances
    for copy in range(copies):
        for number, utterance in enumerate(utterances):
            link = manifest.with_name(f"{copy}-{number}{utterance.audio.suffix}")
            link.symlink_to(utterance.audio.resolve())
            row = {"id": f"{copy}-{utterance.id}", "speaker": f"{copy}-{utterance.speaker}"}
            if utterance.end is not None:
                row |= {"start": utterance.start, "end": utterance.end}
            row |= {"audio": str(link), "text": utterance.text}
            rows.append(json.dumps(row) + "\n")
    manifest.write_text("".join(rows))


def anonymous_kilobytes(pid: int) -> int:
    """A process's resident anonymous memory, which is 0 once it has ended."""
    found = re.search(r"RssAnon:\s+(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) if found else 0


def run_and_poll(command: list[str]) -> TrainingCost:
    """Run a command, and end the script if it fails. Linux keeps no peak of anonymous memory, so it is polled."""
    peak_kilobytes = 0
    with Stopwatch() as watch, subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak_kilobytes = max(peak_kilobytes, anonymous_kilobytes(process.pid))
            time.sleep(POLL_SECONDS)
    if process.returncode:
        sys.exit(process.returncode)
    return TrainingCost(watch.seconds, megabytes=peak_kilobytes * 1024 / 1e6)


def measure(corpus: Path, lexicon: Path, copies: int, settings: list[str]) -> TrainingCost:
    """Train on so many copies of a corpus, and print a line about it."""
    with tempfile.TemporaryDirectory() as folder:
        write_copies(corpus, copies, Path(folder) / "corpus.jsonl")
        paths = [f"data={folder}/corpus.jsonl", f"lexicon={lexicon}", f"cache={folder}/cache", f"out={folder}/run"]
        cost = run_and_poll([*GMMHMM, "train", *paths, "trainer=cpu", *settings])
        report = json.loads(Path(folder, "run/report.json").read_bytes())
    hours = report["counts"]["hours"]
    gaussians = report["passes"][-1]["gaussians"]
    print(f"{copies:3} copies: {hours:.2f} hours, {gaussians} Gaussians, {cost.seconds:.1f} s, {cost.megabytes:.0f} MB")
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("lexicon", type=Path)
    parser.add_argument("--copies", type=int, default=10)
    parser.add_argument("settings", nargs="*", help="for gmmhmm train")
    arguments = parser.parse_intermixed_args()
    one = measure(arguments.corpus, arguments.lexicon, copies=1, settings=arguments.settings)
    many = measure(arguments.corpus, arguments.lexicon, copies=arguments.copies, settings=arguments.settings)
    growth = many.megabytes / one.megabytes - 1
    print(f"Time grew {many.seconds / one.seconds:.1f} times, and memory by {growth:.0%}.")
    if growth >= MOST_GROWTH:
        sys.exit(f"Memory should grow by less than {MOST_GROWTH:.0%}.")


if __name__ == "__main__":
    main()
