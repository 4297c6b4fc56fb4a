"""Batches of utterances, and what is kept with them from one pass to the next."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from threading import Lock
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gmmhmm.search.compute import Compute

Value = TypeVar("Value")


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


class BatchCache:
    """Keeps graphs, posteriors and lattices with their batches, within one budget of memory for all of them.

    Nothing is evicted to make room: passes visit the batches in a cycle, so that would only trade one hit for another.
    """

    def __init__(self, max_bytes: float) -> None:
        self._max_bytes = max_bytes
        self._used_bytes = 0
        self._lock = Lock()

    def fetch(self, batch: Batch, name: str, version: Hashable, make: Callable[[], Value]) -> Value:
        """What `batch` keeps under `name` if it is of this `version`, or else `make()`.

        Only values that have `nbytes` are kept, which leaves out the large posteriors of the dense path.
        """
        kept = batch.kept.get(name)
        if kept is not None and kept.version == version:
            return kept.value
        value = make()
        nbytes = getattr(value, "nbytes", None)
        with self._lock:
            if name in batch.kept:
                self._used_bytes -= batch.kept.pop(name).nbytes
            if nbytes is not None and self._used_bytes + nbytes <= self._max_bytes:
                batch.kept[name] = _Kept(version, value, nbytes)
                self._used_bytes += nbytes
        return value

    def reset(self) -> None:
        """Free the whole budget, once the batches that held it are gone."""
        self._used_bytes = 0
