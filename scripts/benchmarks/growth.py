"""Time and memory of each part whose input can grow, at one size and at ten times that."""

from pathlib import Path

import numpy as np
import soundfile
from harness import print_table
from whole_commands import Version

from gmmhmm.corpus.reader import read_corpus

SAMPLE_RATE = 16000
UTTERANCES_IN_SIX_MINUTES = 29  # of LibriSpeech `train`


def _commands(librispeech: Path, model: Path) -> dict[str, list[str]]:
    """The files that they name are those of `_write_inputs`."""
    align = ["align", f"model={model}", "data=long.wav"]
    decode = ["decode", f"model={model}"]
    speaker = min((librispeech / "dev").iterdir())
    return {
        "Align one file of 6 and 60 minutes, the search alone": [*align, "alignment.refine=false", "formats=[ctm]"],
        "The same with refinement": [*align, "formats=[ctm]"],
        "The same with refinement and the review page": [*align, "formats=[ctm,html]"],
        "Decode that file": [*decode, "data=long.wav", f"lm={librispeech}/lm.arpa.gz"],
        "Cut it and train `mono` on it": ["train", "data=long.wav", "lexicon=graphemes", "recipe=mono"],
        "Learn G2P from 2,000 and 20,000 words": ["g2p", "train", "lexicon=part.dict"],
        "Guess as many": ["g2p", "apply", "model=english", "words=words.txt"],
        "Compile a loop of as many, and decode one speaker": [*decode, f"data={speaker}", "lexicon=part.dict"],
    }


def _write_inputs(librispeech: Path, folder: Path, tenths: int, first_entry: int) -> None:
    """With another `first_entry`, the lexicon is a new one, for which nothing is cached."""
    utterances = read_corpus(librispeech / "train").utterances[: UTTERANCES_IN_SIX_MINUTES * tenths]
    samples = np.concatenate([soundfile.read(utterance.audio, dtype="int16")[0] for utterance in utterances])
    soundfile.write(folder / "long.wav", samples, SAMPLE_RATE)
    (folder / "long.lab").write_text(" ".join(utterance.text for utterance in utterances))
    entries = (librispeech / "lexicon.txt").read_text().splitlines()[first_entry :: 10 // tenths]
    (folder / "part.dict").write_text("\n".join(entries))
    (folder / "words.txt").write_text("\n".join(entry.split()[0] for entry in entries))


def measure(version: Version, librispeech: Path, model: Path) -> None:
    """Print the table. `model` was trained on `librispeech`."""
    commands = _commands(librispeech, model)
    rows = {title: [title] for title in commands}
    for round_number, tenths in enumerate((1, 1, 10)):  # the first round compiles kernels and the trigram's graph
        _write_inputs(librispeech, version.work, tenths, first_entry=round_number)
        for title, arguments in commands.items():
            cost = version.run(*arguments, out="growth")
            if round_number:
                rows[title].append(f"{cost.seconds:.1f} s, {cost.gigabytes:.2f} GB")
    print_table(("Job", "Once", "Ten times"), list(rows.values()))
