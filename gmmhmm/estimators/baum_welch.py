"""The E-step of an HMM over one batch, and the M-step of its chain."""

from dataclasses import dataclass

import torch
from torch import Tensor

from gmmhmm.acoustic.output import Output
from gmmhmm.errors import UserError
from gmmhmm.estimators.emissions import score_emissions
from gmmhmm.estimators.markov_chain import MarkovChain, state_posteriors
from gmmhmm.estimators.sequences import SequenceBatch
from gmmhmm.statistics.settings import UpdateSettings
from gmmhmm.statistics.sums import Stats
from gmmhmm.statistics.transitions import update_transitions


@dataclass(frozen=True, eq=False)
class Expectations:
    """The sufficient statistics of some sequences. Those of batches add."""

    log_likelihood: float
    output_stats: Stats
    chain_counts: MarkovChain

    def __add__(self, other: "Expectations") -> "Expectations":
        return Expectations(
            log_likelihood=self.log_likelihood + other.log_likelihood,
            output_stats=self.output_stats + other.output_stats,
            chain_counts=self.chain_counts.combine(other.chain_counts, torch.add),
        )


def expectations(output: Output, log_chain: MarkovChain, batch: SequenceBatch) -> Expectations:
    """The E-step. Raises UserError if the model cannot produce one of the sequences."""
    emissions = score_emissions(output, batch)
    posteriors = state_posteriors(log_chain, batch, emissions.scores)
    totals = posteriors.log_likelihoods
    if not totals.isfinite().all():
        raise UserError(
            f"Sequence {batch.numbers[int(totals.argmin())]} has probability zero under the model. "
            "Look for zeros among the probabilities that were set, or raise max_duration."
        )
    return Expectations(
        log_likelihood=float(totals.sum()),
        output_stats=emissions.accumulate(posteriors.occupancy),
        chain_counts=posteriors.counts,
    )


def updated_chain(chain: MarkovChain, counts: MarkovChain, settings: UpdateSettings) -> MarkovChain:
    """Each distribution of the chain, re-estimated from its expected counts."""

    def update(old: Tensor, expected: Tensor) -> Tensor:
        return update_transitions(torch.atleast_2d(old), torch.atleast_2d(expected), settings).view_as(old)

    return chain.combine(counts, update)
