"""Speed perturbation, which makes a small corpus more varied."""

from dataclasses import replace

from gmmhmm.corpus.records import Corpus, Utterance

SPEEDS = (0.9, 1.1)


def speed_copies(corpus: Corpus) -> list[Utterance]:
    """A copy of each utterance at each of `SPEEDS`. Played slower and faster, a speaker sounds like two more."""
    return [
        replace(utterance, speed=speed, speaker=f"{utterance.speaker} at {speed}")
        for speed in SPEEDS
        for utterance in corpus.utterances
    ]
