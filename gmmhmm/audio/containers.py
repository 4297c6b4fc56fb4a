"""What audio headers promise. libsndfile reads a file that is cut short as if it were whole."""

import os
import re
import struct
from dataclasses import dataclass
from typing import BinaryIO

HEAD_BYTES = 1024  # enough to tell any format, and the whole of a SPHERE header

# Programs that write to a pipe cannot go back to fill in a size, and leave one near 2 or 4 GiB.
_UNKNOWN_SIZES = (range(0x7FFF0000, 0x80001000), range(0xFFFF0000, 0x100000000))

_RIFF_HEADER_BYTES = 12  # "RIFF", the size of the rest, "WAVE"
_CHUNK_HEADER_BYTES = 8  # a name and a size
# Format code, channels, sample rate, bytes a second, bytes a frame, bits a sample.
_WAV_FORMAT = struct.Struct("<HHIIHH")
_WAV_PCM = 1

_SPHERE_HEADER_BYTES = 1024
_SPHERE_NUMERIC_FIELD = re.compile(rb"(\w+) -(?:i|s\d) (\d+)")  # as in `sample_count -i 16000`

# An Ogg page is a header, a table with a byte for the size of each segment, and the segments.
_OGG_PAGE_START = b"OggS\0"
_OGG_HEADER_BYTES = 27
_OGG_FLAGS_OFFSET = 5
_OGG_SEGMENT_COUNT_OFFSET = 26
_OGG_END_OF_STREAM = 0x4
_LARGEST_OGG_PAGE = 65307


@dataclass(frozen=True)
class WavLayout:
    """The form of a WAV file's samples, and where they lie."""

    is_pcm16: bool
    channels: int
    rate: int
    offset: int  # of the first sample, in bytes
    size: int  # of all the samples, in bytes
    is_cut_short: bool


def wav_layout(file: BinaryIO) -> WavLayout | None:
    """Where a RIFF WAVE file keeps its samples; None for anything else."""
    file_size = file.seek(0, os.SEEK_END)
    file.seek(0)
    header = file.read(_RIFF_HEADER_BYTES)
    if header[:4] != b"RIFF" or header[8:] != b"WAVE":
        return None
    riff_size = int.from_bytes(header[4:8], "little")

    format_chunk = b""
    while True:
        chunk_header = file.read(_CHUNK_HEADER_BYTES)
        name = chunk_header[:4]
        if len(chunk_header) < _CHUNK_HEADER_BYTES or not name.strip(b"\0"):
            return None
        size = int.from_bytes(chunk_header[4:], "little")
        offset = file.tell()
        if name == b"fmt ":
            format_chunk = file.read(_WAV_FORMAT.size)
        elif name == b"data" and len(format_chunk) == _WAV_FORMAT.size:
            break
        file.seek(offset + size + size % 2)  # chunks are padded to an even size

    never_closed = size == 0 and riff_size <= offset
    if never_closed or _is_unknown(size):
        size = file_size - offset
    format_code, channels, rate, _, _, bits = _WAV_FORMAT.unpack(format_chunk)
    return WavLayout(
        is_pcm16=format_code == _WAV_PCM and bits == 16 and channels > 0,
        channels=channels,
        rate=rate,
        offset=offset,
        size=size,
        is_cut_short=offset + size > file_size,
    )


def is_cut_short(file: BinaryIO) -> bool:
    """Whether an Ogg, SPHERE or AIFF file stops early. FLAC and MP3 show it when they are decoded."""
    file_size = file.seek(0, os.SEEK_END)
    file.seek(0)
    head = file.read(HEAD_BYTES)
    if head.startswith(b"FORM"):  # AIFF
        size = int.from_bytes(head[4:8], "big")
        return size > file_size and not _is_unknown(size)
    if head.startswith(b"NIST_1A") and not is_shorten_sphere(head):
        return _sphere_size(head) > file_size
    if head.startswith(b"OggS"):
        file.seek(max(file_size - _LARGEST_OGG_PAGE, 0))
        return not _ends_ogg_stream(file.read())
    return False


def is_shorten_sphere(head: bytes) -> bool:
    """Whether a file's first bytes are those of SPHERE compressed with shorten, which libsndfile cannot decode."""
    return head.startswith(b"NIST_1A") and b"shorten" in head


def _is_unknown(size: int) -> bool:
    return any(size in sizes for sizes in _UNKNOWN_SIZES)


def _sphere_size(header: bytes) -> int:
    """How many bytes a SPHERE file with this header should have."""
    fields = {name: int(value) for name, value in _SPHERE_NUMERIC_FIELD.findall(header)}
    frame_bytes = fields.get(b"sample_n_bytes", 1) * fields.get(b"channel_count", 1)
    return _SPHERE_HEADER_BYTES + fields.get(b"sample_count", 0) * frame_bytes


def _ends_ogg_stream(tail: bytes) -> bool:
    """Whether the last whole page in `tail` is the stream's last.

    Some encoders never flag the last page, so a whole page that ends the file also counts.
    """
    page_start = len(tail)
    while True:
        page_start = tail.rfind(_OGG_PAGE_START, 0, page_start)
        if page_start < 0:
            return False
        table_start = page_start + _OGG_HEADER_BYTES
        if table_start > len(tail):
            continue
        table_end = table_start + tail[page_start + _OGG_SEGMENT_COUNT_OFFSET]
        page_end = table_end + sum(tail[table_start:table_end])
        if page_end <= len(tail):
            is_flagged = bool(tail[page_start + _OGG_FLAGS_OFFSET] & _OGG_END_OF_STREAM)
            return is_flagged or page_end == len(tail)
