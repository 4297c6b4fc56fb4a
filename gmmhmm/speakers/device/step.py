"""A kind of work that the device does for many utterances at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, Generic, TypeVar

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.output import Output
from gmmhmm.search.compute import Compute

Item = TypeVar("Item")  # what is given of one utterance
Fetched = TypeVar("Fetched")  # what comes back from the device for it
Result = TypeVar("Result")

# Shares of `Compute.memory`.
TABLE_SHARE = 1 / 8  # for what one launch sends back
LAUNCH_SHARE = 1 - TABLE_SHARE  # of the device's, for one launch: it begins while the last is copied back
UNSEARCHED_SHARE = 3 * TABLE_SHARE  # of the host's, for all that is not yet searched. Pinning may double it
SPEAKERS_SHARE = 1 / 4  # of the host's, for the audio, features and results of the speakers in progress


def table_bytes(frames: int, output: Output) -> int:
    """Of the float32 scores of every pdf at so many frames, with the features and their squares."""
    return 4 * frames * (output.pdf_count + 3 * output.dimension)


def scored_alike(score: Callable[[Tensor], Tensor], features: Tensor, offsets: np.ndarray) -> Tensor:
    """`score` of a launch's frames. A CPU takes one utterance at a time, so not even rounding depends on the rest."""
    if features.device.type != "cpu":
        return score(features)
    return torch.cat([score(utterance) for utterance in features.split(np.diff(offsets).tolist())])


class Step(ABC, Generic[Item, Fetched, Result]):
    """Equal steps share launches, so a subclass is a frozen dataclass of all that their utterances must share."""

    is_search: ClassVar[bool] = True  # whether it counts in `DeviceUsage`

    @abstractmethod
    def fits(self, frames: np.ndarray, compute: Compute) -> bool:
        """Whether utterances of these lengths can be one launch, within the shares above."""

    def fetched_bytes(self, frames: int) -> float:
        """What a launch sends back for so many frames, if that is much."""
        return 0.0

    @abstractmethod
    def launch(self, items: Sequence[Item], compute: Compute) -> Callable[[], Sequence[Fetched]]:
        """Queue the device's work. The function that is returned waits for it, while the next launch is queued."""

    @abstractmethod
    def finish(self, item: Item, fetched: Fetched) -> Result:
        """The CPU's part, on the utterance's own thread. The result must not keep a view of `fetched_bytes`."""

    def on_cpu(self, item: Item) -> Result:
        """The result with no device, for an utterance that is too long for a launch or has failed in one."""
        (fetched,) = self.launch([item], Compute())()
        return self.finish(item, fetched)
