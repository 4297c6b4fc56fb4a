"""Counts of how decoding or alignment fills a device, whoever the speakers are. It needs no GPU, and gives no times.

    python scripts/benchmarks/launches.py decode librispeech/dev model=english lm=lm.arpa [key=value ...]

The corpus is run three times: as it is, as one speaker's, and with a speaker for each utterance. Without a GPU, the CPU
takes the GPU's path. A thread counts as searching while it does the CPU's part of an utterance that has come back.
"""

import argparse
import json
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any
from unittest.mock import patch

import torch
from harness import print_table

from gmmhmm.cli.main import dispatch
from gmmhmm.corpus.reader import read_corpus
from gmmhmm.corpus.records import Utterance
from gmmhmm.recognise.device_steps import IsolatedWordsStep, K2SearchStep, NativeSearchStep

SPEAKERS: dict[str, Callable[[Utterance], str]] = {
    "as given": lambda utterance: utterance.speaker,
    "one": lambda utterance: "all",
    "one for each utterance": lambda utterance: utterance.id,
}
HEADER = ["Speakers", "Launches", "Utterances in each", "Frames in each", "Threads searching", "CPU's share", "WER"]


class Searches:
    """The most threads that have searched at once."""

    def __init__(self) -> None:
        self.most = 0
        self._now = 0
        self._lock = threading.Lock()

    @contextmanager
    def watching(self) -> Iterator[None]:
        with ExitStack() as patches:
            for step in (NativeSearchStep, K2SearchStep, IsolatedWordsStep):
                patches.enter_context(patch.object(step, "finish", self._counted(step.finish)))
            yield

    def _counted(self, finish: Callable[..., Any]) -> Callable[..., Any]:
        def counted(*arguments: Any) -> Any:
            self._add(1)
            try:
                return finish(*arguments)
            finally:
                self._add(-1)

        return counted

    def _add(self, change: int) -> None:
        with self._lock:
            self._now += change
            self.most = max(self.most, self._now)


def write_manifest(utterances: Sequence[Utterance], speaker: Callable[[Utterance], str], manifest: Path) -> None:
    """The utterances, with the speakers that `speaker` gives them."""
    rows = []
    for utterance in utterances:
        row: dict[str, object] = {"id": utterance.id, "speaker": speaker(utterance), "text": utterance.text}
        if utterance.end is not None:
            row |= {"start": utterance.start, "end": utterance.end}
        rows.append(json.dumps(row | {"audio": str(utterance.audio.resolve())}) + "\n")
    manifest.write_text("".join(rows))


def counts(command: str, manifest: Path, settings: list[str]) -> list[object]:
    """One run's row of the table, after the first column."""
    out = manifest.with_name("out")
    device = ["trainer=gpu"] if torch.cuda.is_available() else ["trainer=cpu", "trainer.dense=true"]
    searches = Searches()
    with searches.watching(), redirect_stdout(StringIO()):
        dispatch([command, f"data={manifest}", f"out={out}", *device, *settings])
    report = json.loads((out / "report.json").read_bytes())
    figures = report["timings"]
    launches = [figures[name] for name in ("launches", "utterances_per_launch", "frames_per_launch")]
    return [*launches, searches.most or "", f"{figures['cpu_share']:.1%}", report.get("wer", "")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("command", choices=["decode", "align"])
    parser.add_argument("corpus", type=Path)
    parser.add_argument("settings", nargs="*", help="for the command")
    arguments = parser.parse_args()
    utterances = read_corpus(arguments.corpus).utterances
    rows = []
    for name, speaker in SPEAKERS.items():
        with tempfile.TemporaryDirectory() as folder:
            manifest = Path(folder, "corpus.jsonl")
            write_manifest(utterances, speaker, manifest)
            rows.append([name, *counts(arguments.command, manifest, arguments.settings)])
    print_table(HEADER, rows)


if __name__ == "__main__":
    main()
