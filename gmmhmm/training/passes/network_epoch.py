"""The epochs of a hybrid's network, as the plan and the history see them. The modules of `network/` run them."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

from torch import Tensor

from gmmhmm.errors import UserError
from gmmhmm.runtime.ranks import Sums
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.passes.base import Outcome, Pass, diagonal_output
from gmmhmm.training.passes.mmi_search import DenominatorSearch
from gmmhmm.training.shared_sums import HELD_OUT_TOTALS, TRAINING_TOTALS, failed_utterances, objective_per_frame
from gmmhmm.training.state import State

MMI_TOTALS = "mmi"  # in `Sums`: the objective, and the frames of the utterances that have a lattice


@dataclass(frozen=True, eq=False)
class NetworkEpoch(Pass):
    """Its totals are the cross-entropy, the frames, and the frames whose pdf the network ranks first."""

    kind = "epoch"
    reads_held_out = True
    rate_setting: ClassVar[str] = "learning_rate"

    epoch: int  # from 0, over both losses

    @property
    def phase(self) -> range:
        """The epochs of its loss, which share an optimiser and one rise and fall of the learning rate."""
        return range(self.stage.passes)

    @property
    def learning_rate(self) -> float:
        return getattr(self.stage.network, self.rate_setting)

    def gather(self, view: BatchView) -> Sums:
        raise AssertionError("an epoch belongs to the optimiser's loop, not to EM's")

    def update(self, state: State, sums: Sums) -> Outcome:
        diagnostics = _figures(sums[TRAINING_TOTALS])
        network = state.current.model.network
        assert network
        has_finite_weights = all(tensor.isfinite().all() for tensor in network.weights.values())
        if not (has_finite_weights and math.isfinite(diagnostics["loss"])):
            raise UserError(
                f"The network diverged in its epoch {self.epoch + 1}. Train into another folder with a lower "
                f"recipe.stages.{self.stage_name}.network.{self.rate_setting}, "
                "or resume with trainer.precision=32-true."
            )
        if HELD_OUT_TOTALS in sums:
            diagnostics |= {f"valid_{name}": value for name, value in _figures(sums[HELD_OUT_TOTALS]).items()}
        return replace(state, failed=failed_utterances(sums)), diagnostics


@dataclass(frozen=True, eq=False)
class SequenceEpoch(NetworkEpoch):
    """An epoch of boosted MMI, whose rivals the Gaussians find."""

    kind = "mmi epoch"
    rate_setting = "mmi_learning_rate"

    denominator_search: DenominatorSearch

    @property
    def phase(self) -> range:
        return self.stage.mmi_epochs

    def prepare(self, state: State) -> None:
        diagonal_output(state, "MMI")
        self.denominator_search.prepare(state.aligner.model)

    def update(self, state: State, sums: Sums) -> Outcome:
        state, diagnostics = super().update(state, sums)
        return state, diagnostics | {"objective": objective_per_frame(sums[MMI_TOTALS])}


def _figures(totals: Tensor) -> dict[str, float]:
    _, frames, correct = totals.tolist()
    return {"loss": objective_per_frame(totals), "accuracy": correct / max(frames, 1)}
