"""What audio headers promise. Decoders read a file that is cut short as if it were whole."""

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
_WAV_MPEG = (0x50, 0x55)
_CHUNK_NAME = re.compile(rb"[\w ]{4}")
_TAG_STARTS = (b"ID3", b"TAG", b"APETAGEX", b"LIST")  # which taggers append with no regard for chunks
_MOST_JUNK_BYTES = 1024  # after a WAV file's samples; more than this are samples too

_MP4_FIRST_BOXES = (b"ftyp", b"moov", b"mdat", b"wide")
_MATROSKA_START = b"\x1a\x45\xdf\xa3"
_MATROSKA_SEGMENT = b"\x18\x53\x80\x67"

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
    is_mpeg: bool
    channels: int
    rate: int
    offset: int  # of the first sample, in bytes
    size: int  # of all the samples, in bytes
    is_cut_short: bool
    is_understated: bool  # the header gives less than `size`
    next_file: int | None  # where another WAV file starts, if one was joined to this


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

    # A recorder that dies leaves the size that it last wrote, which may be 0, and sizes wrap at 4 GiB.
    never_closed = size == 0 and riff_size <= offset
    is_understated = never_closed or _holds_samples(file, offset + size, file_size)
    if is_understated or _is_unknown(size):
        size = file_size - offset
    riff_end = _CHUNK_HEADER_BYTES + riff_size
    file.seek(riff_end)
    is_joined = riff_end >= offset + size and file.read(4) == b"RIFF"
    format_code, channels, rate, _, _, bits = _WAV_FORMAT.unpack(format_chunk)
    return WavLayout(
        is_pcm16=format_code == _WAV_PCM and bits == 16 and channels > 0,
        is_mpeg=format_code in _WAV_MPEG,
        channels=channels,
        rate=rate,
        offset=offset,
        size=size,
        is_cut_short=offset + size > file_size,
        is_understated=is_understated,
        next_file=riff_end if is_joined else None,
    )


def _holds_samples(file: BinaryIO, position: int, file_size: int) -> bool:
    """Whether what a WAV file has from `position` on is neither chunks nor tags."""
    if file_size - position <= _MOST_JUNK_BYTES:
        return False
    for start in (position, position + position % 2):  # not every writer pads a chunk to an even size
        file.seek(start)
        header = file.read(_CHUNK_HEADER_BYTES)
        fits = start + int.from_bytes(header[4:], "little") <= file_size
        if header.startswith((b"RIFF", *_TAG_STARTS)) or (_CHUNK_NAME.match(header) and fits):
            return False
    return True


def is_cut_short(file: BinaryIO) -> bool:
    """Whether a file stops before the size that it states. FLAC and MP3 show it only in their frames."""
    if wav := wav_layout(file):
        return wav.is_cut_short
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
    if head[4:8] in _MP4_FIRST_BOXES:
        return _is_cut_short_mp4(file, file_size)
    return head.startswith(_MATROSKA_START) and _matroska_size(head) > file_size


def is_media(head: bytes) -> bool:
    """Whether a file's first bytes are those of MP4 or Matroska, which include M4A, MOV and WebM."""
    return head[4:8] in _MP4_FIRST_BOXES or head.startswith(_MATROSKA_START)


def is_shorten_sphere(head: bytes) -> bool:
    """Whether a file's first bytes are those of SPHERE compressed with shorten, which libsndfile cannot decode."""
    return head.startswith(b"NIST_1A") and b"shorten" in head


def _is_unknown(size: int) -> bool:
    return any(size in sizes for sizes in _UNKNOWN_SIZES)


def _is_cut_short_mp4(file: BinaryIO, file_size: int) -> bool:
    """The file is a row of boxes, each with its size and name. A size of 1 is followed by a longer one."""
    position = 0
    while position < file_size:
        file.seek(position)
        header = file.read(16)
        size = int.from_bytes(header[:4], "big")
        if size == 1:
            size = int.from_bytes(header[8:], "big")
        if position + size > file_size:
            return header[4:8] in (b"mdat", b"moov", b"moof")  # phones append data of their own, which is no box
        if size < _CHUNK_HEADER_BYTES:  # 0 stands for the rest of the file
            break
        position += size
    return False


def _matroska_size(head: bytes) -> int:
    """Where the file's one segment ends, or 0 if it was written live and does not say.

    The leading zeros of a size count its further bytes: `0x82` and `0x40 0x02` are both 2. All ones mean unknown.
    """
    _, _, rest = head.partition(_MATROSKA_SEGMENT)
    if not rest:
        return 0
    width = 9 - rest[0].bit_length()
    unknown = 2 ** (7 * width) - 1
    size = int.from_bytes(rest[:width], "big") & unknown
    return 0 if size == unknown else len(head) - len(rest) + width + size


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
