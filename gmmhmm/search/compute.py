"""Where the work runs, and how much of it at once."""

from dataclasses import dataclass

import numpy as np
import torch

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.output import Output
from gmmhmm.kernels.ragged import balanced_runs
from gmmhmm.threads import thread_count

CPU = torch.device("cpu")

_DEFAULT_MEMORY = 4e9
_BANDED_FRAMES = 150_000  # in one thread's batch
_BANDED_MEMORY_SHARE = 0.25  # for the scores of all threads, where they cannot be computed on demand
_BYTES_PER_GAUSSIAN = 20  # at each frame: scores, their padded copy, shares, and those in float64
_BYTES_PER_STATE = 36  # at each frame: scores, their padded copy, columns, alpha, beta and occupancy
_STATES_PER_FRAME = 1.0  # a generous size for a transcript's graph


@dataclass(frozen=True)
class Compute:
    """A device, the kind of search that runs on it, and a budget of memory."""

    device: torch.device = CPU
    dense: bool = False  # score every Gaussian and use the exact ops, as suits a GPU
    memory: float = _DEFAULT_MEMORY  # bytes for one dense batch

    @classmethod
    def on(cls, device: torch.device | str, dense: bool | None = None, memory: float = _DEFAULT_MEMORY) -> "Compute":
        """Any device but the CPU is dense, whatever `dense` says."""
        device = torch.device(device)
        return cls(device=device, dense=device.type != "cpu" or bool(dense), memory=memory)

    @property
    def workers(self) -> int:
        """Batches in progress at once."""
        return 1 if self.dense else thread_count()

    def batches(self, frames: np.ndarray, gaussians: int, diagonal: bool = True) -> list[tuple[slice, "Compute"]]:
        """Runs of utterances, each with where it is to run: one too long for the budget goes to the CPU's beam.

        Args:
            frames: The length of each utterance.
            gaussians: The number of scores that a frame has.
            diagonal: Whether the Gaussians are diagonal, and so can be scored on demand.
        """
        if not self.dense:
            return [(run, self) for run in self._banded_runs(frames, gaussians, diagonal)]
        batches = []
        for run in self._dense_runs(frames, gaussians):
            fits = _dense_bytes(utterances=1, longest=frames[run].max(), gaussians=gaussians) <= self.memory
            batches.append((run, self if fits else Compute()))
        return batches

    def batches_for(self, frames: np.ndarray, output: Output) -> list[tuple[slice, "Compute"]]:
        """The `batches` that suit `output`."""
        gaussians = max(output.component_count, output.pdf_count)
        return self.batches(frames, gaussians, diagonal=isinstance(output, DiagonalGmm))

    def _banded_runs(self, frames: np.ndarray, gaussians: int, diagonal: bool) -> list[slice]:
        most_frames: float = _BANDED_FRAMES
        if not diagonal:
            bytes_per_worker = self.memory * _BANDED_MEMORY_SHARE / self.workers
            most_frames = min(bytes_per_worker / (gaussians * _BYTES_PER_GAUSSIAN), most_frames)
        return balanced_runs(frames, most_frames, self.workers)

    def _dense_runs(self, frames: np.ndarray, gaussians: int) -> list[slice]:
        """Each run takes utterances until the next would pass the budget."""
        runs = []
        first = longest = 0
        for index, length in enumerate(frames.tolist()):
            longest = max(longest, length)
            if index > first and _dense_bytes(index + 1 - first, longest, gaussians) > self.memory:
                runs.append(slice(first, index))
                first = index
                longest = length
        if len(frames):
            runs.append(slice(first, len(frames)))
        return runs


def _dense_bytes(utterances: int, longest: int, gaussians: int) -> float:
    """The memory of a dense batch, in which every utterance is padded to the longest."""
    bytes_per_frame = gaussians * _BYTES_PER_GAUSSIAN + longest * _STATES_PER_FRAME * _BYTES_PER_STATE
    return utterances * longest * bytes_per_frame
