"""Recordings that can only be read from start to end, decoded into temporary files that can be read anywhere.

The latest copies are kept, so that the segments of a long recording do not each decode it. The files have no names,
so even a killed run leaves none behind.
"""

import mmap
import os
import shutil
import tempfile
import threading
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable
from typing import BinaryIO, NamedTuple

import numpy as np

from gmmhmm.errors import UtteranceError

MAX_SECONDS = 24 * 3600  # a decoder stops here, since one damaged time stamp could otherwise fill the disk

_MAX_COPIES = 64  # each holds a file descriptor
_SHARE_OF_FREE_SPACE = 0.25
_SAMPLE = np.dtype("<f4")


class Layout(NamedTuple):
    """Of the float32 frames that a decoder has written, which run to the end of its file."""

    rate: int
    channels: int
    offset: int = 0  # of the first, in bytes


class Shape(NamedTuple):
    rate: int
    channels: int
    frames: int


Decoder = Callable[[BinaryIO], Layout]


class Copies:
    """Thread-safe. A `key` stands for a recording's bytes, and `name` is what messages call it."""

    def __init__(self) -> None:
        self._shapes: dict[Hashable, Shape] = {}
        self._samples: OrderedDict[Hashable, np.ndarray] = OrderedDict()  # the least recently used first
        self._faults: dict[Hashable, str] = {}
        self.reset_locks()

    def reset_locks(self) -> None:
        """A forked process has none of the threads that may hold them."""
        self._lock = threading.Lock()
        self._decoding: defaultdict[Hashable, threading.Lock] = defaultdict(threading.Lock)

    def shape(self, key: Hashable, decode: Decoder, name: str) -> Shape:
        """It is remembered even once the copy has gone."""
        if key not in self._shapes:
            self.samples(key, decode, name)
        return self._shapes[key]

    def samples(self, key: Hashable, decode: Decoder, name: str) -> np.ndarray:
        """Read-only float32 [frames, channels]."""
        with self._lock:
            decoding = self._decoding[key]
        with decoding:
            if key in self._faults:
                raise UtteranceError(self._faults[key])
            samples = self._samples.get(key)
            if samples is None:
                try:
                    samples, self._shapes[key] = _decoded(decode, name)
                except UtteranceError as error:
                    self._faults[key] = str(error)
                    raise
            self._keep(key, samples)
            return samples

    def _keep(self, key: Hashable, samples: np.ndarray) -> None:
        with self._lock:
            self._samples[key] = samples
            self._samples.move_to_end(key)
            room = _SHARE_OF_FREE_SPACE * shutil.disk_usage(tempfile.gettempdir()).free
            while len(self._samples) > 1 and (len(self._samples) > _MAX_COPIES or self._bytes_kept() > room):
                self._samples.popitem(last=False)

    def _bytes_kept(self) -> int:
        return sum(samples.nbytes for samples in self._samples.values())


def _decoded(decode: Decoder, name: str) -> tuple[np.ndarray, Shape]:
    with tempfile.TemporaryFile() as file:
        rate, channels, offset = decode(file)
        file.flush()
        frames = (os.fstat(file.fileno()).st_size - offset) // (channels * _SAMPLE.itemsize)
        if frames <= 0:
            raise UtteranceError(f"{name} is empty")
        if frames >= MAX_SECONDS * rate:
            raise UtteranceError(f"{name} is past the limit of {MAX_SECONDS // 3600} hours for its format; split it")
        mapped = mmap.mmap(file.fileno(), length=0, access=mmap.ACCESS_READ)
    samples = np.frombuffer(mapped, _SAMPLE, count=frames * channels, offset=offset)
    return samples.reshape(frames, channels), Shape(rate, channels, frames)


COPIES = Copies()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=COPIES.reset_locks)
