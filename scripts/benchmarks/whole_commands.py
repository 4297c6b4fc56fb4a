"""Whole commands, run in turn by this checkout and by an earlier commit, so that both meet the same load."""

import compileall
import json
import shutil
import subprocess
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from harness import GMMHMM, Cost, command_cost, median_cost, print_table

CHECKOUT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Version:
    """One version's source, and the folder for its runs and caches."""

    source: Path
    work: Path
    accelerator: str

    @classmethod
    def of_commit(cls, commit: str, work: Path, accelerator: str) -> "Version":
        """It runs with this environment's dependencies."""
        source = work / "source"
        source.mkdir(parents=True, exist_ok=True)
        archive = subprocess.run(["git", "archive", commit], cwd=CHECKOUT, check=True, capture_output=True).stdout
        subprocess.run(["tar", "x"], input=archive, cwd=source, check=True)
        return cls(source, work, accelerator)

    @property
    def refines(self) -> bool:
        return (self.source / "gmmhmm/align/refinement").is_dir()

    def run(self, *arguments: str, out: str, **environment: str) -> Cost:
        """One gmmhmm command, with a new folder `out` and no cached features."""
        self.work.mkdir(parents=True, exist_ok=True)
        self.forget(out, "cache/features")
        device = [] if arguments[0] == "g2p" else [f"trainer.accelerator={self.accelerator}"]
        command = [*GMMHMM, *arguments, *device, f"out={self.work / out}"]
        places = {"PYTHONPATH": str(self.source), "GMMHMM_CACHE": str(self.work / "cache")}
        return command_cost(command, environment=places | environment, folder=self.work)

    def forget(self, *names: str) -> None:
        for path in (self.work / name for name in names):
            if path.is_dir():
                shutil.rmtree(path)
            path.unlink(missing_ok=True)

    def wer(self, out: str) -> float:
        return json.loads((self.work / out / "report.json").read_text("utf-8"))["wer"]

    def train(self, librispeech: Path) -> Cost:
        """Into the folder `run`."""
        return self.run("train", f"data={librispeech}/train", f"lexicon={librispeech}/lexicon.txt", out="run")


def _an4_training(version: Version, an4: Path) -> Cost:
    return version.run("train", f"data={an4}/etc/an4_train.fileids", f"lexicon={an4}/etc/an4.dic", out="an4-run")


def _compile_kernels(version: Version, an4: Path) -> None:
    _an4_training(version, an4)
    test = ["model=an4-run", f"data={an4}/etc/an4_test.fileids"]
    version.run("align", *test, out="an4-ali")
    version.run("decode", *test, f"lm={an4}/etc/an4.lm", out="an4-dec")


def _jobs(version: Version, an4: Path, librispeech: Path, one_file: Path) -> Iterator[tuple[str, Cost]]:
    """Each job runs when its row is asked for."""
    yield "Train on AN4", _an4_training(version, an4)
    yield "Train on LibriSpeech `train`", version.train(librispeech)

    align = ["align", "model=run", f"data={librispeech}/train"]
    at_defaults = version.run(*align, out="ali")
    unrefined = version.run(*align, "alignment.refine=false", out="ali") if version.refines else at_defaults
    yield "Align it, with `alignment.refine=false`", unrefined
    yield "Align it, at the defaults", at_defaults

    decode = ["decode", "model=run", f"data={librispeech}/dev", f"lm={librispeech}/lm.arpa.gz"]
    version.forget("cache/graphs")
    yield "Decode `dev`, compiling the graph", version.run(*decode, out="dec")
    yield "Decode `dev`, graph cached", version.run(*decode, out="dec")

    version.forget("kernels")
    align_one = ["align", "model=english", f"data={one_file}"]
    for title in ("Align one file, first run after an install", "The same, later runs"):
        yield title, version.run(*align_one, out="one", NUMBA_CACHE_DIR=str(version.work / "kernels"))


def compare(now: Version, earlier: Version, an4: Path, librispeech: Path, one_file: Path, repeats: int) -> None:
    """Print the median costs. `one_file` is a recording with its transcript beside it."""
    versions = (now, earlier)
    for version in versions:
        compileall.compile_dir(version.source / "gmmhmm", quiet=1)  # as an install does
        _compile_kernels(version, an4)
    costs: dict[str, dict[Version, list[Cost]]] = defaultdict(lambda: defaultdict(list))
    for _ in range(repeats):
        for results in zip(*(_jobs(version, an4, librispeech, one_file) for version in versions)):
            for version, (title, cost) in zip(versions, results):
                costs[title][version].append(cost)

    rows = []
    for title, by_version in costs.items():
        ours, theirs = (median_cost(by_version[version]) for version in versions)
        figures = (ours.seconds / theirs.seconds, ours.cpu_seconds / ours.seconds, ours.gigabytes)
        rows.append((title, f"{ours.seconds:.1f}", f"{theirs.seconds:.1f}", *(f"{figure:.2f}" for figure in figures)))
    print_table(("Job", "Seconds", "Earlier commit's", "Share of those", "Cores busy", "Peak GB"), rows)
    for name, version in zip(("this checkout", "the earlier commit"), versions):
        print(f"WER of {name}: AN4 {version.wer('an4-dec')}%, LibriSpeech {version.wer('dec')}%")
    print()
