"""What the processes of one job say to each other. With one process, each function is trivial.

They talk through gloo, from the host, even on GPUs. There is one reduction a pass and its total is wanted on the host,
so NCCL would gain little; and its time-out ends the process, where gloo's is an exception that can be explained.
"""

import gc
import os
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import reduce
from typing import Any, TypeVar

import numpy as np
import torch
import torch.distributed as dist
from torch import Tensor

from gmmhmm.errors import RESUMES, UserError
from gmmhmm.statistics.sums import KeyedMoments, Stats

Value = TypeVar("Value")
Sums = dict[Hashable, Any]  # each value is a tensor or a record of `Stats`

BACKEND = "gloo"

_DEFAULT_MEETING_POINT = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": "12910"}  # as in Lightning
_NETWORK_ADVICE = "If all have started, check MASTER_ADDR, and name the nodes' network interface in GLOO_SOCKET_IFNAME."


class LostRank(UserError):
    """The cause lies with another rank, or with the network."""


@contextmanager
def waiting_for_ranks(advice: str = RESUMES) -> Iterator[None]:
    """Goes around every wait for the other ranks, and turns a failure of it into `LostRank`."""
    try:
        yield
    except torch.cuda.OutOfMemoryError:
        raise
    except (RuntimeError, TimeoutError) as error:
        detail = str(error).strip().partition("\n")[0]
        raise LostRank(
            f"Lost touch with another rank ({detail}). If none failed and one is only slow, raise trainer.timeout. "
            + advice
        ) from error


def meet(timeout: float) -> None:
    """Join the ranks that torchrun's variables describe, unless an earlier job of a sweep has.

    `timeout` is in seconds, for this wait and for every later one.
    """
    if _is_distributed():
        return
    for name, value in _DEFAULT_MEETING_POINT.items():
        os.environ.setdefault(name, value)
    with waiting_for_ranks(_NETWORK_ADVICE):
        dist.init_process_group(BACKEND, timeout=timedelta(seconds=timeout))


def leave() -> None:
    """End gloo's threads, once this rank has nothing more to say.

    One that still held the last message when Python exits would abort the process, and torchrun would then end
    rank 0, which may be writing the results.
    """
    if _is_distributed():
        gc.collect()  # a finished trainer may still hold the group
        dist.destroy_process_group()


def _is_distributed() -> bool:
    return dist.is_available() and dist.is_initialized()


def rank() -> int:
    """This process's number among those of all nodes, from 0."""
    return dist.get_rank() if _is_distributed() else 0


def rank_count() -> int:
    """The number of processes on all nodes."""
    return dist.get_world_size() if _is_distributed() else 1


def from_every_rank(value: Value) -> list[Value]:
    """Each rank's `value`, in order of rank. Every rank must call it."""
    values = [value] * rank_count()
    if len(values) > 1:
        with waiting_for_ranks():
            dist.all_gather_object(values, value)
    return values


def from_first_rank(value: Value) -> Value:
    """Rank 0's `value`. Every rank must call it."""
    values = [value]
    if rank_count() > 1:
        with waiting_for_ranks():
            dist.broadcast_object_list(values)
    return values[0]


def map_tensors(value: Any, function: Callable[[Any], Any]) -> Any:
    """One value of a `Sums`, with `function` applied to each of its tensors."""
    return value.map(function) if isinstance(value, Stats) else function(value)


def map_sums(sums: Sums, function: Callable[[Any], Any]) -> Sums:
    """`sums` with `function` applied to every tensor, in the order of the keys."""
    return {key: map_tensors(value, function) for key, value in sums.items()}


def add_into(total: Sums, more: Sums) -> None:
    """Add `more` to `total` key by key. The dictionary changes, and the tensors that it held do not."""
    for key, value in more.items():
        total[key] = total[key] + value if key in total else value


def reduce_to_first(sums: Sums, device: torch.device) -> tuple[Sums, int]:
    """The total of all ranks' sums, and the bytes that each rank sent in the one reduction.

    Every rank must call it, with sums on `device`. Rank 0 gets the total on its CPU, and the others an empty one.
    """
    if rank_count() == 1:
        return map_sums(sums, Tensor.cpu), 0
    padded = _in_common_layout(sums, device)
    tensors: list[Tensor] = []
    map_sums(padded, tensors.append)
    if not tensors:
        return {}, 0

    flat = torch.cat([tensor.flatten().double() for tensor in tensors]).cpu()
    with waiting_for_ranks():
        dist.reduce(flat, dst=0)
    bytes_sent = flat.numel() * flat.element_size()
    if rank() != 0:
        return {}, bytes_sent
    pieces = iter(flat.split([tensor.numel() for tensor in tensors]))
    total = map_sums(padded, lambda tensor: next(pieces).view(tensor.shape))
    return total, bytes_sent


def _in_common_layout(sums: Sums, device: torch.device) -> Sums:
    """`sums` padded with zeros, so that all ranks have the same keys, in one order and with the same shapes.

    Ranks may hold different keys, or none: {a: x} and {b: y} become {a: x, b: 0} and {a: 0, b: y}.
    """
    layouts = from_every_rank(map_sums(sums, lambda tensor: tensor.shape))
    all_keys = dict.fromkeys(key for layout in layouts for key in layout)
    padded: Sums = {}
    for key in all_keys:
        shapes = [layout[key] for layout in layouts if key in layout]
        value = sums.get(key)
        if value is None:
            value = map_tensors(shapes[0], lambda shape: torch.zeros(shape, dtype=torch.float64, device=device))
        if isinstance(value, KeyedMoments):  # each rank has seen other classes
            value = value.spread_over(reduce(np.union1d, [shape.keys for shape in shapes]))
        padded[key] = value
    return padded
