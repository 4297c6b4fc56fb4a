"""Sound as printable text, a character to a sample. `assets/sound.js` reads it back.

A page that is opened from disk may load scripts, but may not read the samples of an audio file. So it gets a copy of
them in string literals. Each block of samples is pre-emphasised, and scaled to its own peak. The rounding noise then
lies evenly under a spectrogram, and is as faint in a whisper as in a shout.
"""

import math
from typing import Any

import numpy as np

from gmmhmm.kernels.compilation import f32, inline, lean_kernel

BLOCK_SAMPLES = 64
BLOCK_BYTES = 1 + BLOCK_SAMPLES  # its gain comes first

_PRE_EMPHASIS = f32(0.9)
_LOUDEST = f32(2)  # no pre-emphasised sample is beyond this
_GAINS_PER_DOUBLING = 4

# The digits 0 to 90 are the characters from "#" to "~", without the backslash.
_FIRST_CHARACTER = ord("#")
_BACKSLASH = ord("\\")
_LAST_DIGIT = 90
_ZERO = _LAST_DIGIT // 2  # the digit of a sample of 0
_SCALES = f32(_ZERO / _LOUDEST * 2 ** (np.arange(_LAST_DIGIT + 1) / _GAINS_PER_DOUBLING))  # by gain

SILENCE = bytes([_FIRST_CHARACTER + _ZERO])  # a text of nothing else is silent

_int32: Any = np.int32  # as `f32`; wider numbers would halve the speed


def block_count(samples: int) -> int:
    """The last block is filled up with silence."""
    return math.ceil(samples / BLOCK_SAMPLES)


def sound_text(samples: np.ndarray) -> bytes:
    """`samples` are float32, from -1 to 1."""
    text = np.empty((block_count(len(samples)), BLOCK_BYTES), np.uint8)
    _encode(samples, np.empty(BLOCK_SAMPLES, np.float32), text)
    return text.tobytes()


@inline
def _character(digit: int) -> int:
    code = _FIRST_CHARACTER + digit
    return code + (code >= _BACKSLASH)


@lean_kernel
def _encode(samples: np.ndarray, emphasised: np.ndarray, text: np.ndarray) -> None:
    """`emphasised` is scratch space for one block."""
    previous = f32(0)
    for number in range(len(text)):
        block = samples[number * BLOCK_SAMPLES : (number + 1) * BLOCK_SAMPLES]
        emphasised[len(block) :] = 0
        emphasised[0] = block[0] - _PRE_EMPHASIS * previous
        for place in range(len(block) - 1):
            emphasised[place + 1] = block[place + 1] - _PRE_EMPHASIS * block[place]
        previous = block[-1]

        gain = int(min(_GAINS_PER_DOUBLING * math.log2(_LOUDEST / _peak(emphasised)), _LAST_DIGIT))
        scale = _SCALES[gain]
        row = text[number]
        row[0] = _character(gain)
        for place in range(len(emphasised)):
            row[place + 1] = _character(_int32(emphasised[place] * scale + f32(_ZERO + 0.5)))


@inline
def _peak(samples: np.ndarray) -> float:
    """Without its sign, a float sorts as its bits do. The greatest of those is found many at a time."""
    greatest = _int32(0)
    for place in range(len(samples)):
        greatest = _int32(max(greatest, f32(abs(samples[place])).view(np.int32)))
    return _int32(greatest).view(np.float32)
