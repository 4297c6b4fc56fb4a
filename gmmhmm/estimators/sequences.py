"""The forms in which users give sequences, and the way back to the same form."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gmmhmm.errors import UserError
from gmmhmm.kernels.ragged import expand, offsets_of
from gmmhmm.kernels.transfer import on_device


@dataclass(frozen=True, eq=False)
class SequenceBatch:
    numbers: np.ndarray  # of its sequences
    lengths: np.ndarray
    frames: Tensor  # [N, dimension]
    rows: Tensor  # [N]: each frame's place among all frames
    cells: Tensor  # [N]: its place in the padded batch

    @cached_property
    def powers(self) -> Tensor:
        """Each frame's x and x², as [2 * dimension, N]."""
        return torch.cat([self.frames, self.frames.square()], 1).T

    def padded(self, values: Tensor) -> Tensor:
        blank = values.new_zeros(len(self.lengths) * int(self.lengths.max()), values.shape[1])
        return blank.index_copy_(0, self.cells, values).view(len(self.lengths), -1, values.shape[1])

    def unpadded(self, values: Tensor) -> Tensor:
        return values.flatten(0, 1).index_select(0, self.cells)


@dataclass(frozen=True, eq=False)
class Sequences:
    frames: Tensor  # float64 [N, dimension], end to end
    lengths: np.ndarray
    listed: bool  # whether they came one by one
    tensors: bool  # whether they came as tensors

    @classmethod
    def read(cls, data: Any, lengths: Any, device: torch.device, symbols: bool = False) -> "Sequences":
        listed = lengths is None and _is_list_of_sequences(data, symbols)
        items = list(data) if listed else [data]
        parts = [as_matrix(item) for item in items]
        if len({part.shape[1] for part in parts}) > 1:
            raise UserError(f"The sequences differ in their number of features: {sorted({p.shape[1] for p in parts})}.")
        sizes = np.array([len(part) for part in parts] if lengths is None else torch.as_tensor(lengths).tolist())
        frames = torch.cat(parts) if listed else parts[0]
        if sizes.ndim != 1 or sizes.dtype.kind != "i" or sizes.sum() != len(frames) or sizes.min() < 1:
            raise UserError(f"lengths must be whole numbers above zero that add up to the {len(frames)} rows of X.")
        return cls(frames.to(device), sizes, listed, isinstance(items[0], Tensor))

    def batches(self, most: int) -> Iterator[SequenceBatch]:
        """Sequences of like length together, in batches of at most `most` frames with their padding."""
        order, starts = np.argsort(-self.lengths, kind="stable"), offsets_of(self.lengths)
        while len(order):
            longest = self.lengths[order[0]]
            numbers, order = np.split(order, [max(1, most // longest)])
            sequence, time = expand(self.lengths[numbers])
            places = (starts[numbers][sequence] + time, sequence * longest + time)
            rows, cells = (on_device(x, self.frames.device) for x in places)
            yield SequenceBatch(numbers, self.lengths[numbers], self.frames.index_select(0, rows), rows, cells)

    def in_kind(self, values: Tensor) -> Any:
        return values if self.tensors else values.cpu().numpy()

    def like(self, values: Tensor) -> Any:
        """A value for each frame, in the form in which the frames came."""
        if not self.listed:
            return self.in_kind(values)
        return list(
            values.split(self.lengths.tolist())
            if self.tensors
            else np.split(self.in_kind(values), self.lengths.cumsum()[:-1])
        )


def _is_list_of_sequences(data: Any, symbols: bool) -> bool:
    if not isinstance(data, list | tuple):
        return getattr(data, "ndim", 0) == 3 and len(data) > 0
    if not data or not all(hasattr(item, "__len__") and getattr(item, "ndim", 1) for item in data):
        return False
    if not isinstance(data[0], list | tuple):
        return True
    # Plain lists of numbers are the rows of one sequence, where they can be.
    widths = {len(item) for item in data}
    return len(widths) > 1 or (symbols and widths != {1}) or any(hasattr(row, "__len__") for row in data[0])


def as_matrix(data: Any) -> Tensor:
    try:
        matrix = (
            data.detach().double()
            if isinstance(data, Tensor)
            else torch.from_numpy(np.require(data, float, ["C", "W", "E"]))
        )
    except (TypeError, ValueError) as error:
        raise UserError(f"X must be an array of numbers ({error}).") from None
    if matrix.ndim not in (1, 2) or not matrix.numel():
        raise UserError(f"Expected [samples, features] with at least one sample, not the shape {list(matrix.shape)}.")
    if not matrix.sum().isfinite():
        raise UserError("X holds NaN or infinity. Remove or fill in those samples.")
    return matrix.reshape(len(matrix), -1)
