"""How well words are placed from subtitles whose times are rough.

Each speaker's first utterances are joined, with pauses of up to 5 s, into one recording. Its cues hold eight words of
their own alignment, and have their times disturbed. The result is compared with that alignment.

usage: python scripts/benchmarks/subtitles.py CORPUS [MARGIN...]
"""

import random
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from harness import print_table
from markup import RATE, align_all, in_place

import gmmhmm
from gmmhmm.align.alignment import Alignment
from gmmhmm.audio.reading import read_audio
from gmmhmm.corpus.layouts import passages
from gmmhmm.corpus.records import Utterance
from gmmhmm.formats.intervals import Segment
from gmmhmm.formats.subtitles import Cue, srt_text
from gmmhmm.jobs.recordings import shifted
from gmmhmm.speakers.grouping import by_speaker

UTTERANCES = 6  # of each speaker
CUE_WORDS = 8
PAUSES = (0, 0, 1, 3, 5)  # seconds
NOISE = 3e-4  # in a pause


class Fault(NamedTuple):
    jitter: float = 0.0  # the most by which each time is off, in seconds
    delay: float = 0.0
    step: int = 1  # of the utterances that have subtitles


FAULTS = {
    "exact": Fault(),
    "each off by up to 0.5 s": Fault(jitter=0.5),
    "all 1 s late": Fault(delay=1.0),
    "all 3 s late": Fault(delay=3.0),
    "off by up to 0.5 s, and none for every other utterance": Fault(jitter=0.5, step=2),
}

Sentences = list[list[Segment]]  # on their recording's clock


def write_recording(aligner: gmmhmm.Aligner, utterances: Sequence[Utterance], path: Path) -> Sentences:
    generator = np.random.default_rng(0)
    results = align_all(aligner, utterances, [utterance.text or "" for utterance in utterances])
    pieces: list[np.ndarray] = []
    sentences = []
    for utterance, result in zip(utterances, results):
        assert result is not None
        pieces.append(generator.normal(0, NOISE, RATE * generator.choice(PAUSES)))
        sentences.append(shifted(result.words, sum(map(len, pieces)) / RATE))
        pieces.append(read_audio(utterance, RATE).samples)
    soundfile.write(path, np.concatenate(pieces), RATE)
    return sentences


def rough_cues(sentences: Sentences, fault: Fault) -> list[Cue]:
    generator = random.Random(0)
    cues: list[Cue] = []
    for sentence in sentences:
        for first in range(0, len(sentence), CUE_WORDS):
            words = sentence[first : first + CUE_WORDS]
            start, end = (
                time + fault.delay + generator.uniform(-fault.jitter, fault.jitter)
                for time in (words[0].start, words[-1].end)
            )
            start = max(start, cues[-1].end if cues else 0)
            cues.append(Cue((" ".join(word.label for word in words),), start, max(end, start + 0.2)))
    return cues


def placed(aligner: gmmhmm.Aligner, audio: Path, sentences: Sentences, fault: Fault) -> list[bool]:
    subtitled = sentences[:: fault.step]
    audio.with_suffix(".srt").write_text(srt_text(rough_cues(subtitled, fault)), "utf-8")
    parts = [part for part in gmmhmm.read_corpus(audio).utterances if part.start < soundfile.info(audio).duration]
    samples = [read_audio(part, RATE).samples for part in parts]
    texts = [part.text or "" for part in parts]
    results = aligner.align_batch(samples, texts, speakers=[part.speaker for part in parts], sample_rate=RATE)
    found = [
        word
        for part, result in zip(parts, results)
        if isinstance(result, Alignment)
        for word in shifted(result.words, part.start)
    ]
    return in_place([word for sentence in subtitled for word in sentence], found)


def main(corpus: Path, margins: Sequence[float]) -> None:
    aligner = gmmhmm.Aligner(gmmhmm.load("english"))
    with tempfile.TemporaryDirectory() as folder:
        recordings = {}
        for number, own in enumerate(by_speaker(gmmhmm.read_corpus(corpus).transcribed().utterances)):
            audio = Path(folder, f"{number}.wav")
            recordings[audio] = write_recording(aligner, own[:UTTERANCES], audio)
        rows = {name: [name] for name in FAULTS}
        for margin in margins:
            passages.MARGIN_SECONDS = margin
            for name, fault in FAULTS.items():
                places = [place for audio, own in recordings.items() for place in placed(aligner, audio, own, fault)]
                rows[name].append(f"{np.mean(places):.1%}")
    print("Word boundaries within 25 ms:")
    print_table(["Times of the cues", *(f"Margin of {margin:g} s" for margin in margins)], list(rows.values()))


if __name__ == "__main__":
    main(Path(sys.argv[1]), [float(margin) for margin in sys.argv[2:]] or [0.0, passages.MARGIN_SECONDS])
