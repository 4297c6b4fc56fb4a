"""What the headers of a sample of the audio decide, before any features are computed."""

from collections import Counter
from dataclasses import dataclass, replace

from gmmhmm.audio.reading import audio_info
from gmmhmm.corpus.records import Corpus, Utterance
from gmmhmm.errors import UtteranceError

SPEEDS = (0.9, 1.1)

_HIGHEST_RATE = 16000
_SAMPLE = 200  # utterances


@dataclass(frozen=True)
class Survey:
    sample_rate: int  # the commonest, at most 16 kHz
    hours: float  # an estimate

    @classmethod
    def of(cls, corpus: Corpus) -> "Survey":
        sample, rates, seconds = corpus.utterances[:: 1 + len(corpus.utterances) // _SAMPLE], Counter[int](), 0.0
        for utterance in sample:
            try:
                info = audio_info(utterance)
            except UtteranceError:
                continue  # it is reported when its features are computed
            rates[min(info.rate, _HIGHEST_RATE)] += 1
            seconds += info.duration
        hours = seconds / max(len(sample), 1) * len(corpus.utterances) / 3600
        return cls(max(rates, key=rates.__getitem__, default=_HIGHEST_RATE), hours)


def speed_copies(corpus: Corpus) -> list[Utterance]:
    """Played slower and faster, a speaker sounds like two more."""
    return [replace(u, speed=speed, speaker=f"{u.speaker} at {speed}") for speed in SPEEDS for u in corpus.utterances]
