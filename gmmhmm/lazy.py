"""Attributes that are computed when first read.

Before Python 3.12, `functools.cached_property` has one lock for all of a class's objects, so threads that work on
different batches take turns. From 3.12 on it has none, so threads that share a model each repeat the work.
"""

import functools
from collections.abc import Callable
from threading import RLock
from typing import TYPE_CHECKING, Any


class _CachedProperty(functools.cached_property[Any]):  # noqa: TID251
    """Computed once for each object. A thread waits only for one that computes the very same value."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        super().__init__(function)
        self._in_progress: dict[int, RLock] = {}  # by the object's identity; a lock in the object could not be pickled

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        values = instance.__dict__
        with self._in_progress.setdefault(id(instance), RLock()):
            try:
                if self.attrname not in values:
                    values[self.attrname] = self.func(instance)
                return values[self.attrname]
            finally:
                self._in_progress.pop(id(instance), None)


if TYPE_CHECKING:
    from functools import cached_property  # noqa: TID251  # type checkers know no other for a property
else:
    cached_property = _CachedProperty

__all__ = ["cached_property"]
