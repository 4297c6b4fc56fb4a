"""Run gmmhmm and its peers in turn, and print medians, ratios and peak memory as Markdown tables.

CORPORA holds an4/ and librispeech/, as docs/benchmarks.md describes. Peers that are not installed are left out:

    pip install hmmlearn pomegranate kaldi-native-fbank kaldi-decoder pocketsphinx
    apt install sphinxtrain pocketsphinx sphinxbase-utils
"""

import argparse
import json
import shutil
import statistics
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile
import torch

# The scripts there also run alone, so they import each other by their bare names.
sys.path.insert(0, str(Path(__file__).with_name("benchmarks")))

import parts
import recursions
import yardstick
from harness import GMMHMM, Cost, command_cost, median_cost, print_table
from wav_copies import as_wav

from gmmhmm.corpus.reader import read_corpus

SECTIONS = ("ops", "commands", "parts", "growth", "first-run")
SAMPLE_RATE = 16000
UTTERANCES_IN_SIX_MINUTES = 29  # of LibriSpeech `train`


class TimedCommand(NamedTuple):
    """A row of the table of commands."""

    title: str
    kaldi_yardsticks: float  # of Kaldi 5.5 with two jobs. It is not run here: pip and apt do not have it


COMMANDS = {
    "an4": TimedCommand("Train on AN4, four stages", kaldi_yardsticks=2.3),
    "train": TimedCommand("Train on LibriSpeech `train`, four stages", kaldi_yardsticks=9.0),
    "align": TimedCommand("Align LibriSpeech `train`", kaldi_yardsticks=0.73),
    "compile": TimedCommand("Compile the trigram graph", kaldi_yardsticks=0.74),
    "decode": TimedCommand("Decode `dev` in two passes, graph cached", kaldi_yardsticks=4.2),
}


class Benchmark:
    """Each public method is one of `SECTIONS`, and prints its table. Everything is written under `work`."""

    def __init__(self, corpora: Path, work: Path, device: torch.device, repeats: int) -> None:
        self.work = work.resolve()
        self.device = device
        self.repeats = repeats
        self.an4 = as_wav(corpora / "an4", self.work / "an4")
        self.librispeech = as_wav(corpora / "librispeech", self.work / "librispeech")
        self.model = self.work / "run"  # trained on LibriSpeech

    def ops(self) -> None:
        """Forward and backward, beside the peers."""
        results = recursions.measure(self.device, self.repeats)
        rows = [(name, f"{seconds:.3f}", f"{seconds / results['gmmhmm']:.1f}×") for name, seconds in results.items()]
        print_table(("Forward and backward", "Seconds", "Against gmmhmm"), rows)

    def commands(self) -> None:
        """Whole commands, in turn with the yardstick, so that both meet the same load on the machine."""
        costs: dict[str, list[Cost]] = {name: [] for name in COMMANDS}
        yardsticks = []
        self._an4_commands()  # compiles the kernels
        for repeat in range(self.repeats):
            if yardstick.available():
                yardsticks.append(yardstick.measure(self.an4, self.work / "sphinxtrain").seconds)
            costs["an4"].append(self._an4_commands()["train"])
            costs["train"].append(self._train())
            costs["align"].append(self._align())
            if repeat == 0:
                costs["compile"].append(self._compile())
            costs["decode"].append(self._decode())
        self._print_commands(costs, yardstick_seconds=statistics.median(yardsticks or [float("nan")]))

    def parts(self) -> None:
        """Features, scores, search and alignment, each beside its peer."""
        self._ensure_model()
        rows = list(parts.measure(self.librispeech, self.model, self.work / "cache", self.device, self.repeats))
        print_table(("One thread", "gmmhmm", "Peer", "Ratio"), rows)

    def growth(self) -> None:
        """Ten times the length of a recording, and of a vocabulary. benchmarks/scale.py does so for a corpus."""
        self._ensure_model()
        utterances = read_corpus(self.librispeech / "train").utterances
        entries = (self.librispeech / "lexicon.txt").read_text().splitlines()
        recording = self.work / "long.wav"
        lexicon = self.work / "part.txt"
        speaker = min((self.librispeech / "dev").iterdir())
        jobs = {
            "Align one file: 6 and 60 minutes": ("align", f"data={recording}"),
            "Decode one file: 6 and 60 minutes": ("decode", f"data={recording}", f"lm={self.librispeech}/lm.arpa.gz"),
            "Compile a word loop and decode: 2,000 and 20,000 words": (
                "decode",
                f"data={speaker}",
                f"lexicon={lexicon}",
            ),
        }
        rows = {title: [title] for title in jobs}
        for tenths in (1, 10):
            chosen = utterances[: UTTERANCES_IN_SIX_MINUTES * tenths]
            samples = np.concatenate([soundfile.read(utterance.audio, dtype="int16")[0] for utterance in chosen])
            soundfile.write(recording, samples, SAMPLE_RATE)
            recording.with_suffix(".lab").write_text(" ".join(utterance.text for utterance in chosen))
            lexicon.write_text("\n".join(entries[:: 10 // tenths]))
            for title, arguments in jobs.items():
                cost = self._run(*arguments, f"model={self.model}", out="growth")
                rows[title].append(f"{cost.seconds:.1f} s, {cost.gigabytes:.2f} GB")
        print_table(("Growth", "Once", "Ten times"), list(rows.values()))

    def first_run(self) -> None:
        """What compiling the kernels adds to the first run of each command."""
        kernels = self.work / "kernels"
        shutil.rmtree(kernels, ignore_errors=True)
        cold = self._an4_commands(NUMBA_CACHE_DIR=str(kernels))
        warm = self._an4_commands(NUMBA_CACHE_DIR=str(kernels))
        rows = [(name, f"{cold[name].seconds:.1f}", f"{warm[name].seconds:.1f}") for name in cold]
        print_table(("AN4, seconds", "First run, compiling kernels", "Second run"), rows)

    def _print_commands(self, costs: dict[str, list[Cost]], yardstick_seconds: float) -> None:
        rows = []
        for name, command in COMMANDS.items():
            cost = median_cost(costs[name])
            kaldi_seconds = command.kaldi_yardsticks * yardstick_seconds
            row = (
                command.title,
                f"{cost.seconds:.1f}",
                f"{cost.gigabytes:.2f}",
                f"{cost.seconds / yardstick_seconds:.2f}",
                f"{command.kaldi_yardsticks}",
                f"{kaldi_seconds / cost.seconds:.1f}×",
            )
            rows.append(row)
        start_up = median_cost([command_cost([*GMMHMM, "--help"]) for _ in range(self.repeats)])
        rows.append(("`gmmhmm --help`", f"{start_up.seconds:.2f}", "", "", "", ""))
        rows.append(("The yardstick", f"{yardstick_seconds:.1f}", "", "1", "", ""))
        print_table(("Job", "Seconds", "Peak GB", "Yardsticks", "Kaldi's", "Faster by"), rows)
        print(f"WER of those runs: AN4 {self._report('an4-dec')['wer']}%, LibriSpeech {self._report('dec')['wer']}%\n")

    def _run(self, *arguments: str, out: str, **environment: str) -> Cost:
        """One gmmhmm command, with a new folder `out` and no cached features."""
        for stale in (self.work / out, self.work / "cache/features"):
            shutil.rmtree(stale, ignore_errors=True)
        command = [*GMMHMM, *arguments, f"trainer.accelerator={self.device.type}", f"out={self.work / out}"]
        return command_cost(command, environment={"GMMHMM_CACHE": str(self.work / "cache"), **environment})

    def _report(self, out: str) -> dict[str, Any]:
        return json.loads((self.work / out / "report.json").read_text())

    def _an4_commands(self, **environment: str) -> dict[str, Cost]:
        etc = self.an4 / "etc"
        training = f"data={etc}/an4_train.fileids"
        test = f"data={etc}/an4_test.fileids"
        model = f"model={self.work / 'an4-run'}"
        return {
            "train": self._run("train", training, f"lexicon={etc}/an4.dic", out="an4-run", **environment),
            "decode": self._run("decode", model, test, f"lm={etc}/an4.lm", out="an4-dec", **environment),
            "align": self._run("align", model, test, out="an4-ali", **environment),
        }

    def _train(self) -> Cost:
        corpus = self.librispeech
        return self._run("train", f"data={corpus}/train", f"lexicon={corpus}/lexicon.txt", out=self.model.name)

    def _ensure_model(self) -> None:
        if not (self.model / "model").exists():
            self._train()

    def _align(self) -> Cost:
        return self._run("align", f"model={self.model}", f"data={self.librispeech}/train", out="ali")

    def _decode(self) -> Cost:
        corpus = self.librispeech
        return self._run("decode", f"model={self.model}", f"data={corpus}/dev", f"lm={corpus}/lm.arpa.gz", out="dec")

    def _compile(self) -> Cost:
        """The graph's share of the time of a decode with no cached graph, and the memory of the whole."""
        shutil.rmtree(self.work / "cache/graphs")
        whole = self._decode()
        return Cost(seconds=self._report("dec")["timings"]["graph_seconds"], gigabytes=whole.gigabytes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpora", type=Path, metavar="CORPORA")
    parser.add_argument("--device", default="cpu", help="cpu or cuda")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--work", type=Path, default=Path("outputs/benchmark"), help="needs about 1.5 GB")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    arguments = parser.parse_args()
    benchmark = Benchmark(arguments.corpora, arguments.work, torch.device(arguments.device), arguments.repeats)
    print(f"torch {torch.__version__}, {arguments.device}, {torch.get_num_threads()} CPU threads\n", flush=True)
    for section in arguments.only:
        getattr(benchmark, section.replace("-", "_"))()


if __name__ == "__main__":
    main()
