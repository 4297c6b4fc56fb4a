"""What audio headers promise. libsndfile reads a file that is cut short as if it were whole."""

import os
import re
import struct
from dataclasses import dataclass
from typing import BinaryIO

# Programs that write to a pipe cannot go back to fill in a size, and leave one near 2 or 4 GiB.
_UNKNOWN_SIZES = (range(0x7FFF0000, 0x80001000), range(0xFFFF0000, 0x100000000))
_LARGEST_OGG_PAGE = 65307
_OGG_END_OF_STREAM = 4


@dataclass(frozen=True)
class WavLayout:
    is_pcm16: bool
    channels: int
    rate: int
    offset: int
    size: int
    is_cut_short: bool


def wav_layout(file: BinaryIO) -> WavLayout | None:
    """Where a RIFF WAVE file keeps its samples; None for anything else."""
    length = file.seek(0, os.SEEK_END)
    file.seek(0)
    head = file.read(12)
    if head[:4] != b"RIFF" or head[8:] != b"WAVE":
        return None
    form = b""
    while len(chunk := file.read(8)) == 8 and chunk[:4].strip(b"\0"):
        size, offset = int.from_bytes(chunk[4:], "little"), file.tell()
        if chunk[:4] == b"fmt ":
            form = file.read(16)
        elif chunk[:4] == b"data" and len(form) == 16:
            code, channels, rate, _, _, bits = struct.unpack("<HHIIHH", form)
            never_closed = size == 0 and int.from_bytes(head[4:8], "little") <= offset
            if never_closed or any(size in sizes for sizes in _UNKNOWN_SIZES):
                size = length - offset
            return WavLayout(
                code == 1 and bits == 16 and channels > 0, channels, rate, offset, size, offset + size > length
            )
        file.seek(offset + size + size % 2)
    return None


def is_cut_short(file: BinaryIO) -> bool:
    """Whether an Ogg, SPHERE or AIFF file stops early. FLAC and MP3 show it when they are decoded."""
    length = file.seek(0, os.SEEK_END)
    file.seek(0)
    head = file.read(1024)
    if head.startswith(b"FORM"):
        size = int.from_bytes(head[4:8], "big")
        return size > length and not any(size in sizes for sizes in _UNKNOWN_SIZES)
    if head.startswith(b"NIST_1A") and b"shorten" not in head:
        fields = {name: int(value) for name, value in re.findall(rb"(\w+) -(?:i|s\d) (\d+)", head)}
        frame = fields.get(b"sample_n_bytes", 1) * fields.get(b"channel_count", 1)
        return 1024 + fields.get(b"sample_count", 0) * frame > length
    if head.startswith(b"OggS"):
        file.seek(max(length - _LARGEST_OGG_PAGE, 0))
        return not _ends_ogg_stream(file.read())
    return False


def _ends_ogg_stream(tail: bytes) -> bool:
    """Some encoders never flag the last page, so a whole page that ends the file also counts."""
    start = len(tail)
    while (start := tail.rfind(b"OggS\0", 0, start)) >= 0:
        if start + 27 <= len(tail):
            body = start + 27 + tail[start + 26]
            end = body + sum(tail[start + 27 : body])
            if end <= len(tail):
                return end == len(tail) or bool(tail[start + 5] & _OGG_END_OF_STREAM)
    return False
