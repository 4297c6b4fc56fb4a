"""The Baum-Welch pass, and the passes that re-estimate the lexicon."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from gmmhmm.acoustic.mixtures import Mixtures
from gmmhmm.runtime.ranks import Sums
from gmmhmm.statistics import outputs
from gmmhmm.statistics.mixing_up import mix_up
from gmmhmm.statistics.sums import add_by
from gmmhmm.statistics.transitions import update_lexicon, update_transitions
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.passes.base import Outcome, Pass
from gmmhmm.training.state import State


@dataclass(frozen=True, eq=False)
class Reestimation(Pass):
    """Weights, means, variances and transitions; then perhaps more Gaussians."""

    kind = "em"
    reads_held_out = True

    gaussians: int  # at the end of the stage
    growths_left: int  # passes, this one included, that end in mixing up

    def is_needed(self, state: State) -> bool:
        """False once the stage has converged on this subset."""
        last = self.records(state, self.kind)[-1:]
        return not (last and last[0]["converged"] and state.history[-1] is last[0])

    def gather(self, work: BatchView) -> Sums:
        model = work.state.current.model
        if work.batch.held_out:
            return work.likelihood(work.align(work.state.current), "held out")
        counts = add_by(work.graphs.transitions(model), work.posteriors.arc_counts, model.transitions.numel() * 2)
        return work.likelihood(work.posteriors, "training") | {
            "output": outputs.accumulate(model.output, work.features, work.pdfs),
            "transitions": counts.narrow(0, 0, model.transitions.numel()),
        }

    def update(self, state: State, sums: Sums) -> Outcome:
        model, settings = state.current.model, self.stage.update
        counts = sums["transitions"].view(model.transitions.shape)
        occupancy = counts.sum(1).float()
        record: dict[str, Any]
        output, record = outputs.update(model.output, sums["output"], settings)
        if self.realigns:
            record["likelihood"] = _per_frame(sums["training"])
        if "held out" in sums:
            record["valid_likelihood"] = _per_frame(sums["held out"])
        record["overfitting"] = self._overfitting(state, record)
        record["split"] = False
        if self.growths_left > 0 and not record["overfitting"] and isinstance(output, Mixtures):
            before = output.component_count
            target = before * (self.gaussians / before) ** (1 / self.growths_left)
            grown = mix_up(output, occupancy, round(target), settings, self.resources.seed + state.position)
            output, record["split"] = grown, not torch.equal(grown.sizes, output.sizes)
        settled = self.growths_left <= 0 or record["overfitting"]
        record["converged"] = settled and self.realigns and record["gain"] < self.stage.tolerance
        state = replace(state, failed=tuple(sums["failed"].nonzero().flatten().tolist()))
        transitions = update_transitions(model.transitions, counts, settings)
        return state.with_model(output=output, transitions=transitions, occupancy=occupancy), record

    def _overfitting(self, state: State, record: dict[str, Any]) -> bool:
        """Whether the held-out likelihood has stopped rising, comparing models that were both just split."""
        earlier = self.records(state, self.kind)
        if earlier and earlier[-1]["overfitting"]:
            return True
        comparable = (
            len(earlier) > 1 and state.history[-1] is earlier[-1] and earlier[-1]["split"] and earlier[-2]["split"]
        )
        return (
            comparable
            and "valid_likelihood" in record
            and record["valid_likelihood"] <= earlier[-1]["valid_likelihood"]
        )


def _per_frame(totals: torch.Tensor) -> float:
    return float(totals[0] / totals[1].clamp(min=1))


class Pronunciations(Pass):
    """The probability of each pronunciation, and of silence after it."""

    kind = "pronunciations"

    def gather(self, work: BatchView) -> Sums:
        size = 2 * len(work.vocabulary.log_probability) + 1
        return {"events": add_by(work.graphs.events + 1, work.posteriors.arc_counts, size).narrow(0, 1, size - 1)}

    def update(self, state: State, sums: Sums) -> Outcome:
        counts: np.ndarray = sums["events"].numpy().reshape(-1, 2)[1:]  # the first word is spoken noise
        words = [word for word in self.resources.data.words if word is not None]
        lexicon, silence = update_lexicon(state.current.model.lexicon, words, counts)
        return state.with_model(lexicon=lexicon, silence_probability=silence), {"silence_probability": silence}
