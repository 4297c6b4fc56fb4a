"""Files that libsndfile would not read to their end, taken apart into files that it does.

Such a file is several that were joined end to end, or has a header that understates its length.
"""

import io
import os
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import BinaryIO, NamedTuple

import numpy as np
import soundfile

from gmmhmm.audio import mp3
from gmmhmm.audio.containers import is_cut_short, wav_layout
from gmmhmm.audio.copies import Layout
from gmmhmm.audio.faults import cut_short_error
from gmmhmm.audio.mixing import mixed
from gmmhmm.audio.resample import resample

_BLOCK_FRAMES = 1 << 16

# The first page of an Ogg stream: the version, the flag that says so, and a position of 0.
_OGG_STREAM_START = re.compile(rb"OggS\0\x02\0{8}")

# FLAC starts with a block of 34 bytes, which has the size of a frame and, in 36 bits, the count of samples.
_FLAC_START = re.compile(rb"fLaC[\0\x80]\0\0\x22")
_FLAC_BLOCK_SIZE = slice(10, 12)
_FLAC_COUNT = slice(21, 26)
_FLAC_COUNT_MASK = 2**36 - 1
# A frame's header: a sync code, two bytes of its form, its number as in UTF-8, up to four more bytes, and a CRC-8.
_FLAC_FRAME = re.compile(rb"\xff\xf8(?=..([\0-\x7f]|[\xc0-\xfd][\x80-\xbf]{1,5}))", re.DOTALL)
_FLAC_TAIL_BYTES = 1 << 15
_CRC8_POLYNOMIAL = 0x107


class Part(NamedTuple):
    """A file of its own."""

    data: bytes
    frames: int | None = None  # after which not to read on


class SequentialSoundFile(soundfile.SoundFile):
    def seekable(self) -> bool:
        """soundfile would seek after every read, which is slow for Ogg and leaves clicks in MP3."""
        return False


def decode_parts(parts: list[Part], name: str, out: BinaryIO) -> Layout:
    """Write one after another, at the rate of the first. A part of another form is mixed down to fill all channels."""
    if not parts or is_cut_short(io.BytesIO(parts[-1].data)):
        raise cut_short_error(name)
    forms = [soundfile.info(io.BytesIO(part.data)) for part in parts]
    layout = Layout(rate=forms[0].samplerate, channels=max(form.channels for form in forms))
    for part, form in zip(parts, forms):
        blocks = _blocks(part)
        if (form.samplerate, form.channels) != (layout.rate, layout.channels):
            blocks = _converted(blocks, form.samplerate, layout)
        for block in blocks:
            out.write(block.tobytes())
    return layout


def _blocks(part: Part) -> Iterator[np.ndarray]:
    with SequentialSoundFile(io.BytesIO(part.data)) as sound:
        remaining = part.frames or sound.frames
        while len(block := sound.read(min(remaining, _BLOCK_FRAMES), dtype="float32", always_2d=True)):
            remaining -= len(block)
            yield block


def _converted(blocks: Iterator[np.ndarray], rate: int, layout: Layout) -> Iterator[np.ndarray]:
    means = (mixed(block) for block in blocks)
    for block in means if rate == layout.rate else resample(means, rate, layout.rate):
        yield np.repeat(block, layout.channels)


def mp3_parts(data: bytes) -> Iterator[Part]:
    for run in mp3.find_runs(data):
        yield Part(mp3.as_whole_file(run, data), run.samples)


def wav_parts(data: bytes) -> Iterator[Part]:
    """Each with the true size of its samples in its header."""
    while layout := wav_layout(io.BytesIO(data)):
        size = min(layout.size, 0xFFFFFFFF).to_bytes(4, "little")
        yield Part(data[: layout.offset - len(size)] + size + data[layout.offset : layout.offset + layout.size])
        data = data[layout.next_file :] if layout.next_file else b""


def ogg_parts(data: bytes) -> Iterator[Part]:
    return map(Part, _split_at(_ogg_starts(data), data))


def is_chained_ogg(data: bytes) -> bool:
    return len(_ogg_starts(data)) > 1


def _ogg_starts(data: bytes) -> list[int]:
    """Streams whose first pages come in a row are played together, as sound and pictures are."""
    starts = [match.start() for match in _OGG_STREAM_START.finditer(data)]
    return [start for start in starts if data.rfind(b"OggS", 0, start) not in starts]


def flac_parts(data: bytes) -> Iterator[Part]:
    """Each with 0 for its count of samples, which means that it is unknown."""
    for part in _split_at([match.start() for match in _FLAC_START.finditer(data)], data):
        other_bits = int.from_bytes(part[_FLAC_COUNT], "big") & ~_FLAC_COUNT_MASK
        yield Part(part[: _FLAC_COUNT.start] + other_bits.to_bytes(5, "big") + part[_FLAC_COUNT.stop :])


def is_understated_flac(file: BinaryIO, head: bytes) -> bool:
    """Whether a FLAC file states no count of samples, or ends with a frame that lies beyond that count."""
    stated = int.from_bytes(head[_FLAC_COUNT], "big") & _FLAC_COUNT_MASK
    block_size = int.from_bytes(head[_FLAC_BLOCK_SIZE], "big")
    file.seek(max(file.seek(0, os.SEEK_END) - _FLAC_TAIL_BYTES, 0))
    numbers = list(_flac_frame_numbers(file.read()))
    return not stated or (bool(numbers) and numbers[-1] * block_size >= stated)


def _flac_frame_numbers(data: bytes) -> Iterator[int]:
    for match in _FLAC_FRAME.finditer(data):
        first, *rest = match[1]
        crc_ends = range(match.end(1) + 1, match.end(1) + 6)
        if any(_crc8(data[match.start() : end]) == 0 for end in crc_ends):
            number = first & (0x3F >> len(rest) if rest else 0x7F)
            for byte in rest:
                number = number << 6 | byte & 0x3F
            yield number


def _crc8(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc << 1 ^ (_CRC8_POLYNOMIAL if crc & 0x80 else 0)
    return crc


def _split_at(starts: list[int], data: bytes) -> Iterator[bytes]:
    for first, end in pairwise([*starts, len(data)]):
        yield data[first:end]
