"""What an aligner finds in one recording."""

from dataclasses import dataclass
from typing import Literal

from gmmhmm.formats.intervals import Segment

Fault = Literal["untranscribed", "unspoken", "mismatched"]

# Reasons to skip an utterance.
NO_WORDS = "the transcript has no words"
NO_PATH = "no path through its transcript was found, even with a wide beam; check that they match"


@dataclass(frozen=True)
class Flag:
    """A place where the audio and the transcript disagree.

    Attributes:
        kind: `untranscribed` for speech that the transcript lacks, `unspoken` for words that the audio lacks, and
            `mismatched` where they have different words.
        start, end: Seconds from the start of the utterance.
        text: The words of the transcript that it concerns, if any.
    """

    kind: Fault
    start: float
    end: float
    text: str


@dataclass(frozen=True)
class Alignment:
    """When each word and phone was spoken. Pauses are the gaps between segments.

    Attributes:
        words: In order, as they were written. Words that were not found are in `flags`.
        phones: In order.
        duration: Of the audio, in seconds.
        confidence: Of the whole utterance, from 0 to 1.
        flags: Where the audio and the transcript disagree.
        unknown_words: Words that the lexicon lacks, which were aligned as spoken noise.
        adapted: Whether the model was adapted to the speaker.
        sample_rate: Of the audio as it was given.
    """

    words: list[Segment]
    phones: list[Segment]
    duration: float
    confidence: float
    flags: list[Flag]
    unknown_words: list[str]
    adapted: bool
    sample_rate: int
