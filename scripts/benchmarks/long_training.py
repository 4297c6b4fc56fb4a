"""Training from nothing on long recordings: its cost, and how near it puts words to where the English model does.

usage: python scripts/benchmarks/long_training.py CORPUS SCRATCH [MINUTES]

An English CORPUS of short utterances is joined into a file for each speaker, or else into files of MINUTES each.
"""

import itertools
import json
import sys
from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np
import soundfile
from harness import GMMHMM, command_cost, print_table

from gmmhmm.audio.reading import read_audio
from gmmhmm.corpus.reader import read_corpus
from gmmhmm.corpus.records import Utterance

RATE = 16000
TOLERANCE = 0.12  # seconds


def recordings(utterances: Sequence[Utterance], minutes: float | None) -> Iterator[tuple[np.ndarray, str]]:
    """The samples and the transcript of each joined recording."""
    clips = []
    texts = []
    for utterance, following in itertools.zip_longest(utterances, utterances[1:]):
        clips.append(read_audio(utterance, RATE).samples)
        texts.append(utterance.text)
        is_full = minutes and sum(map(len, clips)) >= 60 * minutes * RATE
        if not following or is_full or (not minutes and following.speaker != utterance.speaker):
            yield np.concatenate(clips), " ".join(texts)
            clips = []
            texts = []


def join(corpus: Path, folder: Path, minutes: float | None) -> None:
    for number, (samples, text) in enumerate(recordings(read_corpus(corpus).utterances, minutes)):
        speaker = folder / f"{number:03}"
        speaker.mkdir(parents=True)
        soundfile.write(speaker / "all.flac", samples.clip(-1, 1), RATE)
        (speaker / "all.txt").write_text(text)


def word_times(folder: Path, model: object, out: Path) -> dict[str, list[tuple[str, float, float]]]:
    command_cost([*GMMHMM, "align", f"data={folder}", f"model={model}", f"out={out}"])
    alignments = json.loads((out / "alignments.json").read_text())
    return {item["id"]: [(w["label"], w["start"], w["end"]) for w in item["words"]] for item in alignments}


def errors(reference: dict[str, list], found: dict[str, list]) -> np.ndarray:
    """[words, 2]: how far each start and end lies from the reference's. It is infinite for a word that is missing."""
    rows = []
    for name, words in reference.items():
        differences = np.full((len(words), 2), np.inf)
        others = found.get(name, [])
        labels = [[word[0] for word in side] for side in (words, others)]
        for place, other_place, size in SequenceMatcher(None, *labels, autojunk=False).get_matching_blocks():
            for step in range(size):
                differences[place + step] = np.subtract(words[place + step][1:], others[other_place + step][1:])
        rows.append(np.abs(differences))
    return np.concatenate(rows)


def main(corpus: Path, scratch: Path, minutes: float | None) -> None:
    folder = scratch / "joined"
    run = scratch / "run"
    if not folder.exists():
        join(corpus, folder, minutes)
    cost = command_cost([*GMMHMM, "train", f"data={folder}", "lexicon=graphemes", f"out={run}"])
    counts = json.loads((run / "report.json").read_text())["counts"]
    reference = word_times(folder, "english", scratch / "by_english")
    near = errors(reference, word_times(folder, run / "model", scratch / "by_trained")) <= TOLERANCE
    row = {
        "Files": f"{counts['trained']} of {counts['utterances']}",
        "Hours of speech": f"{counts['long_speech_seconds'] / 3600:.2f}",
        "Used": f"{counts['long_used_seconds'] / counts['long_speech_seconds']:.1%}",
        "Starts within 120 ms": f"{near[:, 0].mean():.1%}",
        "Both ends": f"{near.all(axis=1).mean():.1%}",
        "Seconds": f"{cost.seconds:.0f}",
        "GB": f"{cost.gigabytes:.2f}",
    }
    print_table(list(row), [list(row.values())])


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), minutes=float(sys.argv[3]) if len(sys.argv) > 3 else None)
