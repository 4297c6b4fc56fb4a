"""eSpeak NG through ctypes: text and a voice in; samples, word times and phone times out."""

import ctypes
from bisect import bisect_right
from dataclasses import dataclass
from functools import cache
from threading import Lock
from typing import Any

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval

# From eSpeak NG's speak_lib.h.
_SYNCHRONOUS, _BY_CHARACTER, _UTF8 = 2, 1, 1
_PHONEME_EVENTS, _IPA, _DONT_EXIT = 0x1, 0x2, 0x8000
_END_OF_LIST, _WORD, _PHONEME = 0, 1, 7
_SPEED, _VOLUME, _PITCH = 1, 2, 3

_lock = Lock()  # the library has one global state


@dataclass(frozen=True)
class Voice:
    name: str = "en-us"  # a language, and perhaps a variant, as in en-us+f3
    speed: int = 160  # words a minute
    pitch: int = 50  # from 0 to 99


@dataclass(frozen=True)
class Speech:
    """Times are in seconds, and pauses are the gaps between intervals."""

    samples: np.ndarray  # float32, mono
    rate: int
    words: list[Interval]
    phones: list[Interval]  # in IPA, without stress


class _Event(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int) for name in ("type", "message", "text_position", "length", "milliseconds", "sample")),
        ("user_data", ctypes.c_void_p),
        ("name", ctypes.c_char * 8),
    )


_Callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.POINTER(_Event))


@cache
def require_espeak() -> tuple[ctypes.CDLL, int]:
    """The library, and its sample rate."""
    try:
        import espeakng_loader
    except ImportError as error:
        raise UserError(
            "Synthetic speech needs eSpeak NG, which is in the `demo` extra: run `pip install espeakng-loader`."
        ) from error
    library, voices = ctypes.CDLL(espeakng_loader.get_library_path()), espeakng_loader.get_data_path()
    rate = library.espeak_Initialize(_SYNCHRONOUS, 0, voices.encode(), _PHONEME_EVENTS | _IPA | _DONT_EXIT)
    if rate <= 0:
        raise UserError(f"eSpeak NG could not read {voices}. Reinstall espeakng-loader, under a shorter path.")
    return library, rate


def _synthesise(text: str, voice: Voice) -> tuple[np.ndarray, int, list[_Event]]:
    chunks, events = [np.zeros(0, np.int16)], []

    def receive(samples: Any, count: int, reported: Any) -> int:
        if count > 0:
            chunks.append(np.ctypeslib.as_array(samples, (count,)).copy())
        for event in reported:
            if event.type == _END_OF_LIST:
                break
            events.append(_Event.from_buffer_copy(event))
        return 0

    callback, data = _Callback(receive), text.encode() + b"\0"
    with _lock:
        library, rate = require_espeak()
        if library.espeak_SetVoiceByName(voice.name.encode()):
            raise UserError(f"eSpeak NG has no voice '{voice.name}'. Try en-us or en-us+f3.")
        for parameter, value in ((_SPEED, voice.speed), (_PITCH, voice.pitch), (_VOLUME, 70)):  # louder voices clip
            library.espeak_SetParameter(parameter, value, 0)
        library.espeak_ng_SetRandSeed(ctypes.c_long(1))  # of breath and frication, which is otherwise the time
        library.espeak_SetSynthCallback(callback)
        if library.espeak_Synth(data, ctypes.c_size_t(len(data)), 0, _BY_CHARACTER, 0, _UTF8, None, None):
            raise UserError(f"eSpeak NG could not speak '{text}'.")
    return np.concatenate(chunks).astype(np.float32) / 32768, rate, events


def _phones(marks: list[tuple[str, int, int]], samples: np.ndarray) -> list[tuple[str, int, int, int]]:
    """From each mark's name, first sample and word, each phone's name, first and end samples, and word."""
    phones: list[tuple[str, int, int, int]] = []
    for (name, first, word), end in zip(marks, [*(mark[1] for mark in marks[1:]), len(samples)]):
        if end <= first or name.startswith("("):  # as "(fr)" changes the language
            continue
        if name:
            phones.append((name, first, end, word))
        elif phones and phones[-1][2] == first and samples[first:end].std() > 0.3 * samples.std():
            # Pauses have no name, but nor has the glide between two vowels, which goes to the first.
            phones[-1] = (*phones[-1][:2], end, phones[-1][3])
    return phones


def speak(text: str, voice: Voice | None = None, *, margin: float = 0.2) -> Speech:
    """Speak `text`, with `margin` seconds of silence at each end. A comma makes a pause.

    eSpeak says a few phrases, such as "of the", as one word, which then has one interval and a label with a space.
    It starts a plosive at its release, so the closure counts towards the phone before.
    """
    written = text.split()
    samples, rate, events = _synthesise(" ".join(written), voice or Voice())
    token_starts = np.cumsum([0, *(len(token) + 1 for token in written)]).tolist()
    marks, token = [], 0
    for event in events:
        if event.type == _WORD:
            token = max(token, bisect_right(token_starts, event.text_position - 1) - 1)
        elif event.type == _PHONEME:
            marks.append((event.name.decode("utf-8", "replace").lstrip("ˈˌ"), event.sample, token))
    padding, phones = round(margin * rate), []
    spans: dict[int, list[float]] = {}
    for name, first, end, token in _phones(marks, samples):
        phones.append(Interval(name, (first + padding) / rate, (end + padding) / rate))
        spans.setdefault(token, [phones[-1].start, 0.0])[1] = phones[-1].end
    words = [
        Interval(" ".join(word.strip(",.;:!?") for word in written[first:end]), *spans[first])
        for first, end in zip(spans, [*list(spans)[1:], len(written)])
    ]
    return Speech(np.pad(samples, padding), rate, words, phones)
