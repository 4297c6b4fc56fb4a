"""How much the results on LibriSpeech `dev` change when 20 s of something else precede each utterance and 10 s follow.

usage: python scripts/benchmarks/untrimmed.py LIBRISPEECH_FOLDER [MUSIC_FILE ...]
"""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from harness import print_table

import gmmhmm
from gmmhmm.align.alignment import Alignment
from gmmhmm.audio.reading import read_audio
from gmmhmm.cache import cache_folder

RATE = 16000
BEFORE = 20 * RATE
AFTER = 10 * RATE
STRIDE = 10  # every tenth utterance, each as a speaker of its own
FAR_OFF = 0.3  # seconds


def surroundings(music: Sequence[Path], random: np.random.Generator) -> Iterator[tuple[str, list[np.ndarray], float]]:
    """A name, sounds to take turns, and their level as a share of the speech's."""
    time = np.arange(BEFORE + AFTER + 1) / RATE
    yield "Nothing", [], 0.0
    yield "Zeros", [0 * time], 0.0
    yield "White noise, 30 dB down", [random.standard_normal(len(time))], 0.03
    yield "White noise, as loud", [random.standard_normal(len(time))], 1.0
    yield "Hum, as loud", [np.sin(2 * np.pi * 50 * time) + 0.3 * np.sin(2 * np.pi * 150 * time)], 1.0
    pieces = [read_audio(path, RATE).samples for path in music]
    if pieces := [piece for piece in pieces if len(piece) > len(time)]:
        yield "Music, as loud", pieces, 1.0
        yield "Music, 15 dB down", pieces, 0.18


def surrounded(speech: np.ndarray, sound: np.ndarray, level: float, random: np.random.Generator) -> np.ndarray:
    first = random.integers(len(sound) - BEFORE - AFTER)
    excerpt = sound[first : first + BEFORE + AFTER]
    excerpt = excerpt * (level * speech.std() / (excerpt.std() or 1))
    samples = np.concatenate([excerpt[:BEFORE], speech, excerpt[BEFORE:]])
    return samples / max(1, np.abs(samples).max())


def shifts(plain: Alignment, padded: Alignment | Exception, offset: float) -> np.ndarray:
    """How far each word boundary has moved. Nothing, if words were lost."""
    if isinstance(padded, Exception) or len(padded.words) != len(plain.words):
        return np.zeros(0)
    moved = [(b.start - a.start, b.end - a.end) for a, b in zip(plain.words, padded.words)]
    return np.abs(np.ravel(moved) - offset)


def main(folder: Path, music: Sequence[Path]) -> None:
    utterances = gmmhmm.read_corpus(folder / "dev").utterances[::STRIDE]
    speech = [read_audio(utterance, RATE).samples for utterance in utterances]
    texts = [utterance.text for utterance in utterances]
    model = gmmhmm.load("english")
    aligner = gmmhmm.Aligner(model)
    recognizer = gmmhmm.Recognizer(
        model, lm=folder / "lm.arpa.gz", lexicon=folder / "lexicon.txt", cache=cache_folder()
    )
    plain = aligner.align_batch(speech, texts)
    random = np.random.default_rng(0)
    rows = []
    for name, sounds, level in surroundings(music, random):
        audios = speech
        if sounds:
            audios = [surrounded(x, sounds[number % len(sounds)], level, random) for number, x in enumerate(speech)]
        offset = BEFORE / RATE if sounds else 0
        moved = [shifts(a, b, offset) for a, b in zip(plain, aligner.align_batch(audios, texts))]
        far_off = sum(not len(each) or each.max() > FAR_OFF for each in moved)
        hypotheses = [getattr(result, "text", "") for result in recognizer.transcribe_batch(audios)]
        wer = gmmhmm.corpus_errors(dict(enumerate(texts)), dict(enumerate(hypotheses))).wer
        rows.append([name, f"{1000 * np.concatenate(moved).mean():.1f} ms", f"{far_off} of {len(moved)}", f"{wer:.1f}"])
    print_table(["Around the speech", "Word boundaries move by", "Utterances with a word 0.3 s off", "WER"], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]), [Path(name) for name in sys.argv[2:]])
