"""What the EM loop asks of a pass."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Adaptation
from gmmhmm.errors import UserError
from gmmhmm.lm.acceptor import Acceptor
from gmmhmm.runtime.ranks import Sums
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.batches import Batch
from gmmhmm.training.data import Subset, TrainingData
from gmmhmm.training.history import Diagnostics, PassRecord
from gmmhmm.training.long_recordings.segments import CutRecording
from gmmhmm.training.phone_labels import PhoneLabels
from gmmhmm.training.settings import Stage
from gmmhmm.training.state import State

Outcome = tuple[State, Diagnostics]  # the new state, and what to add to the pass's record


@dataclass(frozen=True, eq=False)
class Resources:
    """What passes may need besides the batches."""

    data: TrainingData
    corpus_hours: float  # of speech, by which a corpus is small enough to be perturbed
    seed: int
    questions: np.ndarray | None  # bool [questions, phones]: the user's sets of phones
    grammar: Acceptor  # for the validation WER
    labels: PhoneLabels | None = None  # to start from
    adaptation: Adaptation = "none"  # of the model that the run starts from
    long_recordings: tuple[CutRecording, ...] = ()  # whose segments stand for them in `data`


@dataclass(frozen=True, eq=False)
class Pass(ABC):
    """One reading of the data: statistics are gathered from each batch and added, and then the state is updated.

    The loop calls `prepare`, then `gather` and `condense` as it goes through the batches, and last `update`.
    """

    kind: ClassVar[str]  # its name in the history
    reads_training: ClassVar[bool] = True
    reads_held_out: ClassVar[bool] = False
    discriminates: ClassVar[bool] = False  # whether its update moves the Gaussians away from `Model.ml_output`

    resources: Resources
    stage_name: str
    stage: Stage
    subset: Subset
    realigns: bool  # whether the current model becomes the aligner first

    def is_needed(self, state: State) -> bool:
        """Whether to run from `state`, or be skipped."""
        return True

    def reads(self, batch: Batch) -> bool:
        """Whether `gather` is to be given this batch."""
        return self.reads_held_out if batch.held_out else self.reads_training

    def prepare(self, state: State) -> None:  # noqa: B027
        """Set up what the threads of one rank share, and refuse a state that the pass cannot work on."""

    @abstractmethod
    def gather(self, view: BatchView) -> Sums:
        """Statistics of one batch. Runs on any thread of any rank."""

    def condense(self, state: State, sums: Sums, unfinished_speakers: set[int]) -> None:  # noqa: B027
        """Replace, in place, sums that are complete on this rank with something smaller."""

    @abstractmethod
    def update(self, state: State, sums: Sums) -> Outcome:
        """The next state, from the total over all ranks. Runs on rank 0."""

    def earlier_records(self, state: State) -> list[PassRecord]:
        """The history of this stage's passes of this kind."""
        return [
            record for record in state.history if record["stage"] == self.stage_name and record["kind"] == self.kind
        ]


def diagonal_output(state: State, purpose: str) -> DiagonalGmm:
    """The current model's Gaussians. Raises `UserError`, naming `purpose`, if its outputs are of another kind."""
    output = state.current.model.output
    if not isinstance(output, DiagonalGmm):
        raise UserError(f"{purpose} needs diagonal Gaussians, and the model's outputs are {output.kind}.")
    return output
