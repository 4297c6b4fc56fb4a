"""How the objects of the Python API travel to the workers of a `multiprocessing.Pool`."""

import pickle
from collections.abc import Callable
from multiprocessing.reduction import ForkingPickler
from typing import TypeVar

Class = TypeVar("Class", bound=type)


def sent_by_value(cls: Class) -> Class:
    """Have `multiprocessing` send instances as plain pickles.

    Torch would move each of their tensors to shared memory instead. That takes a file descriptor for each, and
    frees the old memory under any NumPy view of it, which then holds rubbish.
    """
    ForkingPickler.register(cls, _as_plain_pickle)
    return cls


def _as_plain_pickle(instance: object) -> tuple[Callable[[bytes], object], tuple[bytes]]:
    return pickle.loads, (pickle.dumps(instance),)
