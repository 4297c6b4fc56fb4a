"""Where the work runs, and how much of it at once."""

from dataclasses import dataclass

import numpy as np
import torch

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.output import Output
from gmmhmm.kernels.ragged import balanced_runs
from gmmhmm.threads import thread_count

CPU = torch.device("cpu")

DEFAULT_MEMORY = 4e9

_BANDED_FRAMES = 150_000  # in one thread's batch
_BANDED_MEMORY_SHARE = 0.25  # for the scores of all threads, where they cannot be computed on demand
_BYTES_PER_GAUSSIAN = 20  # at each frame: scores, their padded copy, shares, and those in float64

# What a dense batch holds, apart from the model and its statistics.
_BYTES_PER_FRAME = 2400  # features under each transform, the posteriors that are kept, and their sorting
_BYTES_PER_TERM = 8  # at each frame: a term of the scores, and its copy
_BYTES_PER_PADDED_FRAME = 1100  # spliced cepstra and their projection
_BYTES_PER_PADDED_CELL = 8  # one state at one frame: its score and its occupancy
_BYTES_PER_CELL = 8  # its forward score, which is not padded
_BYTES_PER_STATE = 400  # its arcs, their weights and counts, and their indices
_STATES_PER_FRAME = 0.8  # usual in a graph of triphones; the trellis itself goes by the true sizes
_USUAL_DIMENSION = 40


@dataclass(frozen=True)
class Compute:
    """A device, the kind of search that runs on it, and a budget of memory."""

    device: torch.device = CPU
    dense: bool = False  # use the exact ops over whole graphs, and shapes that are known in advance, as suits a GPU
    memory: float = DEFAULT_MEMORY  # bytes for one dense batch

    @classmethod
    def on(cls, device: torch.device | str, dense: bool | None = None, memory: float = DEFAULT_MEMORY) -> "Compute":
        """Any device but the CPU is dense, whatever `dense` says."""
        device = torch.device(device)
        return cls(device=device, dense=device.type != "cpu" or bool(dense), memory=memory)

    @property
    def workers(self) -> int:
        """Batches in progress at once."""
        return 1 if self.dense else thread_count()

    def fits(self, frames: np.ndarray) -> np.ndarray:
        """Whether each of these lengths of utterance runs here. One too long for the budget goes to the CPU's beam."""
        if not self.dense:
            return np.ones(len(frames), bool)
        per_frame = frame_bytes(diagonal=False) + _BYTES_PER_PADDED_FRAME
        return _utterance_bytes(frames, per_frame) <= self.memory

    def fallback_share(self, frames: np.ndarray) -> float:
        """The share of the frames of utterances of these lengths that go to the CPU's beam."""
        return float(frames[~self.fits(frames)].sum() / max(frames.sum(), 1))

    def batches(
        self, frames: np.ndarray, gaussians: int, diagonal: bool = True, dimension: int = _USUAL_DIMENSION
    ) -> list[tuple[slice, "Compute"]]:
        """Runs of utterances, each with where it is to run. One that does not fit is a run by itself.

        Args:
            frames: The length of each utterance.
            gaussians: The number of scores that a frame has. A dense batch does not depend on it.
            diagonal: Whether the Gaussians are diagonal, and so can be scored on demand.
            dimension: Of the features.
        """
        if not self.dense:
            return [(run, self) for run in self._banded_runs(frames, gaussians, diagonal)]
        fits = self.fits(frames)
        runs = self._dense_runs(frames, fits, frame_bytes(diagonal, dimension))
        return [(run, self if fits[run.start] else Compute()) for run in runs]

    def batches_for(self, frames: np.ndarray, output: Output) -> list[tuple[slice, "Compute"]]:
        """The `batches` that suit `output`."""
        gaussians = max(output.component_count, output.pdf_count)
        return self.batches(frames, gaussians, diagonal=isinstance(output, DiagonalGmm), dimension=output.dimension)

    def _banded_runs(self, frames: np.ndarray, gaussians: int, diagonal: bool) -> list[slice]:
        most_frames: float = _BANDED_FRAMES
        if not diagonal:
            bytes_per_worker = self.memory * _BANDED_MEMORY_SHARE / self.workers
            most_frames = min(bytes_per_worker / (gaussians * _BYTES_PER_GAUSSIAN), most_frames)
        return balanced_runs(frames, most_frames, self.workers)

    def _dense_runs(self, frames: np.ndarray, fits: np.ndarray, per_frame: int) -> list[slice]:
        """Each run takes utterances until the next would pass the budget."""
        own_bytes = np.where(fits, _utterance_bytes(frames, per_frame), np.inf)
        runs = []
        first = longest = 0
        used = 0.0
        for index, (length, size) in enumerate(zip(frames.tolist(), own_bytes.tolist())):
            longest = max(longest, length)
            used += size
            if index > first and used + (index + 1 - first) * longest * _BYTES_PER_PADDED_FRAME > self.memory:
                runs.append(slice(first, index))
                first = index
                longest = length
                used = size
        if len(frames):
            runs.append(slice(first, len(frames)))
        return runs


def frame_bytes(diagonal: bool, dimension: int = _USUAL_DIMENSION) -> int:
    """What a dense batch holds for each frame, outside the trellis.

    Outputs that are not diagonal get room for the terms of full covariances, or else for a network's wide scores.
    """
    terms = 2 * dimension
    if not diagonal:
        terms = max(terms, _USUAL_DIMENSION * (_USUAL_DIMENSION + 3) // 2)
    return _BYTES_PER_FRAME + terms * _BYTES_PER_TERM


def trellis_bytes(lengths: np.ndarray, state_counts: np.ndarray) -> np.ndarray:
    """[B]: the memory of one trellis for the first utterance, for the first two, and so on."""
    utterances = np.arange(1, len(lengths) + 1, dtype=np.float64)
    padded_cells = utterances * np.maximum.accumulate(lengths) * np.maximum.accumulate(state_counts)
    unpadded = np.cumsum(state_counts * (lengths * float(_BYTES_PER_CELL) + _BYTES_PER_STATE))
    return padded_cells * _BYTES_PER_PADDED_CELL + unpadded


def _utterance_bytes(frames: np.ndarray, per_frame: int) -> np.ndarray:
    """[B]: the likely memory of each utterance, in a launch of others of its own length."""
    per_state = frames * float(_BYTES_PER_PADDED_CELL + _BYTES_PER_CELL) + _BYTES_PER_STATE
    return frames * (per_frame + _STATES_PER_FRAME * per_state)
