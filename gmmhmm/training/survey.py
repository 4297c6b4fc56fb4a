"""What the headers of a sample of the audio decide, before any features are computed."""

from collections import Counter
from dataclasses import dataclass

from gmmhmm.audio.reading import SECONDS_PER_HOUR, audio_info
from gmmhmm.corpus.records import Corpus
from gmmhmm.errors import UtteranceError

_HIGHEST_RATE = 16000
_SAMPLE_SIZE = 200  # utterances, at most


@dataclass(frozen=True)
class Survey:
    """A corpus's usual sample rate and its size."""

    sample_rate: int  # the commonest, at most 16 kHz
    hours: float  # an estimate
    longest_seconds: float  # of the sample

    @classmethod
    def of(cls, corpus: Corpus) -> "Survey":
        """From utterances spread evenly through `corpus`."""
        stride = 1 + len(corpus.utterances) // _SAMPLE_SIZE
        sample = corpus.utterances[::stride]
        rates: Counter[int] = Counter()
        seconds = 0.0
        longest = 0.0
        for utterance in sample:
            try:
                info = audio_info(utterance)
            except UtteranceError:
                continue  # it is reported when its features are computed
            rates[min(info.rate, _HIGHEST_RATE)] += 1
            seconds += info.duration
            longest = max(longest, info.duration)
        mean_seconds = seconds / max(len(sample), 1)
        return cls(
            sample_rate=max(rates, key=lambda rate: rates[rate], default=_HIGHEST_RATE),
            hours=mean_seconds * len(corpus.utterances) / SECONDS_PER_HOUR,
            longest_seconds=longest,
        )
