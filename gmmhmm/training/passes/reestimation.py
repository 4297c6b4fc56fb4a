"""The pass of Baum-Welch or Viterbi training."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import Mixtures
from gmmhmm.runtime.ranks import Sums
from gmmhmm.statistics import outputs
from gmmhmm.statistics.mixing_up import mix_up
from gmmhmm.statistics.sums import add_by
from gmmhmm.statistics.transitions import update_transitions
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.history import Diagnostics
from gmmhmm.training.passes.base import Outcome, Pass
from gmmhmm.training.shared_sums import HELD_OUT_TOTALS, TRAINING_TOTALS, failed_utterances, objective_per_frame
from gmmhmm.training.state import State


@dataclass(frozen=True, eq=False)
class Reestimation(Pass):
    """Updates weights, means, variances and transitions, and then perhaps mixes up.

    Later passes read three flags in its record: `overfitting`, `split` and `converged`.
    """

    kind = "em"
    reads_held_out = True

    target_gaussians: int  # at the end of the stage
    growths_left: int  # passes, this one included, that end in mixing up

    def is_needed(self, state: State) -> bool:
        """False once the stage has converged, unless a pass of another kind has changed the model since."""
        earlier = self.earlier_records(state)
        if not earlier or earlier[-1] is not state.history[-1]:
            return True
        return not earlier[-1]["converged"]

    def gather(self, view: BatchView) -> Sums:
        if view.batch.held_out:
            return view.likelihood_sums(view.align(view.state.current))
        transition_counts = _transition_counts(view)
        sums = view.likelihood_sums(view.posteriors)
        sums["output"] = outputs.accumulate(view.model.output, view.features, view.pdf_occupancy)
        sums["transitions"] = transition_counts
        return sums

    def update(self, state: State, sums: Sums) -> Outcome:
        model = state.current.model
        transition_counts = sums["transitions"].view(model.transitions.shape)
        occupancy = add_by(model.tree.pdfs, transition_counts.sum(dim=1), model.tree.pdf_count).float()
        transitions = update_transitions(model.transitions, transition_counts, self.stage.update)
        output, update_diagnostics = outputs.update(model.output, sums["output"], self.stage.update)

        likelihoods = self._likelihoods(sums)
        overfitting = self._is_overfitting(state, likelihoods.get("valid_likelihood"))
        still_growing = self.growths_left > 0 and not overfitting
        split = False
        if still_growing and isinstance(output, Mixtures):
            grown = self._mixed_up(output, occupancy, seed=self.resources.seed + state.position)
            split = not torch.equal(grown.sizes, output.sizes)
            output = grown
        # With posteriors that are reused, a small gain does not show that realigning would gain little.
        converged = not still_growing and self.realigns and update_diagnostics["gain"] < self.stage.tolerance

        diagnostics: Diagnostics = {
            **update_diagnostics,
            **likelihoods,
            "overfitting": overfitting,
            "split": split,
            "converged": converged,
        }
        state = replace(state, failed=failed_utterances(sums))
        return state.with_model(output=output, transitions=transitions, occupancy=occupancy), diagnostics

    def _likelihoods(self, sums: Sums) -> dict[str, float]:
        """For each frame, under the model before this update."""
        likelihoods = {}
        if self.realigns:  # or else it would be an earlier model's
            likelihoods["likelihood"] = objective_per_frame(sums[TRAINING_TOTALS])
        if HELD_OUT_TOTALS in sums:
            likelihoods["valid_likelihood"] = objective_per_frame(sums[HELD_OUT_TOTALS])
        return likelihoods

    def _is_overfitting(self, state: State, valid_likelihood: float | None) -> bool:
        """Whether the held-out likelihood has stopped rising, now or earlier in the stage.

        A split disturbs the likelihood for a pass, so only two models that were both just split are compared.
        """
        earlier = self.earlier_records(state)
        if earlier and earlier[-1]["overfitting"]:
            return True
        if valid_likelihood is None or len(earlier) < 2:
            return False
        before_previous, previous = earlier[-2:]
        follows_directly = previous is state.history[-1]
        both_split = previous["split"] and before_previous["split"]
        return follows_directly and both_split and valid_likelihood <= previous["valid_likelihood"]

    def _mixed_up(self, output: Mixtures, occupancy: Tensor, seed: int) -> Mixtures:
        """Each growth multiplies the Gaussians by the same factor: from 100 to 800 in three is 200, 400, 800."""
        factor = (self.target_gaussians / output.component_count) ** (1 / self.growths_left)
        return mix_up(output, occupancy, round(output.component_count * factor), self.stage.update, seed)


def _transition_counts(view: BatchView) -> Tensor:
    """[transitions]: the expected uses of each of the model's transitions."""
    count = view.model.transitions.numel()
    # Arcs that are no transition have numbers past the model's, so they are given room and then cut off.
    padded = add_by(view.graphs.transitions(view.model), view.posteriors.arc_counts, 2 * count)
    return padded.narrow(dim=0, start=0, length=count)
