"""The frames of an MP3 file, counted one by one.

libsndfile stops at the length that the file's first frame states, or else at one that it guesses from that frame's
size. Either is too short for files that were joined end to end, and the guess often is if the bit rate varies.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from gmmhmm.audio.containers import is_media

_HEADER_BYTES = 4
_FRAMES_TO_TRUST = 3  # in a row; other data holds something like a single header every few kilobytes

# By a header's version bits: MPEG 1, 2 and 2.5.
_MPEG_1 = 3
_RATES = {_MPEG_1: (44100, 48000, 32000), 2: (22050, 24000, 16000), 0: (11025, 12000, 8000)}
# In kb/s, by a header's layer bits. Layer I, and the free bit rate of index 0, are left to libsndfile.
_LAYER_2 = 2
_LAYER_3 = 1
_MPEG_1_BIT_RATES = {
    _LAYER_2: (0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 0),
    _LAYER_3: (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),
}
_MPEG_2_BIT_RATES = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
_MONO = 3

# An ID3 header ends with the size of the tag that follows, in four bytes of seven bits each.
_ID3_HEADER_BYTES = 10
_ID3_SIZE_SHIFTS = (21, 14, 7, 0)

# A length tag fills a frame: its name, four bytes of flags, then the counts of frames and of bytes that they announce.
_TAG_NAME = re.compile(rb"Xing|Info")
_TAG_REACH = 44  # bytes from the start of the frame
_COUNTS_FRAMES = 1
_COUNTS_BYTES = 2


class Form(NamedTuple):
    """What one decoder needs to be the same in all frames."""

    rate: int
    is_mono: bool
    layer: int
    samples: int  # of each channel, in a frame


class _Header(NamedTuple):
    form: Form
    size: int  # of the whole frame, in bytes


@dataclass
class Run:
    """Successive frames of one form."""

    form: Form
    spans: list[slice]  # of the file's bytes; tags and junk lie between them
    frames: int  # with the first, even if it holds a length tag
    stated_frames: int | None  # by such a tag, which does not count itself
    has_spare_tags: bool = False  # which `spans` leave out, since they would be decoded as silence

    @property
    def samples(self) -> int:
        return self.frames * self.form.samples

    @property
    def is_plain(self) -> bool:
        """Whether nothing lies between its frames, and any length tag is right."""
        return len(self.spans) == 1 and not self.has_spare_tags and self.stated_frames in (None, self.frames - 1)

    @property
    def is_cut_short(self) -> bool:
        return self.stated_frames is not None and self.frames < self.stated_frames


def may_be_mp3(head: bytes, suffix: str) -> bool:
    """For a file that is not WAV. One that was cut from a broadcast may start anywhere, so its name counts too."""
    is_other_format = head.startswith((b"OggS", b"fLaC")) or is_media(head)
    has_header = head.startswith(b"ID3") or _parse_header(head[:_HEADER_BYTES]) is not None
    return has_header or (suffix.lower() == ".mp3" and not is_other_format)


def find_runs(data: bytes) -> list[Run]:
    """All the frames of a file. There are none if it is not MP3."""
    runs: list[Run] = []
    position = _next_frame(data, 0)
    while position is not None:
        headers = list(_headers_in_a_row(data, position))
        end = position + sum(header.size for header in headers)
        if not runs or runs[-1].form != headers[0].form:
            runs.append(Run(headers[0].form, spans=[], frames=0, stated_frames=_stated_frames(data, position)))
        run = runs[-1]
        if _tag_flags_at(data, position) is not None and (run.spans or run.stated_frames is None):
            run.has_spare_tags = True
            position += headers.pop(0).size
        run.spans.append(slice(position, end))
        run.frames += len(headers)
        position = _next_frame(data, end)
    return runs


def as_whole_file(run: Run, data: bytes) -> bytes:
    """The run as a file that libsndfile reads at least to its last frame."""
    frames = bytearray().join(data[span] for span in run.spans)
    flags_at = _tag_flags_at(frames, 0)
    if flags_at is not None and run.stated_frames is not None:
        frames[flags_at + 4 : flags_at + 8] = (run.frames - 1).to_bytes(4, "big")
        if frames[flags_at + 3] & _COUNTS_BYTES:
            frames[flags_at + 8 : flags_at + 12] = len(frames).to_bytes(4, "big")
        return bytes(frames)
    # The guess is the file's size over that of its first frame, so zeros at the end raise it.
    first = next(_headers_in_a_row(data, run.spans[0].start))
    return bytes(frames).ljust((run.frames + 1) * (first.size + 1), b"\0")


def _next_frame(data: bytes, position: int) -> int | None:
    """Where frames start again, at or after `position`."""
    while position < len(data):
        if data.startswith(b"ID3", position):  # which may hold a picture, and so any bytes
            size_bytes = data[position + _ID3_HEADER_BYTES - len(_ID3_SIZE_SHIFTS) : position + _ID3_HEADER_BYTES]
            position += _ID3_HEADER_BYTES + sum(byte << shift for byte, shift in zip(size_bytes, _ID3_SIZE_SHIFTS))
            continue
        position = data.find(b"\xff", position)
        if position < 0:
            break
        if len(list(zip(range(_FRAMES_TO_TRUST), _headers_in_a_row(data, position)))) == _FRAMES_TO_TRUST:
            return position
        position += 1
    return None


def _headers_in_a_row(data: bytes, position: int) -> Iterator[_Header]:
    """Those of the whole frames that follow one another from `position`, up to another form or a length tag."""
    first = header = _parse_header(data[position : position + _HEADER_BYTES])
    while first and header and header.form == first.form and position + header.size <= len(data):
        yield header
        position += header.size
        if _tag_flags_at(data, position) is not None:
            return
        header = _parse_header(data[position : position + _HEADER_BYTES])


@lru_cache(maxsize=1024)
def _parse_header(header: bytes) -> _Header | None:
    """Its bits are `11111111 111vvll. bbbbrrp. mm......`: version, layer, bit rate, sample rate, padding and mode."""
    if len(header) < _HEADER_BYTES or header[0] != 0xFF or header[1] < 0xE0:
        return None
    version = header[1] >> 3 & 3
    layer = header[1] >> 1 & 3
    rate_index = header[2] >> 2 & 3
    if version not in _RATES or layer not in _MPEG_1_BIT_RATES or rate_index == 3:
        return None
    bit_rates = _MPEG_1_BIT_RATES[layer] if version == _MPEG_1 else _MPEG_2_BIT_RATES
    bytes_per_second = bit_rates[header[2] >> 4] * 1000 // 8
    if not bytes_per_second:
        return None
    rate = _RATES[version][rate_index]
    samples = 576 if layer == _LAYER_3 and version != _MPEG_1 else 1152
    padding = header[2] >> 1 & 1
    form = Form(rate=rate, is_mono=header[3] >> 6 == _MONO, layer=layer, samples=samples)
    return _Header(form, size=samples * bytes_per_second // rate + padding)


def _tag_flags_at(data: bytes | bytearray, frame_start: int) -> int | None:
    name = _TAG_NAME.search(data, frame_start, frame_start + _TAG_REACH)
    return name.end() if name else None


def _stated_frames(data: bytes, frame_start: int) -> int | None:
    flags_at = _tag_flags_at(data, frame_start)
    if flags_at is None or not data[flags_at + 3] & _COUNTS_FRAMES:
        return None
    return int.from_bytes(data[flags_at + 4 : flags_at + 8], "big")
