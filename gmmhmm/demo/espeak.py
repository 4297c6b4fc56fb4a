"""The eSpeak NG library, through ctypes."""

import ctypes

import numpy as np

from gmmhmm.errors import UserError

# From eSpeak NG's speak_lib.h.
EVENT_WORD = 1
EVENT_PHONEME = 7
_EVENT_LIST_TERMINATED = 0
_AUDIO_OUTPUT_SYNCHRONOUS = 2
_INITIALIZE_PHONEME_EVENTS = 0x1
_INITIALIZE_PHONEME_IPA = 0x2
_INITIALIZE_DONT_EXIT = 0x8000
_POS_CHARACTER = 1
_CHARS_UTF8 = 1
_RATE = 1
_VOLUME = 2
_PITCH = 3

# The header has no names for these arguments and answers.
_DEFAULT_BUFFER_LENGTH = 0
_ABSOLUTE_VALUE = 0
_FROM_THE_START = 0
_TO_THE_END = 0
_CONTINUE_SYNTHESIS = 0

_UNCLIPPED_VOLUME = 70  # louder voices clip
_NOISE_SEED = 1  # of breath and frication, which is otherwise the time
_PCM16_FULL_SCALE = 32768


class Event(ctypes.Structure):
    """`espeak_EVENT`: the start of a word or a phoneme, among other things."""

    _fields_ = (
        ("type", ctypes.c_int),
        ("message", ctypes.c_int),
        ("text_position", ctypes.c_int),  # in characters, counted from 1
        ("length", ctypes.c_int),
        ("milliseconds", ctypes.c_int),
        ("sample", ctypes.c_int),
        ("user_data", ctypes.c_void_p),
        ("name", ctypes.c_char * 8),  # of a phoneme, in UTF-8
    )


_SynthCallback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.POINTER(Event))


class Espeak:
    """The library, loaded and initialised. Its state is global, so only one thread may use it at a time."""

    def __init__(self) -> None:
        try:
            import espeakng_loader
        except ImportError as error:
            raise UserError(
                "Synthetic speech needs eSpeak NG, which is in the `demo` extra: run `pip install espeakng-loader`."
            ) from error
        self._library = ctypes.CDLL(espeakng_loader.get_library_path())
        data_path = espeakng_loader.get_data_path()
        options = _INITIALIZE_PHONEME_EVENTS | _INITIALIZE_PHONEME_IPA | _INITIALIZE_DONT_EXIT
        self.sample_rate: int = self._library.espeak_Initialize(
            _AUDIO_OUTPUT_SYNCHRONOUS, _DEFAULT_BUFFER_LENGTH, data_path.encode(), options
        )
        if self.sample_rate <= 0:
            raise UserError(f"eSpeak NG could not read {data_path}. Reinstall espeakng-loader, under a shorter path.")

    def set_voice(self, name: str, *, speed: int, pitch: int) -> None:
        """Choose the voice of the next text, and restart its noise."""
        failed = self._library.espeak_SetVoiceByName(name.encode())
        if failed:
            raise UserError(f"eSpeak NG has no voice '{name}'. Try en-us or en-us+f3.")
        self._library.espeak_SetParameter(_RATE, speed, _ABSOLUTE_VALUE)
        self._library.espeak_SetParameter(_PITCH, pitch, _ABSOLUTE_VALUE)
        self._library.espeak_SetParameter(_VOLUME, _UNCLIPPED_VOLUME, _ABSOLUTE_VALUE)
        self._library.espeak_ng_SetRandSeed(ctypes.c_long(_NOISE_SEED))

    def synthesise(self, text: str) -> tuple[np.ndarray, list[Event]]:
        """The float32 samples of `text`, and the events in them."""
        chunks = [np.zeros(0, np.int16)]
        events = []

        def receive(samples: "ctypes._Pointer[ctypes.c_short]", count: int, reported: "ctypes._Pointer[Event]") -> int:
            # The library reuses both buffers, so what is kept must be copied.
            if count > 0:
                chunks.append(np.ctypeslib.as_array(samples, shape=(count,)).copy())
            index = 0
            while reported[index].type != _EVENT_LIST_TERMINATED:
                events.append(Event.from_buffer_copy(reported[index]))
                index += 1
            return _CONTINUE_SYNTHESIS

        callback = _SynthCallback(receive)  # named, so that it outlives the call that registers it
        self._library.espeak_SetSynthCallback(callback)
        data = text.encode() + b"\0"
        failed = self._library.espeak_Synth(
            data,
            ctypes.c_size_t(len(data)),
            _FROM_THE_START,
            _POS_CHARACTER,
            _TO_THE_END,
            _CHARS_UTF8,
            None,  # where to write the message's ID
            None,  # user data
        )
        if failed:
            raise UserError(f"eSpeak NG could not speak '{text}'.")
        return np.concatenate(chunks).astype(np.float32) / _PCM16_FULL_SCALE, events
