"""Run gmmhmm and its peers in turn, and print medians, ratios and peak memory as Markdown tables.

CORPORA holds an4/ and librispeech/, as docs/benchmarks.md describes. Peers that are not installed are left out:

    pip install hmmlearn pomegranate kaldi-native-fbank kaldi-decoder pocketsphinx
"""

import argparse
import shutil
import sys
from pathlib import Path

import torch

# The scripts there also run alone, so they import each other by their bare names.
sys.path.insert(0, str(Path(__file__).with_name("benchmarks")))

import growth
import parts
import recursions
import whole_commands
from harness import print_table
from wav_copies import as_wav
from whole_commands import CHECKOUT, Version

from gmmhmm.corpus.reader import read_corpus

SECTIONS = ("ops", "commands", "parts", "growth")
FIRST_RELEASE = "bf83c3d"


class Benchmark:
    """Each public method is one of `SECTIONS`, and prints its table. Everything is written under `work`."""

    def __init__(self, corpora: Path, work: Path, device: torch.device, repeats: int, against: str) -> None:
        self.work = work.resolve()
        self.device = device
        self.repeats = repeats
        self.against = against
        self.now = Version(CHECKOUT, self.work, device.type)
        self.an4 = as_wav(corpora / "an4", self.work / "an4")
        self.librispeech = as_wav(corpora / "librispeech", self.work / "librispeech")
        self.model = self.work / "run"  # trained on LibriSpeech

    def ops(self) -> None:
        """Forward and backward, beside the peers."""
        results = recursions.measure(self.device, self.repeats)
        rows = [(name, f"{seconds:.3f}", f"{seconds / results['gmmhmm']:.1f}×") for name, seconds in results.items()]
        print_table(("Forward and backward", "Seconds", "Against gmmhmm"), rows)

    def commands(self) -> None:
        """Whole commands, beside those of an earlier commit."""
        earlier = Version.of_commit(self.against, self.work / self.against, self.device.type)
        utterance = read_corpus(self.librispeech / "dev").utterances[0]
        one_file = shutil.copyfile(utterance.audio, self.work / "one.wav")
        one_file.with_suffix(".lab").write_text(utterance.text)
        whole_commands.compare(self.now, earlier, self.an4, self.librispeech, one_file, self.repeats)

    def parts(self) -> None:
        """Features, scores, search and alignment, each beside its peer."""
        self._ensure_model()
        rows = list(parts.measure(self.librispeech, self.model, self.work / "cache", self.device, self.repeats))
        print_table(("One thread", "gmmhmm", "Peer", "Ratio"), rows)

    def growth(self) -> None:
        """Ten times the length of a recording, and of a vocabulary. benchmarks/scale.py does so for a corpus."""
        self._ensure_model()
        growth.measure(self.now, self.librispeech, self.model)

    def _ensure_model(self) -> None:
        if not (self.model / "model").exists():
            self.now.train(self.librispeech)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpora", type=Path, metavar="CORPORA")
    parser.add_argument("--device", default="cpu", help="cpu or cuda")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--against", default=FIRST_RELEASE, help="the earlier commit")
    parser.add_argument("--work", type=Path, default=Path("outputs/benchmark"), help="needs about 1.5 GB")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    arguments = parser.parse_args()
    device = torch.device(arguments.device)
    benchmark = Benchmark(arguments.corpora, arguments.work, device, arguments.repeats, arguments.against)
    print(f"torch {torch.__version__}, {arguments.device}, {torch.get_num_threads()} CPU threads\n", flush=True)
    for section in arguments.only:
        getattr(benchmark, section)()


if __name__ == "__main__":
    main()
