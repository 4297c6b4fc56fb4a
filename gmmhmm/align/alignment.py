"""What an aligner finds in one recording."""

from dataclasses import dataclass
from typing import Literal

from gmmhmm.formats.intervals import Segment
from gmmhmm.text.tokens import LeftOut

Fault = Literal["untranscribed", "unspoken", "mismatched"]

# Reasons to skip an utterance.
NO_WORDS = "the transcript has no words"
NOTHING_SPOKEN = f"{NO_WORDS} but comments, labels or the like, and the audio has none of those"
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
class Turn:
    """Words in a row that a transcript's labels give to one speaker.

    Attributes:
        speaker: The label, or None for words that have none.
        start, end: Of the first word and the last, in seconds.
    """

    speaker: str | None
    start: float
    end: float


@dataclass(frozen=True)
class SpokenAs:
    """What the audio chose for one written word.

    Attributes:
        written: As in `words`.
        spoken: Words or phones, with spaces between them.
        start: Of the word, in seconds.
    """

    written: str
    spoken: str
    start: float


@dataclass(frozen=True)
class Alignment:
    """When each word and phone was spoken. Pauses are the gaps between segments.

    Attributes:
        words: In order, as they were written. Words that were not found are in `flags`.
        phones: In order.
        duration: Of the audio, in seconds.
        confidence: Of the whole utterance, from 0 to 1.
        flags: Where the audio and the transcript disagree.
        unknown_words: What was aligned as spoken noise: words with no pronunciation, and comments that had a sound.
        adapted: Whether the model was adapted to the speaker.
        sample_rate: Of the audio as it was given.
        turns: In order, if the transcript has speaker labels.
        left_out: The labels, time stamps, comments and symbols that were not taken as speech.
        readings: The words that each number, symbol or abbreviation stood for.
        guesses: The phones of each word whose pronunciation was guessed.
    """

    words: list[Segment]
    phones: list[Segment]
    duration: float
    confidence: float
    flags: list[Flag]
    unknown_words: list[str]
    adapted: bool
    sample_rate: int
    turns: tuple[Turn, ...] = ()
    left_out: tuple[LeftOut, ...] = ()
    readings: tuple[SpokenAs, ...] = ()
    guesses: tuple[SpokenAs, ...] = ()
