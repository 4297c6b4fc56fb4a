"""What the EM loop asks of a pass."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gmmhmm.acoustic.model import Adaptation
from gmmhmm.lm.acceptor import Acceptor
from gmmhmm.runtime.ranks import Sums
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.data import Subset, TrainingData
from gmmhmm.training.phone_labels import PhoneLabels
from gmmhmm.training.settings import Stage
from gmmhmm.training.state import State

Outcome = tuple[State, dict[str, Any]]  # the new state, and diagnostics for the history


@dataclass(frozen=True, eq=False)
class Resources:
    """What passes may need besides the batches."""

    data: TrainingData
    corpus_hours: float  # as estimated before the features were computed
    seed: int
    questions: np.ndarray | None  # the user's sets of phones
    grammar: Acceptor  # for the validation WER
    labels: PhoneLabels | None = None  # to start from
    adaptation: Adaptation = "none"  # of the model that the run starts from


@dataclass(frozen=True, eq=False)
class Pass(ABC):
    kind: ClassVar[str]
    reads_training: ClassVar[bool] = True
    reads_held_out: ClassVar[bool] = False

    resources: Resources
    stage_name: str
    stage: Stage
    subset: Subset
    realigns: bool  # whether the current model becomes the aligner first

    def is_needed(self, state: State) -> bool:
        return True

    def prepare(self, state: State) -> None:  # noqa: B027
        """Work that the threads of one rank share."""

    @abstractmethod
    def gather(self, work: BatchView) -> Sums:
        """Statistics of one batch. Runs on any thread of any rank."""

    def condense(self, state: State, sums: Sums, speakers_to_come: set[int]) -> None:  # noqa: B027
        """Replace sums that are complete on this rank with something smaller."""

    @abstractmethod
    def update(self, state: State, sums: Sums) -> Outcome:
        """From the total over all ranks. Runs on rank 0."""

    def records(self, state: State, kind: str) -> list[dict[str, Any]]:
        """This stage's history of passes of one kind."""
        return [record for record in state.history if (record["stage"], record["kind"]) == (self.stage_name, kind)]
