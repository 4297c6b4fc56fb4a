"""Batches of utterances, and what is kept with them from one pass to the next."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from threading import Lock
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from gmmhmm.search.compute import Compute
from gmmhmm.threads import thread_count


class _Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Value = TypeVar("Value", bound=_Sized)


class _Kept(NamedTuple):
    version: Hashable
    value: Any
    nbytes: int


@dataclass(eq=False)
class Batch:
    """Utterances that one thread or device takes at once. All are for training, or all are held out."""

    numbers: np.ndarray  # [B]: of its utterances, with each speaker's together
    held_out: bool
    compute: Compute
    kept: dict[str, _Kept] = field(default_factory=dict)  # filled by `BatchCache`


def in_waves(batches: list[Batch], compute: Compute) -> list[list[Batch]]:
    """The batches in groups that run at once: one on a device, or one for each thread of the CPU.

    Those that were too long for the device come first and together, so that they too keep every thread busy.
    """
    own = [batch for batch in batches if batch.compute == compute]
    too_long = [batch for batch in batches if batch.compute != compute]
    waves = [too_long[first : first + thread_count()] for first in range(0, len(too_long), thread_count())]
    return waves + [own[first : first + compute.workers] for first in range(0, len(own), compute.workers)]


class BatchCache:
    """Keeps graphs, posteriors and lattices with their batches, within one budget of memory for all of them.

    Nothing is evicted to make room: passes visit the batches in a cycle, so that would only trade one hit for another.
    """

    def __init__(self, max_bytes: float) -> None:
        self._max_bytes = max_bytes
        self._used_bytes = 0
        self._lock = Lock()

    def fetch(self, batch: Batch, name: str, version: Hashable, make: Callable[[], Value]) -> Value:
        """What `batch` keeps under `name` if it is of this `version`, or else `make()`, which has `nbytes`."""
        kept = batch.kept.get(name)
        if kept is not None and kept.version == version:
            return kept.value
        value = make()
        nbytes = value.nbytes
        with self._lock:
            if name in batch.kept:
                self._used_bytes -= batch.kept.pop(name).nbytes
            if self._used_bytes + nbytes <= self._max_bytes:
                batch.kept[name] = _Kept(version, value, nbytes)
                self._used_bytes += nbytes
        return value

    def reset(self) -> None:
        """Free the whole budget, once the batches that held it are gone."""
        self._used_bytes = 0
