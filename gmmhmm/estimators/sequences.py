"""The forms in which users give sequences, and the way back to the same form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, cast

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from gmmhmm.errors import UserError
from gmmhmm.kernels.ragged import expand, offsets_of
from gmmhmm.kernels.transfer import on_device
from gmmhmm.lazy import cached_property

# What users give.
Samples: TypeAlias = ArrayLike | Tensor
SequenceData: TypeAlias = Samples | Sequence[Samples]
Lengths: TypeAlias = Sequence[int] | np.ndarray | Tensor

# What they get back.
Array: TypeAlias = np.ndarray | Tensor
PerSample: TypeAlias = Array | list[np.ndarray] | list[Tensor]


@dataclass(frozen=True, eq=False)
class SequenceBatch:
    """Some sequences, end to end, and where their N frames belong.

    Of sequences of lengths [2, 3], the batch of both has `numbers` [1, 0], `rows` [2, 3, 4, 0, 1] and `cells`
    [0, 1, 2, 3, 4]. Cell 5 is padding.
    """

    numbers: np.ndarray  # [B]: of its sequences, longest first
    lengths: np.ndarray  # [B]
    frames: Tensor  # [N, dimension]
    rows: Tensor  # [N]: each frame's place among all frames
    cells: Tensor  # [N]: its place in the padded batch

    @cached_property
    def powers(self) -> Tensor:
        """Each frame's x and x², as [2 * dimension, N]."""
        return torch.cat([self.frames, self.frames.square()], 1).T

    def padded(self, values: Tensor) -> Tensor:
        """[N, columns] as [B, longest, columns], padded with zeros."""
        count = len(self.lengths)
        columns = values.shape[1]
        zeros = values.new_zeros(count * int(self.lengths.max()), columns)
        return zeros.index_copy_(0, self.cells, values).view(count, -1, columns)

    def unpadded(self, values: Tensor) -> Tensor:
        """[B, longest, ...] as [N, ...]."""
        return values.flatten(0, 1).index_select(0, self.cells)


@dataclass(frozen=True, eq=False)
class Sequences:
    """All the sequences of one call, and the form in which they came."""

    frames: Tensor  # float64 [N, dimension], end to end
    lengths: np.ndarray
    came_as_list: bool
    came_as_tensors: bool

    @classmethod
    def read(
        cls, data: SequenceData, lengths: Lengths | None, device: torch.device, symbols: bool = False
    ) -> "Sequences":
        """Check a user's X and lengths. `symbols` says that a sample is one integer, which settles what a list is."""
        is_list = lengths is None and _is_list_of_sequences(data, symbols)
        items = list(cast(Sequence[Samples], data)) if is_list else [cast(Samples, data)]
        matrices = [as_matrix(item) for item in items]
        widths = {matrix.shape[1] for matrix in matrices}
        if len(widths) > 1:
            raise UserError(f"The sequences differ in their number of features: {sorted(widths)}.")
        frames = torch.cat(matrices) if is_list else matrices[0]

        if lengths is None:
            lengths = [len(matrix) for matrix in matrices]
        sizes = np.array(torch.as_tensor(lengths).tolist())
        are_whole_numbers = sizes.ndim == 1 and sizes.dtype.kind == "i"
        if not are_whole_numbers or sizes.sum() != len(frames) or sizes.min() < 1:
            raise UserError(f"lengths must be whole numbers above zero that add up to the {len(frames)} rows of X.")
        return cls(frames.to(device), sizes, came_as_list=is_list, came_as_tensors=isinstance(items[0], Tensor))

    @property
    def dimension(self) -> int:
        return self.frames.shape[1]

    def batches(self, max_frames: int) -> Iterator[SequenceBatch]:
        """Sequences of like length together, in batches of at most `max_frames` frames with their padding."""
        device = self.frames.device
        starts = offsets_of(self.lengths)
        remaining = np.argsort(-self.lengths, kind="stable")
        while len(remaining):
            longest = self.lengths[remaining[0]]
            count = max(1, max_frames // longest)
            numbers, remaining = remaining[:count], remaining[count:]
            lengths = self.lengths[numbers]
            sequence, time = expand(lengths)
            rows = on_device(starts[numbers][sequence] + time, device)
            cells = on_device(sequence * longest + time, device)
            yield SequenceBatch(numbers, lengths, frames=self.frames.index_select(0, rows), rows=rows, cells=cells)

    def as_given_type(self, values: Tensor) -> Array:
        """A tensor if the frames came as tensors, and otherwise a NumPy array."""
        return values if self.came_as_tensors else values.cpu().numpy()

    def as_given_form(self, values: Tensor) -> PerSample:
        """A value for each frame, of the type of the frames and, if they came as a list, cut up like them."""
        if not self.came_as_list:
            return self.as_given_type(values)
        if self.came_as_tensors:
            return list(values.split(self.lengths.tolist()))
        return np.split(values.cpu().numpy(), self.lengths.cumsum()[:-1])


def looks_padded(data: Any, lengths: Sequence[int], symbols: bool) -> bool:
    """Whether `data` holds several sequences, which past these lengths repeat one and the same number."""
    if not _is_list_of_sequences(data, symbols):
        return False
    padding = torch.cat([as_matrix(sequence)[length:].flatten() for sequence, length in zip(data, lengths)])
    return len(padding) > 1 and bool((padding == padding[0]).all())


def _is_list_of_sequences(data: Any, symbols: bool) -> bool:
    """Whether `data`, which is unchecked and may be anything, holds several sequences and not the rows of one.

    [[1, 2], [3, 4]] is one sequence of two features, but two sequences of `symbols`. [[1, 2], [3]] is always two.
    """
    if not isinstance(data, list | tuple):
        return getattr(data, "ndim", 0) == 3 and len(data) > 0
    if not data or any(_is_scalar(item) for item in data):
        return False
    if not isinstance(data[0], list | tuple):
        return True
    # Plain lists of numbers are the rows of one sequence, where they can be.
    widths = {len(item) for item in data}
    is_ragged = len(widths) > 1
    is_too_wide = symbols and widths != {1}
    is_nested = any(hasattr(row, "__len__") for row in data[0])
    return is_ragged or is_too_wide or is_nested


def _is_scalar(item: object) -> bool:
    return not hasattr(item, "__len__") or getattr(item, "ndim", 1) == 0


def as_matrix(data: Samples) -> Tensor:
    """Checked samples, as float64 [samples, features]. A vector is samples of one feature."""
    if hasattr(data, "toarray"):
        raise UserError("X is a sparse matrix. Make it dense with X.toarray().")
    if np.ma.isMaskedArray(data) and np.ma.is_masked(data):  # conversion would uncover what lies under the mask
        raise UserError("X has masked values. Remove or fill in those samples.")
    try:
        values = data.detach() if isinstance(data, Tensor) else np.asarray(data)
        if isinstance(values, Tensor):
            matrix = values if values.is_complex() else values.double()
        else:
            dtype = complex if np.iscomplexobj(values) else float
            matrix = torch.from_numpy(np.require(values, dtype, ["C_CONTIGUOUS", "WRITEABLE"]))
    except (TypeError, ValueError) as error:
        raise UserError(f"X must be an array of numbers ({error}).") from None
    if matrix.is_complex():
        raise UserError("Complex data not supported. Give the real and imaginary parts of X as separate features.")
    if matrix.ndim not in (1, 2) or not matrix.numel():
        raise UserError(f"Expected [samples, features] with at least one sample, not the shape {list(matrix.shape)}.")
    if not matrix.sum().isfinite():
        raise UserError("X holds NaN or infinity. Remove or fill in those samples.")
    return matrix.reshape(len(matrix), -1)
