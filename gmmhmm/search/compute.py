"""Where the work runs, and how much of it at once."""

from dataclasses import dataclass

import numpy as np
import torch

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.output import Output
from gmmhmm.kernels.ragged import balanced_runs
from gmmhmm.threads import thread_count

CPU = torch.device("cpu")

_BANDED_FRAMES = 150_000  # in one thread's batch
_BYTES_PER_GAUSSIAN = 20  # at each frame: scores, their padded copy, shares, and those in float64
_BYTES_PER_STATE = 36  # at each frame: scores, their padded copy, columns, alpha, beta and occupancy
_STATES_PER_FRAME = 1.0  # a generous size for a transcript's graph


@dataclass(frozen=True)
class Compute:
    device: torch.device = CPU
    dense: bool = False  # score every Gaussian and use the exact ops, as suits a GPU
    memory: float = 4e9  # bytes for one dense batch

    @classmethod
    def on(cls, device: torch.device | str, dense: bool | None = None, memory: float = 4e9) -> "Compute":
        device = torch.device(device)
        return cls(device, device.type != "cpu" or bool(dense), memory)

    @property
    def workers(self) -> int:
        """Batches in progress at once."""
        return 1 if self.dense else thread_count()

    def batches(self, frames: np.ndarray, gaussians: int, diagonal: bool = True) -> list[tuple[slice, "Compute"]]:
        """Runs of utterances, each with where it is to run: one too long for the budget goes to the CPU's beam."""
        if not self.dense:
            most = _BANDED_FRAMES if diagonal else self.memory / 4 / self.workers / (gaussians * _BYTES_PER_GAUSSIAN)
            return [(run, self) for run in balanced_runs(frames, min(most, _BANDED_FRAMES), self.workers)]
        runs, first, longest = [], 0, 0
        for index, length in enumerate(frames.tolist()):
            if index > first and self._bytes(index + 1 - first, max(longest, length), gaussians) > self.memory:
                runs.append(slice(first, index))
                first, longest = index, 0
            longest = max(longest, length)
        runs += [slice(first, len(frames))] if len(frames) else []
        return [
            (run, self if self._bytes(1, frames[run].max(), gaussians) <= self.memory else Compute()) for run in runs
        ]

    def batches_for(self, frames: np.ndarray, output: Output) -> list[tuple[slice, "Compute"]]:
        return self.batches(frames, max(output.component_count, output.pdf_count), isinstance(output, DiagonalGmm))

    @staticmethod
    def _bytes(utterances: int, longest: int, gaussians: int) -> float:
        return utterances * longest * (gaussians * _BYTES_PER_GAUSSIAN + longest * _STATES_PER_FRAME * _BYTES_PER_STATE)
