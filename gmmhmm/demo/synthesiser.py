"""Speech from eSpeak NG: text and a voice in; samples, word times and phone times out."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from threading import Lock
from typing import NamedTuple

import numpy as np

from gmmhmm.demo.espeak import EVENT_PHONEME, EVENT_WORD, Espeak, Event
from gmmhmm.formats.intervals import Interval

_STRESS_MARKS = "ˈˌ"
_PUNCTUATION = ",.;:!?"
# A stretch with no name is a pause, unless its amplitude is above this share of the whole utterance's.
_MAX_PAUSE_AMPLITUDE = 0.3

_lock = Lock()  # the library has one global state


@dataclass(frozen=True)
class Voice:
    """Who speaks, and how.

    Attributes:
        name: one of eSpeak NG's languages, and perhaps a variant, as in `en-us+f3`.
        speed: words a minute.
        pitch: from 0 to 99.
    """

    name: str = "en-us"
    speed: int = 160
    pitch: int = 50


@dataclass(frozen=True)
class Speech:
    """Synthetic speech with its true times. They are in seconds, and pauses are the gaps between intervals.

    Attributes:
        samples: float32 [samples], mono, from -1 to 1.
        rate: the sample rate, in hertz.
        words: each word's `label`, `start` and `end`. The label is as written, less the punctuation around it.
        phones: the same for each phone, in IPA without stress marks.
    """

    samples: np.ndarray
    rate: int
    words: list[Interval]
    phones: list[Interval]


class _PhoneStart(NamedTuple):
    name: str  # empty for a pause
    sample: int
    word_index: int


class _Phone(NamedTuple):
    name: str
    start: int  # in samples
    end: int
    word_index: int


@cache
def require_espeak() -> Espeak:
    """The process's one eSpeak NG. Raises `UserError` if it is not installed."""
    return Espeak()


def speak(text: str, voice: Voice | None = None, *, margin: float = 0.2) -> Speech:
    """Speak a text with eSpeak NG, which is in the `demo` extra. Threads may call this, and take turns.

    eSpeak says a few phrases, such as "of the", as one word, which then has one interval and a label with a space.
    It starts a plosive at its release, so the closure counts towards the phone before.

    Args:
        text: words with white space between them. A comma makes a pause.
        voice: the default is `Voice()`, in American English.
        margin: seconds of silence to add at each end.

    Returns:
        The samples, at eSpeak's own rate, with the times of the words and phones in them.

    Raises:
        UserError: if eSpeak NG is not installed, has no such voice or cannot speak the text.
    """
    voice = voice or Voice()
    written_words = text.split()
    with _lock:
        espeak = require_espeak()
        espeak.set_voice(voice.name, speed=voice.speed, pitch=voice.pitch)
        samples, events = espeak.synthesise(" ".join(written_words))

    rate = espeak.sample_rate
    padding = round(margin * rate)
    phones = _phones(_phone_starts(events, written_words), samples)
    intervals = [Interval(phone.name, (phone.start + padding) / rate, (phone.end + padding) / rate) for phone in phones]
    return Speech(
        samples=np.pad(samples, padding),
        rate=rate,
        words=_word_intervals(written_words, phones, intervals),
        phones=intervals,
    )


def _phone_starts(events: list[Event], written_words: list[str]) -> list[_PhoneStart]:
    """Where each phone or pause starts, and the written word that it belongs to.

    The words of "go to bed" have the offsets 0, 3 and 6, so an event at character 4, counted from 1, is in word 1.
    """
    word_offsets = list(accumulate((len(word) + 1 for word in written_words), initial=0))
    starts = []
    word_index = 0
    for event in events:
        if event.type == EVENT_WORD:
            word_at_event = bisect_right(word_offsets, event.text_position - 1) - 1
            word_index = max(word_index, word_at_event)
        elif event.type == EVENT_PHONEME:
            name = event.name.decode("utf-8", errors="replace").lstrip(_STRESS_MARKS)
            starts.append(_PhoneStart(name, event.sample, word_index))
    return starts


def _phones(starts: list[_PhoneStart], samples: np.ndarray) -> list[_Phone]:
    """The phones without the pauses. Each ends where the next phone or pause starts."""
    ends = [following.sample for following in starts[1:]] + [len(samples)]
    phones: list[_Phone] = []
    for (name, start, word_index), end in zip(starts, ends):
        is_language_switch = name.startswith("(")  # such as "(fr)"
        if is_language_switch or end <= start:
            continue
        if name:
            phones.append(_Phone(name, start, end, word_index))
            continue
        # Pauses have no name, but nor has the glide between two vowels, which goes to the first.
        follows_phone = bool(phones) and phones[-1].end == start
        if follows_phone and samples[start:end].std() > _MAX_PAUSE_AMPLITUDE * samples.std():
            phones[-1] = phones[-1]._replace(end=end)
    return phones


def _word_intervals(written_words: list[str], phones: list[_Phone], phone_intervals: list[Interval]) -> list[Interval]:
    """An interval for each word that has phones. A written word with none joins the label of the one before."""
    intervals_by_word: dict[int, list[Interval]] = {}
    for phone, interval in zip(phones, phone_intervals):
        intervals_by_word.setdefault(phone.word_index, []).append(interval)

    word_indices = list(intervals_by_word)
    next_indices = [*word_indices[1:], len(written_words)]
    words = []
    for index, next_index in zip(word_indices, next_indices):
        label = " ".join(word.strip(_PUNCTUATION) for word in written_words[index:next_index])
        intervals = intervals_by_word[index]
        words.append(Interval(label, start=intervals[0].start, end=intervals[-1].end))
    return words
