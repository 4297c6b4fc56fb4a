"""An epoch of a hybrid's network, as the plan and the history see it. `NetworkModule` runs it."""

import math
from dataclasses import dataclass, replace

from torch import Tensor

from gmmhmm.errors import UserError
from gmmhmm.runtime.ranks import Sums
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.passes.base import Outcome, Pass
from gmmhmm.training.shared_sums import HELD_OUT_TOTALS, TRAINING_TOTALS, failed_utterances, objective_per_frame
from gmmhmm.training.state import State


@dataclass(frozen=True, eq=False)
class NetworkEpoch(Pass):
    """Its totals are the cross-entropy, the frames, and the frames whose pdf the network ranks first."""

    kind = "epoch"
    reads_held_out = True

    epoch: int  # from 0

    @property
    def is_last(self) -> bool:
        return self.epoch == self.stage.passes - 1

    def gather(self, view: BatchView) -> Sums:
        raise AssertionError("an epoch belongs to the optimiser's loop, not to EM's")

    def update(self, state: State, sums: Sums) -> Outcome:
        diagnostics = _figures(sums[TRAINING_TOTALS])
        if not math.isfinite(diagnostics["loss"]):
            raise UserError(
                f"The network diverged in its epoch {self.epoch + 1}. Train into another folder with a lower "
                f"recipe.stages.{self.stage_name}.network.learning_rate, or resume with trainer.precision=32-true."
            )
        if HELD_OUT_TOTALS in sums:
            diagnostics |= {f"valid_{name}": value for name, value in _figures(sums[HELD_OUT_TOTALS]).items()}
        return replace(state, failed=failed_utterances(sums)), diagnostics


def _figures(totals: Tensor) -> dict[str, float]:
    _, frames, correct = totals.tolist()
    return {"loss": objective_per_frame(totals), "accuracy": correct / max(frames, 1)}
