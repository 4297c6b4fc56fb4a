"""What the processes of one job say to each other. With one process, each function is trivial."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any, TypeVar

import numpy as np
import torch
import torch.distributed as dist
from torch import Tensor

from gmmhmm.errors import UserError
from gmmhmm.statistics.sums import KeyedMoments, Stats

Value = TypeVar("Value")
Sums = dict[Hashable, Any]  # of tensors and records of statistics


class LostRank(UserError):
    """The cause lies with another rank, or with the network."""


@contextmanager
def waiting_for_ranks() -> Iterator[None]:
    """Around every wait for the other ranks."""
    try:
        yield
    except torch.cuda.OutOfMemoryError:
        raise
    except (RuntimeError, TimeoutError) as error:
        detail = str(error).strip().partition("\n")[0]
        raise LostRank(
            f"Lost touch with another rank ({detail}). If none failed and one is only slow, raise trainer.timeout. "
            "The same command with the same out= resumes."
        ) from error


def rank() -> int:
    return dist.get_rank() if dist.is_available() and dist.is_initialized() else 0


def rank_count() -> int:
    return dist.get_world_size() if dist.is_available() and dist.is_initialized() else 1


def from_every_rank(value: Value) -> list[Value]:
    values = [value] * rank_count()
    if len(values) > 1:
        with waiting_for_ranks():
            dist.all_gather_object(values, value)
    return values


def from_first_rank(value: Value) -> Value:
    values = [value]
    if rank_count() > 1:
        with waiting_for_ranks():
            dist.broadcast_object_list(values)
    return values[0]


def map_tensors(value: Any, function: Any) -> Any:
    return value.map(function) if isinstance(value, Stats) else function(value)


def add_into(total: Sums, more: Sums) -> None:
    for key, value in more.items():
        total[key] = total[key] + value if key in total else value


def reduce_to_first(sums: Sums, device: torch.device) -> tuple[Sums, int]:
    """The total of all ranks' sums, on rank 0's CPU, and the bytes that each rank sent in the one reduction.

    Ranks may hold different keys, or none, so they first agree on a layout.
    """
    if rank_count() == 1:
        return {key: map_tensors(value, Tensor.cpu) for key, value in sums.items()}, 0
    layouts = from_every_rank({key: map_tensors(value, lambda x: x.shape) for key, value in sums.items()})
    parts: list[Tensor] = []
    padded: Sums = {}
    for key in dict.fromkeys(key for layout in layouts for key in layout):
        shapes = [layout[key] for layout in layouts if key in layout]
        value = sums.get(key)
        if value is None:
            value = map_tensors(shapes[0], lambda shape: torch.zeros(shape, dtype=torch.float64, device=device))
        if isinstance(value, KeyedMoments):
            value = value.spread_over(reduce(np.union1d, [shape.keys for shape in shapes]))
        padded[key] = value
        map_tensors(value, lambda x: parts.append(x.flatten().double()))
    if not parts:
        return {}, 0
    flat = torch.cat(parts)
    with waiting_for_ranks():
        dist.reduce(flat, 0)
    if rank():
        return {}, flat.numel() * flat.element_size()
    pieces = iter(flat.cpu().split([len(part) for part in parts]))
    total = {key: map_tensors(value, lambda x: next(pieces).view(x.shape)) for key, value in padded.items()}
    return total, flat.numel() * flat.element_size()
