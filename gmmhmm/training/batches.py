"""Batches of utterances, and what is kept with them from one pass to the next."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from threading import Lock
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from gmmhmm.search.compute import Compute
from gmmhmm.threads import streaming_map


class _Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Value = TypeVar("Value", bound=_Sized)
Result = TypeVar("Result")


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
    recurs: bool = True  # in later passes; or else nothing is worth keeping with it
    kept: dict[str, _Kept] = field(default_factory=dict)  # filled by `BatchCache`


def map_batches(function: Callable[[Batch], Result], batches: list[Batch]) -> Iterator[tuple[Batch, Result]]:
    """Each batch with its result, in an order that does not depend on which thread ends first.

    Those for the CPU's beam come first, and share its threads. A device then takes its own one at a time.
    """
    banded = [batch for batch in batches if not batch.compute.dense]
    yield from zip(banded, streaming_map(function, banded))
    yield from ((batch, function(batch)) for batch in batches if batch.compute.dense)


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
        if not batch.recurs:
            return make()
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
